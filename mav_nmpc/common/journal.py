"""What the controller has to say: lines for the log, and the faults that stand now."""

import logging
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

REPEAT_AFTER_S = 5.0  # A warning that comes in every control step must not flood the log.


class LogLine(NamedTuple):
    """One message for the user. Its level is one of those in `logging`."""

    time_s: float
    level: int
    message: str


class Journal:
    """Collects messages and faults from all parts. No part reads it to make a decision."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._lines: deque[LogLine] = deque(maxlen=1000)
        self._said: dict[str, tuple[float, float]] = {}  # by kind: when, and for how long

    def say(self, now_s: float, message: str, level: int = logging.INFO) -> None:
        self._lines.append(LogLine(now_s, level, message))

    def warn(self, now_s: float, message: str, kind: str, quiet_s: float = REPEAT_AFTER_S) -> None:
        """A warning of the same `kind` is not repeated for `quiet_s`, however often it happens."""
        said = self._said.items()
        self._said = {each: (at_s, for_s) for each, (at_s, for_s) in said if now_s - at_s < for_s}
        if kind not in self._said:
            self._said[kind] = (now_s, quiet_s)
            self.say(now_s, message, logging.WARNING)

    def fault(self, now_s: float, name: str, stands: bool, message: str) -> None:
        """Logs the message when the fault begins, and lists the fault for as long as it stands."""
        if not stands:
            self.clear(name)
        elif name not in self.faults:
            self.faults.append(name)
            self.warn(now_s, message, kind=name)

    def clear(self, fault: str) -> None:
        if fault in self.faults:
            self.faults.remove(fault)

    def take_lines(self) -> list[LogLine]:
        return [self._lines.popleft() for _ in range(len(self._lines))]


def point_text(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{round(value, 2) + 0.0:g}" for value in point) + ")"
