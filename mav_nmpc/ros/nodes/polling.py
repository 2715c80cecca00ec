"""Subscriptions that their owner reads when it is ready."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mav_nmpc.ros import distribution


def any_publisher(depth: int) -> QoSProfile:
    """A best-effort subscriber hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int) -> QoSProfile:
    """A subscriber that comes late still gets this many of the last messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Taken(NamedTuple):
    """A message that was taken from a subscription, with its DDS timestamps."""

    message: Any
    sent_ns: int  # on the sender's system clock; 0 if it is not known
    received_ns: int  # on ours; some middlewares give 0, or the time of the take


class _Gate(ReentrantCallbackGroup):
    """A callback group that keeps the executor from a subscription, unless it `is_open`."""

    is_open = False

    def can_execute(self, entity: object) -> bool:
        return self.is_open


class PolledSubscription:
    """A subscription that its owner reads by calling `take`. With `raw`, it gives CDR bytes.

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
        self._direct = distribution.direct_reading(node, self._subscription, kind, raw)
        gate.is_open = self._direct is None
        if gate.is_open and node.executor:
            node.executor.wake()

    def take(self) -> Taken | None:
        if self._direct:
            taken = self._direct[0]()
            return Taken(*taken) if taken else None
        with self._arrived:
            return self._queue.popleft() if self._queue else None

    def wait(self, timeout_s: float) -> None:
        """Returns when there is a message, or at the timeout."""
        if self._direct:
            self._direct[1](timeout_s)
        else:
            with self._arrived:
                self._arrived.wait_for(lambda: self._queue, timeout_s)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _enqueue(self, message: Any) -> None:
        with self._arrived:
            self._queue.append(Taken(message, 0, time.time_ns()))
            self._arrived.notify()
