"""What was commanded, when, and how the vehicle follows it."""

import math
from collections import deque
from typing import NamedTuple

from mav_nmpc.common.vectors import Vector2, Vector3

MOTOR_LAG_S = 0.04  # Time constants from 0.02 to 0.06 s are published for small rotors.


class Sent(NamedTuple):
    """A command as it went out: its throttle, and its roll and pitch in the model's frame.

    `body` has the roll, the pitch and the yaw rate as the autopilot got them.
    """

    time_s: float
    throttle: float
    tilt: Vector2
    body: Vector3 = (0.0, 0.0, 0.0)


class CommandHistory:
    """Remembers recent commands, so that a model with a delay can look up its input."""

    def __init__(self) -> None:
        # At the highest control rate these are 2 s, which is more than any delay reaches back.
        self._sent = deque([Sent(-math.inf, 0.0, (0.0, 0.0))], maxlen=400)

    def add(self, sent: Sent) -> None:
        while self._sent and self._sent[-1].time_s >= sent.time_s:
            self._sent.pop()
        self._sent.append(sent)

    def at(self, time_s: float) -> Sent:
        for sent in reversed(self._sent):
            if sent.time_s <= time_s:
                break
        return sent

    def tilts_before(self, time_s: float, step_s: float, count: int) -> list[float]:
        """Roll and pitch at that time, and at each step further back."""
        tilts: list[float] = []
        earlier = reversed(self._sent)
        sent = next(earlier)
        for step in range(count):
            while sent.time_s > time_s - step * step_s and (older := next(earlier, None)):
                sent = older
            tilts += sent.tilt
        return tilts


class Response(NamedTuple):
    """How roll and pitch follow their commands: a lag behind a delay, with a gain and a trim."""

    lags_s: Vector2
    delay_s: float
    gain: Vector2
    trim: Vector2

    def tilt_after(self, tilt: Vector2, sent: CommandHistory, from_s: float, dt: float) -> Vector2:
        """Returns the tilt `dt` later, as the commands that were sent drive it."""
        lags_s, delay_s, gain, trim = self
        sent_roll, sent_pitch = sent.at(from_s + dt / 2 - delay_s).tilt
        roll, pitch = tilt
        return (
            roll - math.expm1(-dt / lags_s[0]) * (gain[0] * sent_roll + trim[0] - roll),
            pitch - math.expm1(-dt / lags_s[1]) * (gain[1] * sent_pitch + trim[1] - pitch),
        )
