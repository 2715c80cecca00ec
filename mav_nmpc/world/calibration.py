"""Learns how a range sensor is turned from its stated mounting, and how wrong its stamps are."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.floor import Plane
from mav_nmpc.world.matching import Shift
from mav_nmpc.world.placement import Placed

FIRST_VARIANCES = np.square([*3 * [math.radians(3)], 0.05])  # in rad², and in s²
WALK_VARIANCES = np.square([*3 * [math.radians(0.1)], 0.003])  # They grow by this with each scan.
TILT_NOISE_RAD = math.radians(1.0)  # This is the error of the vehicle's estimated tilt.
KNOWN_HEADING_RAD = math.radians(2.2)
GATE = 4.0  # in deviations
MOST_MOUNTING_RAD, MOST_TIME_OFFSET_S = math.radians(10), 0.2


class Drift(NamedTuple):
    """The `shift` of the world since an earlier scan, while the sensor has `flown` in x and y.

    That scan was turned by `heading_rad`, and `noise_m` is the shift's deviation.
    """

    shift: Shift
    flown: Array
    heading_rad: float
    noise_m: float


@dataclass(frozen=True)
class Calibration:
    """A Kalman filter for the error of the mounting, about the body's axes, and of the stamps.

    The floor tilts with both: with the first as the vehicle turns, and with the second in
    proportion to its rate of turn. An error about z makes the walls drift across the way flown.
    Each update also gives a test ratio, and a measurement beyond the gate teaches nothing.
    """

    state: Array = field(default_factory=lambda: np.zeros(4))
    covariance: Array = field(default_factory=lambda: np.diag(FIRST_VARIANCES))

    @property
    def heading_rad(self) -> float:
        return float(self.state[2])

    @property
    def knows_heading(self) -> bool:
        return bool(self.covariance[2, 2] < KNOWN_HEADING_RAD**2)

    @property
    def time_offset_s(self) -> float:
        """To be added to the stamps."""
        return float(self.state[3])

    def correction(self, scan: Placed, floor: Plane | None) -> Array:
        """The rotation that puts a scan right, in the world's axes.

        Its own floor is believed as far as that is surer than the vehicle's tilt.
        """
        levelling = self._levelling(scan)
        tilting, turning = scan.turn_rate_rad_s[:2], scan.turn_rate_rad_s[2]
        late_s = self.time_offset_s - scan.time_offset_s
        if floor:
            doubt = (floor.tilt_noise_rad / (TILT_NOISE_RAD + scan.jitter_rad)) ** 2
            missed = (floor.levelling - levelling) / (1 + doubt)
            levelling = levelling + missed
            # What a fast tilt misses is mostly this scan's own error of time, which turns it too.
            slowest_rad_s = TILT_NOISE_RAD / scan.jitter_s
            late_s += float(missed @ tilting / (tilting @ tilting + slowest_rad_s**2))
        about_x, about_y = levelling
        about_z = self.heading_rad + late_s * turning
        return np.asarray(_rotation(0.0, 0.0, about_z) @ _rotation(about_x, about_y, 0.0))

    def after_floor(self, scan: Placed, floor: Plane) -> tuple["Calibration", float]:
        noise_rad = math.hypot(TILT_NOISE_RAD + scan.jitter_rad, floor.tilt_noise_rad)
        return self._updated(_jacobian(scan), floor.levelling - self._levelling(scan), noise_rad)

    def after_drift(self, drift: Drift) -> tuple["Calibration", float]:
        directions, distances_m = drift.shift
        if not len(directions):
            return self, 0.0
        jacobian = np.zeros((len(directions), 4))
        jacobian[:, 2] = directions @ (-drift.flown[1], drift.flown[0])
        expected_m = jacobian[:, 2] * (self.heading_rad - drift.heading_rad)
        return self._updated(jacobian, distances_m - expected_m, drift.noise_m)

    def _levelling(self, scan: Placed) -> Array:
        """What the floor is expected to need in this scan."""
        return np.asarray(_jacobian(scan) @ (self.state - (0, 0, 0, scan.time_offset_s)))

    def _updated(
        self, jacobian: Array, innovation: Array, noise: float
    ) -> tuple["Calibration", float]:
        may_grow = np.diag(self.covariance) < FIRST_VARIANCES
        covariance = self.covariance + np.diag(WALK_VARIANCES * may_grow)
        expected = jacobian @ covariance @ jacobian.T + noise**2 * np.eye(len(innovation))
        inverse = np.linalg.inv(expected)
        gate_ratio = math.sqrt(innovation @ inverse @ innovation) / GATE
        if gate_ratio > 1:
            return self, gate_ratio
        gain = covariance @ jacobian.T @ inverse
        state = self.state + gain @ innovation
        ratio = max(
            gate_ratio,
            math.hypot(*state[:3]) / MOST_MOUNTING_RAD,
            abs(state[3]) / MOST_TIME_OFFSET_S,
        )
        return Calibration(state, covariance - gain @ jacobian @ covariance), ratio


def _jacobian(scan: Placed) -> Array:
    assert scan.body is not None
    return np.column_stack([scan.body[:2, :3], scan.turn_rate_rad_s[:2]])


def _rotation(x: float, y: float, z: float) -> Array:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    angle = math.hypot(x, y, z) + 1e-12
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / angle
    return np.asarray(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)
