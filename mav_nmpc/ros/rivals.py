"""Of two controllers on one vehicle, the one that comes later gives way."""

import threading
import time

from rclpy.node import Node
from rosflight_msgs.msg import Command

from mav_nmpc.errors import InputError
from mav_nmpc.ros.polling import PolledSubscription, any_publisher

LISTEN_S = 0.3
ESTABLISHED_COMMANDS = 120


class Rivals:
    """Goes by the commands heard: the publisher of a node that was killed lingers in DDS."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node = node
        qos = any_publisher(ESTABLISHED_COMMANDS)
        self._subscription = PolledSubscription(node, Command, topic, qos, raw=True)
        self._lock = threading.Lock()
        self._sent = self._heard = 0
        self._listening = True
        self._ready_s: float | None = None

    def admit_command(self) -> bool:
        """Counts a command that is about to leave, unless it may not."""
        with self._lock:
            if self._listening:
                if self._rival_heard() or self._must_listen_first():
                    return False
                self._sent += 1
            return True

    def check(self) -> None:
        with self._lock:
            if self._listening and self._rival_heard():
                raise InputError(
                    f"another node sends on {self._subscription.topic}, so this one stops; end "
                    "the other first, or give each vehicle its own namespace"
                )
            if self._listening and self._sent >= ESTABLISHED_COMMANDS:
                self._listening = False
                self._subscription.close()

    def _rival_heard(self) -> bool:
        while self._heard <= self._sent and self._subscription.take():
            self._heard += 1
        return self._heard > self._sent

    def _must_listen_first(self) -> bool:
        if self._sent or self._node.count_publishers(self._subscription.topic) < 2:
            return False
        self._ready_s = self._ready_s or time.monotonic()
        return time.monotonic() - self._ready_s < LISTEN_S
