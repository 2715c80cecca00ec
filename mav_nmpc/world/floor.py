"""Finds the floor in a scan, and learns from it how the sensor is turned and how late it stamps."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.view import Floats, Mask

THICKNESS_M = 0.035
STEEPEST_RAD = math.radians(50)  # A steeper plane is a wall.
LEAST_SCORE = 20
LEAST_WIDTH_M = 0.08  # With a smaller deviation across, the points are a line and fix no plane.
WARP_M = 0.008  # The feet of walls and a camera's distortion bend a fitted plane by this much.
LOWEST_SHARES = (0.08, 0.25, 0.7)  # Planes are tried through each of these shares of a scan.
TRIALS = 24
# An even sequence stands in for random numbers, so that the same scan gives the same plane.
_PICKS = np.outer(np.arange(1, TRIALS + 1), (0.8191725134, 0.6710436067, 0.5497004779)) % 1.0

MOUNTING_RAD, TIME_OFFSET_S = math.radians(3), 0.05  # These are the deviations at the start.
MOUNTING_WALK_RAD, TIME_WALK_S = math.radians(0.1), 0.003  # Each may change this much in a scan.
TILT_NOISE_RAD = math.radians(1.0)  # This is the error of the vehicle's estimated tilt.
GATE = 4.0  # in deviations
MOST_MOUNTING_RAD, MOST_TIME_OFFSET_S = math.radians(10), 0.2


class Plane(NamedTuple):
    """A plane below the sensor: its upward `normal`, its distance, and how sure its tilt is."""

    normal: Array
    distance_m: float
    tilt_noise_rad: float

    @property
    def levelling(self) -> Array:
        """The rotation about the world's x and y that makes it level, in rad."""
        x, y, z = self.normal
        per_lean = math.atan2(math.hypot(x, y), z) / (math.hypot(x, y) + 1e-12)
        return np.array([y * per_lean, -x * per_lean])

    def holds(self, offsets: Array) -> Mask:
        return np.asarray(np.abs(offsets @ self.normal + self.distance_m) < 2 * THICKNESS_M)


def lowest_plane(offsets: Floats) -> Plane | None:
    """The widest plane that has nothing under it, by RANSAC. `offsets` are a sample of a scan."""
    points = offsets.astype(float)
    points = points[np.argsort(points[:, 2] / np.linalg.norm(points, axis=1))]
    picks = np.vstack([_PICKS * share * len(points) for share in LOWEST_SHARES]).astype(int)
    first, second, third = points[picks.T]
    normals = np.cross(second - first, third - first)
    normals /= np.copysign(np.linalg.norm(normals, axis=1) + 1e-12, normals[:, 2])[:, None]
    distances_m = -np.einsum("ij,ij->i", normals, first)
    heights = (np.einsum("ij,nj->in", normals, points) + distances_m[:, None]) / THICKNESS_M
    # A plane that only cuts through walls has as many points just above it as on it.
    scores = np.where(heights < 1, np.where(heights < -1, -1, 1), np.where(heights < 3, -1, 0))
    totals = scores.sum(axis=1) * (normals[:, 2] > math.cos(STEEPEST_RAD))
    best = int(np.argmax(totals * (distances_m > THICKNESS_M)))
    if totals[best] < LEAST_SCORE or distances_m[best] <= THICKNESS_M:
        return None
    inliers = points[np.abs(heights[best]) < 1]
    centre = inliers.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(inliers.T))
    if variances[1] < LEAST_WIDTH_M**2:
        return None
    normal = axes[:, 0] * math.copysign(1.0, axes[2, 0])
    return Plane(normal, -float(normal @ centre), WARP_M / math.sqrt(variances[1]))


def rotation_about(levelling: Array) -> Array:
    """The matrix of a rotation about the world's x and y, by Rodrigues' formula."""
    x, y = levelling
    angle = math.hypot(x, y) + 1e-12
    cross = np.array([[0, 0, y], [0, 0, -x], [-y, x, 0]]) / angle
    return np.asarray(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)


@dataclass(frozen=True)
class Calibration:
    """A Kalman filter for the error of a sensor's mounting, in the body's axes, and of its stamps.

    Both show as a tilt of the floor: the first turns with the vehicle, and the second grows with
    its rate of turn. An error about the body's z shows once the vehicle leans.
    """

    state: Array = field(default_factory=lambda: np.zeros(4))
    covariance: Array = field(
        default_factory=lambda: np.diag(np.square([*3 * [MOUNTING_RAD], TIME_OFFSET_S]))
    )

    @property
    def mounting_rad(self) -> float:
        return math.hypot(*self.state[:3])

    @property
    def time_offset_s(self) -> float:
        """To be added to the stamps."""
        return float(self.state[3])

    def levelling(self, scan: Placed) -> Array:
        """What the floor is expected to need in this scan."""
        unapplied = self.state - (0, 0, 0, scan.time_offset_s)
        return np.asarray(_jacobian(scan) @ unapplied)

    def levelling_by(self, scan: Placed, floor: Plane) -> Array:
        """What the scan needs, by its floor as far as that is surer than the vehicle's tilt."""
        doubt = (floor.tilt_noise_rad / (TILT_NOISE_RAD + scan.jitter_rad)) ** 2
        return np.asarray((floor.levelling + doubt * self.levelling(scan)) / (1 + doubt))

    def after(self, scan: Placed, floor: Plane) -> tuple["Calibration", float]:
        """Also returns the test ratio. A floor beyond the gate teaches nothing."""
        jacobian = _jacobian(scan)
        walk = np.diag(np.square([*3 * [MOUNTING_WALK_RAD], TIME_WALK_S]))
        covariance = self.covariance + walk * (np.diag(self.covariance) < _FIRST_VARIANCES)
        noise_rad = math.hypot(TILT_NOISE_RAD + scan.jitter_rad, floor.tilt_noise_rad)
        inverse = np.linalg.inv(jacobian @ covariance @ jacobian.T + noise_rad**2 * np.eye(2))
        innovation = floor.levelling - self.levelling(scan)
        gain = covariance @ jacobian.T @ inverse
        after = Calibration(
            self.state + gain @ innovation, covariance - gain @ jacobian @ covariance
        )
        gate_ratio = math.sqrt(innovation @ inverse @ innovation) / GATE
        if gate_ratio > 1:
            return self, gate_ratio
        return after, max(
            gate_ratio,
            after.mounting_rad / MOST_MOUNTING_RAD,
            abs(after.time_offset_s) / MOST_TIME_OFFSET_S,
        )


_FIRST_VARIANCES = np.diag(Calibration().covariance)


def _jacobian(scan: Placed) -> Array:
    assert scan.body is not None
    return np.column_stack([scan.body[:2, :3], scan.turn_rate_rad_s[:2]])
