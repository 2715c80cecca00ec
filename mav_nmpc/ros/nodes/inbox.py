"""Subscriptions that are read in batches, when their owner is ready.

An rclpy executor wakes for each message, which at an IMU's rate costs many times what the solver
does. Here messages wait in DDS's own queues, and keep the time at which they arrived.
"""

import contextlib
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher, latched

MATCH_PERIOD_S = 0.25
Handler = Callable[[Any, float], object]


class SenderClock:
    """Dates messages by the time of sending, for middlewares that do not note their arrival.

    The sender's clock may be far off. But a message came after the queue was last found empty, and
    before it was taken, and the clock's offset is kept within what that allows.
    """

    def __init__(self) -> None:
        self._offset_ns, self._emptied_ns = 0, time.time_ns()

    def note_empty(self, now_ns: int) -> None:
        self._emptied_ns = now_ns

    def arrival_ns(self, sent_ns: int, taken_ns: int) -> int:
        arrival_ns = min(max(sent_ns + self._offset_ns, self._emptied_ns), taken_ns)
        self._offset_ns = arrival_ns - sent_ns
        return arrival_ns if sent_ns else taken_ns


class Slot(NamedTuple):
    """A subscription in the inbox, with its handler."""

    subscription: PolledSubscription
    handler: Handler
    sender: SenderClock
    sent_ns: deque[int] | None = None
    """Send times of recent messages, used to drop duplicates where two slots share a topic."""

    @property
    def topic(self) -> str:
        return self.subscription.topic


class Inbox:
    """Holds a node's subscriptions, and delivers their messages in the order of arrival."""

    def __init__(
        self, node: Node, clock: FlightClock, on_error: Callable[[str, Exception], None]
    ) -> None:
        self.time_s = clock.now_s()  # no later message is given an earlier time
        self.received: Counter[str] = Counter()  # by topic
        self._node, self._clock, self._on_error = node, clock, on_error
        self._slots: list[Slot] = []
        self._delivered_ns = time.time_ns()
        self._wanting: dict[str, dict[str, Callable[[], object]]] = {}  # by topic and QoS policy
        self._matched_s = -math.inf

    def subscribe(
        self, kind: type, topic: str, handler: Handler, qos: QoSProfile | int, *, raw: bool = False
    ) -> Slot:
        """`handler` gets the message, or with `raw` its bytes, and the time of its arrival."""
        subscription = PolledSubscription(self._node, kind, topic, qos, raw=raw)
        self._slots.append(Slot(subscription, handler, SenderClock()))
        return self._slots[-1]

    def subscribe_without_loss(
        self, kind: type, topic: str, handler: Handler, depth: int, *, raw: bool = False
    ) -> None:
        """Subscribes in each way that a publisher turns out to need, and drops the duplicates.

        Nothing is lost from a reliable publisher, a best-effort publisher is still heard, and so is
        what was latched before this node started.
        """
        sent_ns: deque[int] = deque(maxlen=8 * depth)

        def add(qos: QoSProfile | int) -> str:
            slot = self.subscribe(kind, topic, handler, qos, raw=raw)
            self._slots[-1] = slot._replace(sent_ns=sent_ns)
            return slot.topic

        self._wanting[add(depth)] = {
            ReliabilityPolicy.BEST_EFFORT.name: partial(add, any_publisher(depth)),
            DurabilityPolicy.TRANSIENT_LOCAL.name: partial(add, latched(depth)),
        }

    def _match_publishers(self) -> None:
        """Subscribing in every way at once would have each large message sent several times."""
        self._matched_s = time.monotonic()
        for topic, ways in self._wanting.items():
            for publisher in self._node.get_publishers_info_by_topic(topic):
                qos = publisher.qos_profile
                for policy in {qos.reliability.name, qos.durability.name} & ways.keys():
                    ways.pop(policy)()

    @contextlib.contextmanager
    def handling(self, topic: str) -> Iterator[None]:
        """Counts a message that came another way, and reports its errors like those of the rest."""
        self.received[topic] += 1
        try:
            yield
        except Exception as error:
            self._on_error(topic, error)

    def unsubscribe(self, slot: Slot) -> None:
        self._slots.remove(slot)
        slot.subscription.close()

    def deliver(self, slots: Iterable[Slot] | None = None) -> None:
        """Hands what has come to the handlers, in the order of arrival, and moves `time_s` on."""
        if slots is None and time.monotonic() - self._matched_s > MATCH_PERIOD_S:
            self._match_publishers()
        start_ns = time.time_ns()
        batch: list[tuple[int, Slot, Any]] = []
        for slot in slots or self._slots:
            try:
                batch.extend(_take(slot, start_ns))
            except Exception as error:  # as from a message that cannot be decoded
                self._on_error(slot.topic, error)
        batch.sort(key=itemgetter(0))
        now_s, now_ns = self._clock.now_s(), time.time_ns()
        last_s, last_ns, self._delivered_ns = self.time_s, self._delivered_ns, now_ns
        for received_ns, slot, message in batch:
            # These two estimates of the arrival time agree unless the simulation has paused.
            by_now_s = now_s - max(now_ns - received_ns, 0) * 1e-9
            by_last_s = last_s + (received_ns - last_ns) * 1e-9
            self.time_s = max(self.time_s, by_now_s, by_last_s if by_last_s <= now_s else 0.0)
            self.received[slot.topic] += 1
            try:
                slot.handler(message, self.time_s)
            except Exception as error:  # no message may end a flight
                self._on_error(slot.topic, error)
        self.time_s = max(self.time_s, now_s)


def _take(slot: Slot, start_ns: int) -> Iterable[tuple[int, Slot, Any]]:
    arrival_ns = 0
    for _ in range(slot.subscription.depth):
        if (taken := slot.subscription.take()) is None:
            slot.sender.note_empty(start_ns)
            return
        message, sent_ns, received_ns = taken
        if slot.sent_ns is not None and sent_ns:
            if sent_ns in slot.sent_ns:
                continue
            slot.sent_ns.append(sent_ns)
        if not 0 < received_ns < start_ns:
            received_ns = slot.sender.arrival_ns(sent_ns, time.time_ns())
        arrival_ns = max(arrival_ns, received_ns)
        yield arrival_ns, slot, message
