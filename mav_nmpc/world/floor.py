"""Finds the floor in a scan."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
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
