"""Measures how wrong the autopilot's own attitude is, so that the commands can cancel that."""

import math

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3, clamp
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.inertial import InertialTrack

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
        self._ups: tuple[Vector3, Vector3] | None = None
        self._straying: Vector3 = (0.0, 0.0, 0.0)

    def fade(self) -> None:
        """Call this in place of `update` while the IMU is silent or in dispute."""
        kept = 1 - SUPERVISION_S / FADING_S
        self.error, self._ups = (kept * self.error[0], kept * self.error[1]), None

    def update(
        self, track: InertialTrack, imu: ImuReading, ours: Quaternion, time_s: float, flies: bool
    ) -> None:
        """`ours` is the attitude that we have for the IMU's `time_s`."""
        if track.autopilot_up is None or imu.orientation is None:
            return self.fade()
        up, believed = track.turned_at(time_s, rotation.up_in_body(ours)), track.autopilot_up
        true, before = self._ups or (up, believed)
        true = _mixed(1 - SUPERVISION_S / UP_S, true, SUPERVISION_S / UP_S, up)
        self._ups, moved = (true, believed), _mixed(1.0, believed, -1.0, before)
        self._straying = _mixed(1 - SUPERVISION_S / RATE_S, self._straying, 1 / RATE_S, moved)

        to_body, coming = (
            rotation.inverse(track.attitude),
            _mixed(1.0, believed, LEAD_S, self._straying),
        )
        ahead = rotation.angles_of_up(rotation.rotate(to_body, coming))
        now = rotation.angles_of_up(rotation.rotate(to_body, true))
        pull_rad = math.dist(
            rotation.angles_of_up(imu.specific_force_body),
            rotation.angles_of_up(rotation.up_in_body(imu.orientation)),
        )
        most_rad = SUPERVISION_S * (SLOWEST_RAD_S + PULL_PER_S * pull_rad) if flies else MOST_RAD
        is_sense = math.dist(ahead, now) < NONSENSE_RAD
        roll, pitch = [
            clamp(last + clamp(is_sense * (ahead[j] - now[j]) - last, most_rad), MOST_RAD)
            for j, last in enumerate(self.error)
        ]
        self.error = (roll, pitch)


def _mixed(share: float, a: Vector3, other: float, b: Vector3) -> Vector3:
    return (share * a[0] + other * b[0], share * a[1] + other * b[1], share * a[2] + other * b[2])
