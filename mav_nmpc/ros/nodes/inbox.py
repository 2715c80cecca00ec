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

from mav_nmpc.ros.messages.cdr import Codec
from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher, latched

MATCH_PERIOD_S = 0.25
Handler = Callable[[Any, float], object]
BatchHandler = Callable[[list[bytes], list[float]], object]
Arrival = tuple[int, "Slot", Any]  # The time in ns, where it came, and the message.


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
    handler: Callable[[Any, Any], object]
    sender: SenderClock
    sent_ns: deque[int] | None = None
    """Send times of recent messages, used to drop duplicates where two slots share a topic."""
    is_batched: bool = False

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

    def subscribe_fields(
        self, kind: type, topic: str, handler: Handler, qos: QoSProfile | int
    ) -> Slot:
        """`handler` gets the message as a `Codec` reads it, which costs far less than rclpy's."""
        read = Codec(kind).read
        return self.subscribe(
            kind, topic, lambda data, at_s: handler(read(data), at_s), qos, raw=True
        )

    def subscribe_batches(
        self, kind: type, topic: str, handler: BatchHandler, qos: QoSProfile | int
    ) -> Slot:
        """`handler` gets the bytes of all that have come, and their times, after all else."""
        subscription = PolledSubscription(self._node, kind, topic, qos, raw=True)
        self._slots.append(Slot(subscription, handler, SenderClock(), is_batched=True))
        return self._slots[-1]

    def subscribe_without_loss(
        self,
        kind: type,
        topic: str,
        handler: Handler,
        depth: int,
        *,
        raw: bool = False,
        before_take: Callable[[], object] | None = None,
    ) -> None:
        """Subscribes in each way that a publisher turns out to need, and drops the duplicates.

        Nothing is lost from a reliable publisher, a best-effort publisher is still heard, and so is
        what was latched before this node started.
        """
        sent_ns: deque[int] = deque(maxlen=8 * depth)

        def add(qos: QoSProfile | int) -> str:
            slot = self.subscribe(kind, topic, handler, qos, raw=raw)
            if before_take:
                slot.subscription.announce_takes(before_take)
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
        singles: list[Arrival] = []
        batches: list[list[Arrival]] = []
        for slot in slots or self._slots:
            arrivals: list[Arrival] = []
            try:
                _take(slot, start_ns, arrivals)
            except Exception as error:  # as from a message that cannot be decoded
                self._on_error(slot.topic, error)
            if not arrivals:
                continue
            self.received[slot.topic] += len(arrivals)
            if slot.is_batched:
                batches.append(arrivals)
            else:
                singles += arrivals
        singles.sort(key=itemgetter(0))
        last = (self.time_s, self._delivered_ns)
        now_s = self._clock.now_s()
        self._delivered_ns = time.time_ns()
        now = (now_s, self._delivered_ns)
        for (_, slot, message), time_s in zip(singles, _dated(singles, last, now), strict=True):
            self.time_s = time_s
            self._hand_over(slot, message, time_s)
        self.time_s = max(self.time_s, now_s)
        for batch in batches:
            self._hand_over(batch[0][1], [each[2] for each in batch], _dated(batch, last, now))

    def _hand_over(self, slot: Slot, message: Any, time_s: float | list[float]) -> None:
        try:
            slot.handler(message, time_s)
        except Exception as error:  # no message may end a flight
            self._on_error(slot.topic, error)


def _take(slot: Slot, start_ns: int, arrivals: list[Arrival]) -> None:
    """Adds to `arrivals`, so that what came before an error is not lost."""
    take, recent_ns = slot.subscription.take, slot.sent_ns
    arrival_ns = 0
    for _ in range(slot.subscription.depth):
        if (taken := take()) is None:
            slot.sender.note_empty(start_ns)
            return
        message, sent_ns, received_ns = taken
        if recent_ns is not None and sent_ns:
            if sent_ns in recent_ns:
                continue
            recent_ns.append(sent_ns)
        if not 0 < received_ns < start_ns:
            received_ns = slot.sender.arrival_ns(sent_ns, time.time_ns())
        if received_ns > arrival_ns:
            arrival_ns = received_ns
        arrivals.append((arrival_ns, slot, message))


def _dated(arrivals: list[Arrival], last: tuple[float, int], now: tuple[float, int]) -> list[float]:
    """Their times on the flight's clock. `last` and `now` each hold one moment on both clocks."""
    (last_s, last_ns), (now_s, now_ns) = last, now
    times_s = []
    time_s = last_s
    for received_ns, _, _ in arrivals:
        # These two estimates of the arrival time agree unless the simulation has paused.
        by_now_s = now_s - (now_ns - received_ns) * 1e-9 if received_ns < now_ns else now_s
        by_last_s = last_s + (received_ns - last_ns) * 1e-9
        if by_now_s > time_s:
            time_s = by_now_s
        if time_s < by_last_s <= now_s:
            time_s = by_last_s
        times_s.append(time_s)
    return times_s
