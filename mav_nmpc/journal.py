"""What the controller has to say: lines for the log, and the faults that stand now."""

import logging
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

REPEAT_AFTER_S = 5.0


class Event(NamedTuple):
    time_s: float
    level: int  # as in `logging`
    message: str


class Journal:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._events: deque[Event] = deque(maxlen=1000)
        self.faults: list[str] = []
        self._last_said_s: dict[str, float] = {}

    def say(self, message: str, level: int = logging.INFO) -> None:
        self._events.append(Event(self.now_s, level, message))

    def warn(self, message: str, kind: str | None = None) -> None:
        """A warning with a `kind` is not repeated for a while, however often it happens."""
        if kind is not None:
            self._last_said_s = {
                said: at_s
                for said, at_s in self._last_said_s.items()
                if self.now_s - at_s < REPEAT_AFTER_S
            }
            if kind in self._last_said_s:
                return
            self._last_said_s[kind] = self.now_s
        self.say(message, logging.WARNING)

    def fault(self, name: str, stands: bool, message: str = "") -> None:
        """Logs the message when the fault begins, and lists the fault for as long as it stands."""
        if stands and name not in self.faults:
            self.faults.append(name)
            self.warn(message, kind=name)
        elif not stands and name in self.faults:
            self.faults.remove(name)

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events


def point_text(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{round(value, 2) + 0.0:g}" for value in point) + ")"
