"""Measures how wrong the autopilot's own attitude is, so that the commands can cancel that."""

import math

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import CONTROL_PERIOD_S
from mav_nmpc.common.vectors import Array, Quaternion, Vector2, clamp, vector3
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.inertial import InertialTrack, attitudes_of

UP_S = 0.4  # The true "up" is averaged over this time, against the mocap's noise and timing.
LEAD_S, RATE_S = 0.15, 0.1  # The error is cancelled as it will be once a command has taken effect.
MOST_RAD, NONSENSE_RAD = 0.25, 0.4  # At the second, we are not told what the autopilot steers by.
PULL_PER_S, SLOWEST_RAD_S = 1.0, 0.05
"""The accelerometer's pull is all that changes the error. What changes faster than that pull can
explain comes from wrong IMU data, and must not reach the commands."""
FADING_S = 0.5


class LevelError:
    """An autopilot takes its accelerometer's "up" for the true one, which in flight it is not.

    Both its "up" and ours are kept in the inertial track's frame. They hardly move there, so their
    difference does not depend on the timing of fast turns. `error` is added to roll and pitch.
    """

    def __init__(self) -> None:
        self.error: Vector2 = (0.0, 0.0)
        self._ups: tuple[Array, Array] | None = None
        self._straying = np.zeros(3)

    def fade(self) -> None:
        """Call this in place of `update` while the IMU is silent or in dispute."""
        kept = 1 - CONTROL_PERIOD_S / FADING_S
        self.error, self._ups = (kept * self.error[0], kept * self.error[1]), None

    def update(
        self, track: InertialTrack, imu: ImuReading, ours: Quaternion, time_s: float, flies: bool
    ) -> None:
        """`ours` is the attitude that we have for the IMU's `time_s`."""
        if track.autopilot_up is None or imu.orientation is None:
            return self.fade()
        up = attitudes_of(track.at(np.array(time_s))) @ rotation.up_in_body(ours)
        believed = np.array(track.autopilot_up)
        true, before = self._ups or (up, believed)
        true = true + (up - true) * CONTROL_PERIOD_S / UP_S
        self._ups = (true, believed)
        self._straying += (believed - before - CONTROL_PERIOD_S * self._straying) / RATE_S

        to_body = rotation.inverse(track.attitude)
        ahead, now = (
            rotation.angles_of_up(rotation.rotate(to_body, vector3(each.tolist())))
            for each in (believed + LEAD_S * self._straying, true)
        )
        pull_rad = math.dist(
            *map(
                rotation.angles_of_up,
                (imu.specific_force_body, rotation.up_in_body(imu.orientation)),
            )
        )
        most_rad = CONTROL_PERIOD_S * (SLOWEST_RAD_S + PULL_PER_S * pull_rad) if flies else MOST_RAD
        is_sense = math.dist(ahead, now) < NONSENSE_RAD
        roll, pitch = (
            clamp(last + clamp(is_sense * (theirs - own) - last, most_rad), MOST_RAD)
            for last, theirs, own in zip(self.error, ahead, now, strict=True)
        )
        self.error = (roll, pitch)
