"""Of two controllers on one vehicle, the one that comes later gives way."""

import random
import threading
import time
from collections import deque
from collections.abc import Callable

from rclpy.node import Node

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher

LISTEN_S = 0.3
ESTABLISHED_COMMANDS = 120
STREAM_BEATS = 5
"""This many beats within `LISTEN_S` are a rival's stream. A burst of messages is one beat."""
BEAT_S = 0.03
QUIET_S = (0.052, 0.084)
"""The range of the silence after which a rival counts as gone, below ROSflight's 100 ms timeout.

The value is drawn at random to break the tie, because both controllers step on the same mocap
samples.
"""


class Rivals:
    """Detects another controller on the command topic, and withholds our commands if so.

    It listens for commands rather than counting publishers, because a killed node's publisher
    lingers in DDS. Two controllers that start together both fall silent, and the first to notice
    the silence continues.
    """

    def __init__(
        self, node: Node, kind: type, topic: str, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._node, self._now_s = node, now_s
        qos = any_publisher(ESTABLISHED_COMMANDS)
        self._subscription = PolledSubscription(node, kind, topic, qos, raw=True)
        self._lock = threading.Lock()
        self._sent = self._echoed = 0
        self._listening = True
        self._ready_s: float | None = None
        self._beats_s: deque[float] = deque(maxlen=STREAM_BEATS)
        self._foreign_s = self._quiet_s = 0.0
        self._silent_since_s: float | None = None

    def admit_command(self) -> bool:
        """Whether a command may be sent now. If so, it is counted as sent."""
        with self._lock:
            if self._listening:
                self._listen()
                if self._silent_since_s is not None or self._must_listen_first():
                    return False
                self._sent += 1
            return True

    def check(self) -> None:
        with self._lock:
            if not self._listening:
                return
            self._listen()
            if self._silent_since_s is None:
                if self._sent >= ESTABLISHED_COMMANDS:
                    self._listening = False
                    self._subscription.close()
            elif not self._sent or self._foreign_s - self._silent_since_s > LISTEN_S:
                raise InputError(
                    f"another node sends on {self._subscription.topic}, so this one stops; end "
                    "the other first, or give each vehicle its own namespace"
                )

    def _listen(self) -> None:
        now_s, beats_s = self._now_s(), self._beats_s
        if self._foreign_heard():
            self._foreign_s = now_s
            if not beats_s or now_s - beats_s[-1] >= BEAT_S:
                beats_s.append(now_s)
            streams = len(beats_s) == STREAM_BEATS and now_s - beats_s[0] < LISTEN_S
            if streams and self._silent_since_s is None:
                self._silent_since_s, self._quiet_s = now_s, random.uniform(*QUIET_S)
        elif now_s - self._foreign_s > self._quiet_s:
            self._silent_since_s = None

    def _foreign_heard(self) -> bool:
        """Whether more commands were heard than we sent. Our own come back to us too."""
        heard = self._echoed
        while heard < self._sent + self._subscription.depth and self._subscription.take():
            heard += 1
        self._echoed = min(heard, self._sent)
        return heard > self._sent

    def _must_listen_first(self) -> bool:
        if self._sent or self._node.count_publishers(self._subscription.topic) < 2:
            return False
        if self._ready_s is None:
            self._ready_s = self._now_s()
        return self._now_s() - self._ready_s < LISTEN_S
