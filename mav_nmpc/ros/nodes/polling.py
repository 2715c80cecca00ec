"""Subscriptions that their owner reads when it is ready."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mav_nmpc.ros import distribution
from mav_nmpc.ros.distribution import Taken


def any_publisher(depth: int) -> QoSProfile:
    """A best-effort subscriber hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int) -> QoSProfile:
    """A subscriber that comes late still gets this many of the last messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Gate(ReentrantCallbackGroup):
    """A callback group that keeps the executor from a subscription, unless it `is_open`."""

    is_open = False

    def can_execute(self, entity: object) -> bool:
        return self.is_open


class PolledSubscription:
    """A subscription that its owner reads by calling `take`. With `raw`, it gives CDR bytes.

    `wait` returns when there is a message, or at its timeout, and says whether there is one.
    Where rclpy cannot be read directly, the executor queues the messages, which costs more CPU.
    """

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | int, *, raw: bool = False
    ) -> None:
        self._node, gate = node, _Gate()
        self._subscription = node.create_subscription(
            kind, topic, self._enqueue, qos, callback_group=gate, raw=raw
        )
        self.topic: str = self._subscription.topic_name
        self.depth: int = self._subscription.qos_profile.depth
        self._queue: deque[Taken] = deque(maxlen=self.depth)
        self._arrived = threading.Condition()
        direct = distribution.direct_reading(node, self._subscription, kind, raw)
        self.take: Callable[[], Taken | None] = direct[0] if direct else self._take_queued
        self.wait: Callable[[float], bool] = direct[1] if direct else self._wait_for_queued
        gate.is_open = direct is None
        if gate.is_open and node.executor:
            node.executor.wake()

    def announce_takes(self, announce: Callable[[], object]) -> None:
        """Has `announce` called just before each message is taken."""
        take = self.take

        def announce_and_take() -> Taken | None:
            if not self.wait(0.0):
                return None
            announce()
            return take()

        self.take = announce_and_take

    def _take_queued(self) -> Taken | None:
        with self._arrived:
            return self._queue.popleft() if self._queue else None

    def _wait_for_queued(self, timeout_s: float) -> bool:
        with self._arrived:
            return bool(self._arrived.wait_for(lambda: self._queue, timeout_s))

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _enqueue(self, message: Any) -> None:
        with self._arrived:
            self._queue.append((message, 0, time.time_ns()))
            self._arrived.notify()
