"""Subscriptions that are read in batches, when their owner is ready.

An rclpy executor wakes for each message, which at an IMU's rate costs many times what the solver
does. Here messages wait in DDS's own queues, and keep the time at which they arrived.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from mav_nmpc.ros.clock import FlightClock

Handler = Callable[[Any, float], object]


def any_publisher(depth: int) -> QoSProfile:
    """A best-effort subscriber hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class Slot(NamedTuple):
    subscription: Any
    topic: str
    handler: Handler
    sent_ns: deque[int] | None = None  # of the last messages, where two slots share a topic


class _NeverExecuted(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


class Inbox:
    def __init__(
        self, node: Node, clock: FlightClock, on_error: Callable[[str, Exception], None]
    ) -> None:
        self.time_s = clock.now_s()  # no later message is given an earlier time
        self.received: Counter[str] = Counter()  # by topic
        self._node, self._clock, self._on_error = node, clock, on_error
        self._group = _NeverExecuted()
        self._slots: list[Slot] = []
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)

    def subscribe(
        self, kind: type, topic: str, handler: Handler, qos: QoSProfile | int, *, raw: bool = False
    ) -> Slot:
        """`handler` gets the message, or with `raw` its bytes, and the time of its arrival."""
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=self._group, raw=raw
        )
        self._slots.append(Slot(subscription, subscription.topic_name, handler))
        return self._slots[-1]

    def subscribe_without_loss(self, kind: type, topic: str, handler: Handler, depth: int) -> None:
        """Reliably from a reliable publisher, and still at all from a best-effort one."""
        sent_ns: deque[int] = deque(maxlen=4 * depth)

        def decode(data: bytes, time_s: float) -> None:  # only the copy that is not dropped
            handler(deserialize_message(data, kind), time_s)

        for qos in (depth, any_publisher(depth)):
            slot = self.subscribe(kind, topic, decode, qos, raw=True)
            self._slots[-1] = slot._replace(sent_ns=sent_ns)

    def unsubscribe(self, slot: Slot) -> None:
        self._slots.remove(slot)
        self._node.destroy_subscription(slot.subscription)

    def wait(self, slot: Slot, timeout_s: float) -> None:
        """Returns when the slot has a message, or at the timeout."""
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(slot.subscription.handle)
        self._wait_set.wait(max(int(timeout_s * 1e9), 0))

    def deliver(self, slots: Iterable[Slot] | None = None) -> None:
        """Hands what has come to the handlers, in the order of arrival, and moves `time_s` on."""
        start_ns = time.time_ns()
        batch: list[tuple[int, Slot, Any]] = []
        for slot in slots or self._slots:
            try:
                batch.extend(_take(slot, start_ns))
            except Exception as error:  # as from a message that cannot be decoded
                self._on_error(slot.topic, error)
        batch.sort(key=itemgetter(0))
        now_s, now_ns = self._clock.now_s(), time.time_ns()
        for received_ns, slot, message in batch:
            self.time_s = max(self.time_s, now_s - max(now_ns - received_ns, 0) * 1e-9)
            self.received[slot.topic] += 1
            try:
                slot.handler(message, self.time_s)
            except Exception as error:  # no message may end a flight
                self._on_error(slot.topic, error)
        self.time_s = now_s


def _take(slot: Slot, start_ns: int) -> Iterable[tuple[int, Slot, Any]]:
    subscription = slot.subscription
    take, kind, raw = subscription.handle.take_message, subscription.msg_type, subscription.raw
    arrival_ns = 0
    for _ in range(subscription.qos_profile.depth):
        if (taken := take(kind, raw)) is None:
            return
        message, info = taken
        sent_ns, received_ns = info["source_timestamp"], info["received_timestamp"]
        if slot.sent_ns is not None and sent_ns:
            if sent_ns in slot.sent_ns:
                continue
            slot.sent_ns.append(sent_ns)
        # Some middlewares give no time of arrival, or that of this take.
        arrival_ns = max(arrival_ns, received_ns if 0 < received_ns < start_ns else sent_ns)
        yield arrival_ns, slot, message
