"""What was commanded, and when."""

import math
from collections import deque
from typing import NamedTuple

from mav_nmpc.common.vectors import Vector2, Vector3

MOTOR_LAG_S = 0.04  # Thrust is modelled as following the throttle with this time constant.
KEPT_COMMANDS = 400  # This is 20 s of control steps, far more than any delay reaches back.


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
        self._sent = deque([Sent(-math.inf, 0.0, (0.0, 0.0))], maxlen=KEPT_COMMANDS)

    def add(self, sent: Sent) -> None:
        while self._sent[-1].time_s >= sent.time_s:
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
