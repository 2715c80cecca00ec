"""What was commanded, and when."""

import math
from collections import deque
from typing import NamedTuple

from mav_nmpc.common.vectors import Vector2

MOTOR_LAG_S = 0.04


class Sent(NamedTuple):
    time_s: float
    throttle: float
    tilt: Vector2  # in the model's frame


class CommandHistory:
    def __init__(self) -> None:
        self._sent = deque([Sent(-math.inf, 0.0, (0.0, 0.0))], maxlen=400)

    def add(self, sent: Sent) -> None:
        while self._sent[-1].time_s >= sent.time_s:
            self._sent.pop()
        self._sent.append(sent)

    def at(self, time_s: float) -> Sent:
        return next((sent for sent in reversed(self._sent) if sent.time_s <= time_s), self._sent[0])
