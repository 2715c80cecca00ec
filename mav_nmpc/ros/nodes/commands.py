"""The stream of commands, which does not wait for the solver."""

import threading
import time
from collections.abc import Callable

from mav_nmpc.autopilots.autopilot import Autopilot
from mav_nmpc.common.signals import Command
from mav_nmpc.ros.nodes.runtime import FlightNode

PERIOD_S = 0.017
"""Two commands go out between control steps, which makes about 60 a second in all."""


class CommandStream:
    """Sends commands at a steady rate, because an autopilot times out after a short silence."""

    def __init__(
        self,
        node: FlightNode,
        autopilot: Autopilot,
        source: Callable[[float], Command | None],
        on_throttle: Callable[[float, float], None],
    ) -> None:
        """`on_throttle` is told of each throttle that has left, and its time."""
        self._node, self._send, self._source = node, autopilot.sender(), source
        self._on_throttle = on_throttle
        self._lock = threading.Lock()  # so that an older command never follows a newer one
        self._sent_s = 0.0
        self._open = True
        self._thread = threading.Thread(target=self._fill_gaps, name="commands", daemon=True)
        self._thread.start()

    def send(self) -> Command | None:
        """Returns the command, if one has left. It lets no exception out."""
        try:
            with self._lock:
                self._sent_s = time.monotonic()
                command = self._source(now_s := self._node.clock.now_s())
                if command and self._send(command, now_s):
                    self._on_throttle(0.0 if command.cut else command.throttle, now_s)
                    return command
        except Exception:
            self._node.note_failure("Sending a command")
        return None

    def close(self) -> None:
        self._open = False
        self._thread.join()

    def _fill_gaps(self) -> None:
        while self._open:
            if (wait_s := self._sent_s + PERIOD_S - time.monotonic()) > 0:
                time.sleep(wait_s)
            else:
                self.send()
