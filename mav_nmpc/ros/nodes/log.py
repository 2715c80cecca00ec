"""A node's log, which never blocks.

On a stuck terminal, rclpy's logger would block while it holds the GIL, and so stop the commands.
"""

import inspect
import logging
import math
import select
import sys
import time
from collections import deque
from typing import Any

WARNING_PERIOD_S = 5.0
MAX_WAITING = 1000
MAX_CHARACTERS = 3000  # a pipe that has room at all takes 4096 bytes


class Log:
    """A queue of log lines. Any thread may add to it, or write it out."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._lines: deque[tuple[int, str]] = deque(maxlen=MAX_WAITING)
        self._warnings: deque[str] = deque(maxlen=MAX_WAITING)
        self._warned_s: dict[str, float] = {}
        inspect.stack()  # rclpy's first look-up of a caller would outlast a control period.

    def __call__(self, level: int, message: str) -> None:
        if len(message) > MAX_CHARACTERS:
            message = f"{message[: MAX_CHARACTERS // 2]} … {message[-MAX_CHARACTERS // 2 :]}"
        self._lines.append((level, message))
        if level >= logging.WARNING:
            self._warnings.append(message)

    def take_warnings(self) -> list[str]:
        """The warnings and errors since the last call, for the flight's record."""
        return [self._warnings.popleft() for _ in range(len(self._warnings))]

    def warn(self, subject: str, message: str) -> None:
        """At most one line on each subject every few seconds."""
        if time.monotonic() - self._warned_s.get(subject, -math.inf) > WARNING_PERIOD_S:
            self._warned_s[subject] = time.monotonic()
            self(logging.WARNING, message)

    def write(self) -> None:
        """Writes as many lines as the terminal accepts without blocking."""
        while self._lines and select.select([], [sys.stderr], [], 0)[1]:
            try:
                level, message = self._lines.popleft()
            except IndexError:  # Another thread has taken it.
                return
            # rclpy allows only one severity for each call site.
            if level >= logging.ERROR:
                self._logger.error(message)
            elif level >= logging.WARNING:
                self._logger.warning(message)
            else:
                self._logger.info(message)
