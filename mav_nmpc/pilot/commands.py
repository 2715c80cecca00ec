"""From a plan to commands. Nothing leaves here that is not finite and in range."""

import math
from typing import NamedTuple

from mav_nmpc.estimation.rotation import axis_of_tilt, tilt_of_axis
from mav_nmpc.signals import Command
from mav_nmpc.vectors import Vector2

SINKING_SHARE = 0.98  # of the last throttle, once a plan has run out


class Schedule(NamedTuple):
    """What to send from `start_s` on. It never changes, so any thread may read it."""

    start_s: float
    dt: float
    inputs: list[list[float]]  # throttle, then roll and pitch in the model's frame
    heading: float = 0.0
    yaw_rate: float = 0.0

    def at(self, now_s: float) -> tuple[float, Vector2]:
        # A step that is a little late does not switch to the next input just before the next plan.
        index = max(int((now_s - self.start_s) / self.dt - 0.2), 0)
        if index >= len(self.inputs):
            return SINKING_SHARE * self.inputs[-1][0], (0.0, 0.0)
        throttle, roll, pitch = self.inputs[index]
        return throttle, (roll, pitch)

    def command(self, now_s: float) -> Command:
        throttle, tilt = self.at(now_s)
        elapsed_s = max(now_s - self.start_s, 0.0)
        turning_s = min(elapsed_s, 0.3)  # nothing ends a turn if the control steps stop
        roll, pitch = tilt_of_axis(axis_of_tilt(tilt), self.heading + self.yaw_rate * turning_s)
        return Command(throttle, roll, pitch, self.yaw_rate if turning_s == elapsed_s else 0.0)

    @property
    def is_sound(self) -> bool:
        return math.isfinite(self.heading + self.yaw_rate) and all(
            0.0 <= throttle <= 1.0 and abs(roll) <= 1.0 and abs(pitch) <= 1.0
            for throttle, roll, pitch in self.inputs
        )


def level_schedule(throttle: float, now_s: float) -> Schedule:
    return Schedule(now_s, 1.0, [[throttle, 0.0, 0.0]])
