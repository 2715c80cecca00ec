"""The stream of commands, which does not wait for the solver."""

import threading
import time
from collections.abc import Callable

from rosflight_msgs.msg import Command as CommandMessage

from mav_nmpc.ros.convert import stamp_of
from mav_nmpc.ros.rivals import Rivals
from mav_nmpc.ros.runtime import FlightNode
from mav_nmpc.rosflight import encode_command
from mav_nmpc.signals import Command

PERIOD_S = 0.017  # two between control steps, 60 a second in all


class CommandStream:
    """ROSflight gives the throttle to the stick after 100 ms of silence."""

    def __init__(self, node: FlightNode, source: Callable[[float], Command | None]) -> None:
        self._node, self._source = node, source
        self._publisher = node.create_publisher(CommandMessage, "command", 1)
        self.rivals = Rivals(node, "command")
        self._message = CommandMessage()
        self._lock = threading.Lock()  # so that an older command never follows a newer one
        self._sent_s = 0.0
        self._open = True
        self._thread = threading.Thread(target=self._fill_gaps, name="commands", daemon=True)
        self._thread.start()

    def send(self) -> Command | None:
        with self._lock:
            self._sent_s = time.monotonic()
            now_s = self._node.clock.now_s()
            command = self._source(now_s)
            if command is None or not self.rivals.admit_command():
                return None
            message = self._message
            message.header.stamp = stamp_of(self._node.clock.to_stamp_s(now_s))
            message.mode, message.ignore, message.u[:] = encode_command(command)
            self._publisher.publish(message)
            return command

    def close(self) -> None:
        self._open = False
        self._thread.join()

    def _fill_gaps(self) -> None:
        while self._open:
            if (wait_s := self._sent_s + PERIOD_S - time.monotonic()) > 0:
                time.sleep(wait_s)
            else:
                with self._node.surviving("Sending a command"):
                    self.send()
