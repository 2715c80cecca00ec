"""Learns the errors of a range sensor's mounting, stamps and scale."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.floor import Plane
from mav_nmpc.world.matching import LEVER_M, Shift
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.sensor_check import SUSPECTS, Test

MOUNTING, HEADING, TIME, SCALE, PLACE = slice(0, 3), 2, 3, 4, slice(5, 7)  # These index the state.
FIRST_VARIANCES = np.square([*3 * [math.radians(3)], 0.05, 0.05, 0.04, 0.04])
"""The deviations are in rad, in s, as a share, and in m along the body's x and y."""
WALK_VARIANCES = np.square([*3 * [math.radians(0.1)], 0.003, 0.002, 0.001, 0.001])  # for each scan
TILT_NOISE_RAD = math.radians(1.0)  # This is the error of the vehicle's estimated tilt.
KNOWN_HEADING_RAD = math.radians(2.2)
GATE = 4.0  # in deviations
MOST_MOUNTING_RAD = math.radians(10)
MOST_TIME_OFFSET_S = 0.2
MOST_MISPLACED_M = 0.12
MOST_SCALE_ERROR = 0.1
UNBACKED_SCALE = (
    0.03  # This much of an error of scale is believed where the floor does not show it.
)

TURNED = "the sensor seems not to face as its transform says"


class Applied(NamedTuple):
    """The corrections that a scan was given, how fast its sensor turned about the world's z, and
    the `axes` x and y of the body over the ground, as columns.
    """

    heading_rad: float
    aligned_rad: float
    time_offset_s: float
    yaw_rate_rad_s: float
    axes: Array


class Drift(NamedTuple):
    """The `shift` of the world since an earlier scan, while the sensor has `flown` in x and y.

    The last three are the deviations of the shift, of its turn, and of the way flown.
    """

    shift: Shift
    flown: Array
    earlier: Applied
    now: Applied
    noise_m: float
    noise_rad: float
    mistimed_m: float


@dataclass(frozen=True)
class Calibration:
    """A Kalman filter for the errors of the mounting (about the body's axes), stamps and scale.

    The floor tilts with the first, and with the second in proportion to the rate of tilt. The walls
    drift across the way flown with an error about z, and along it with one of scale. They turn with
    an error of time when the yaw rate changes. They swing with the vehicle's heading if the sensor
    is not in its stated place. That place and the scale are only tested, and are never corrected.
    Each update also gives a test ratio, and a measurement beyond the gate teaches nothing.
    """

    state: Array = field(default_factory=lambda: np.zeros(len(FIRST_VARIANCES)))
    covariance: Array = field(default_factory=lambda: np.diag(FIRST_VARIANCES))

    @property
    def heading_rad(self) -> float:
        return float(self.state[HEADING])

    @property
    def knows_heading(self) -> bool:
        return bool(self.covariance[HEADING, HEADING] < KNOWN_HEADING_RAD**2)

    @property
    def time_offset_s(self) -> float:
        """To be added to the stamps."""
        return float(self.state[TIME])

    @property
    def test(self) -> Test:
        """An error that is too large to correct may be larger still, since it is learnt slowly."""
        turned_rad = math.hypot(*self.state[MOUNTING])
        misplaced_m = math.hypot(*self.state[PLACE])
        ratio, what = max(
            (turned_rad / MOST_MOUNTING_RAD, TURNED),
            (abs(self.time_offset_s) / MOST_TIME_OFFSET_S, "the sensor's stamps seem wrong"),
            (abs(self.state[SCALE]) / MOST_SCALE_ERROR, "the sensor's scale seems wrong"),
            (misplaced_m / MOST_MISPLACED_M, "the sensor seems not to be where its transform says"),
        )
        return Test(ratio, f"{what}; {SUSPECTS}")

    def applied_to(self, scan: Placed, aligned_rad: float) -> Applied:
        assert scan.body is not None
        return Applied(
            heading_rad=self.heading_rad,
            aligned_rad=aligned_rad,
            time_offset_s=self.time_offset_s,
            yaw_rate_rad_s=scan.turn_rate_rad_s[2],
            axes=scan.body[:2, :2],
        )

    def warp_rad(self, scan: Placed) -> float:
        """How far parts of a scan may still be tilted once it has been corrected as a whole."""
        unlearnt_s = math.sqrt(self.covariance[TIME, TIME])
        unapplied_s = abs(self.time_offset_s - scan.time_offset_s)
        return (math.hypot(scan.jitter_s, unlearnt_s) + unapplied_s) * scan.sway_rad_s

    def correction(self, scan: Placed, floor: Plane | None) -> Array:
        """The rotation that puts a scan right, in the world's axes.

        Its own floor is believed as far as that is surer than the vehicle's tilt.
        """
        assert scan.body is not None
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
        about_z = float(scan.body[2, :3] @ self.state[MOUNTING]) + late_s * turning
        return np.asarray(_rotation(0.0, 0.0, about_z) @ _rotation(about_x, about_y, 0.0))

    def after_floor(
        self, scan: Placed, floor: Plane, doubt_rad: float
    ) -> tuple["Calibration", float]:
        """`doubt_rad` is the error that a manoeuvre may have left in the vehicle's attitude."""
        noise_rad = math.hypot(
            TILT_NOISE_RAD + max(scan.jitter_rad, doubt_rad), floor.tilt_noise_rad
        )
        innovation = floor.levelling - self._levelling(scan)
        return self._updated(_jacobian(scan), innovation, noise_rad**2 * np.eye(2))

    def with_scale_backed(self, raised_share: float) -> "Calibration":
        """A wall that moves looks like a wrong scale, but only the latter also raises the floor."""
        least, most = sorted((0.0, raised_share))
        state = self.state.copy()
        state[SCALE] = min(max(state[SCALE], least - UNBACKED_SCALE), most + UNBACKED_SCALE)
        return Calibration(state, self.covariance)

    def after_drift(self, drift: Drift | None) -> tuple["Calibration", float]:
        if drift is None or not len(drift.shift.directions):
            return self, 0.0
        directions, distances_m = drift.shift
        east, north = drift.flown
        earlier, now = drift.earlier, drift.now
        jacobian = np.zeros((3, len(self.state)))
        jacobian[:2, HEADING] = -north, east
        jacobian[:2, SCALE] = east, north
        jacobian[:2, PLACE] = now.axes - earlier.axes
        jacobian[2, TIME] = LEVER_M * (earlier.yaw_rate_rad_s - now.yaw_rate_rad_s)
        expected_m = -jacobian[:, HEADING] * self._turn_left(earlier)
        expected_m += jacobian[:, SCALE] * self.state[SCALE]
        expected_m += jacobian[:, PLACE] @ self.state[PLACE]
        expected_m[2] = LEVER_M * (self._turn_left(now) - self._turn_left(earlier))
        noises_m = np.array([drift.noise_m, drift.noise_m, LEVER_M * drift.noise_rad])
        along = np.array([east, north, 0.0]) / (math.hypot(east, north) + 1e-9)
        noise = np.diag(noises_m**2) + drift.mistimed_m**2 * np.outer(along, along)
        noise = directions @ noise @ directions.T
        return self._updated(directions @ jacobian, distances_m - directions @ expected_m, noise)

    def _turn_left(self, applied: Applied) -> float:
        """How far about z a scan with these corrections is now thought to be off."""
        late_s = applied.time_offset_s - self.time_offset_s
        turned_rad = applied.heading_rad + applied.aligned_rad
        return turned_rad - self.heading_rad + late_s * applied.yaw_rate_rad_s

    def _levelling(self, scan: Placed) -> Array:
        """What the floor is expected to need in this scan."""
        unapplied = self.state.copy()
        unapplied[TIME] -= scan.time_offset_s
        return np.asarray(_jacobian(scan) @ unapplied)

    def _updated(
        self, jacobian: Array, innovation: Array, noise: Array
    ) -> tuple["Calibration", float]:
        may_grow = np.diag(self.covariance) < FIRST_VARIANCES
        covariance = self.covariance + np.diag(WALK_VARIANCES * may_grow)
        expected = jacobian @ covariance @ jacobian.T + noise
        inverse = np.linalg.inv(expected)
        gate_ratio = math.sqrt(innovation @ inverse @ innovation) / GATE
        if gate_ratio > 1:
            return self, gate_ratio
        gain = covariance @ jacobian.T @ inverse
        state = self.state + gain @ innovation
        return Calibration(state, covariance - gain @ jacobian @ covariance), gate_ratio


def _jacobian(scan: Placed) -> Array:
    assert scan.body is not None
    jacobian = np.zeros((2, len(FIRST_VARIANCES)))
    jacobian[:, MOUNTING] = scan.body[:2, :3]
    jacobian[:, TIME] = scan.turn_rate_rad_s[:2]
    return jacobian


def _rotation(x: float, y: float, z: float) -> Array:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    angle = math.hypot(x, y, z) + 1e-12
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / angle
    return np.asarray(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)
