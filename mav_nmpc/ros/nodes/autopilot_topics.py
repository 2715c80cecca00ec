"""Connects a node to its autopilot."""

import importlib
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sensor_msgs.msg import Imu

from mav_nmpc.autopilots.autopilot import Handler, Port
from mav_nmpc.autopilots.ports import open_port
from mav_nmpc.common.signals import ImuRow
from mav_nmpc.ros.messages import wire
from mav_nmpc.ros.messages.cdr import Codec, time_of
from mav_nmpc.ros.nodes.inbox import Slot
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.rivals import Rivals
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.ros.nodes.simulator_port import SimulatorPort

DEPTH, IMU_DEPTH = 50, 200  # These hold half a second of commands, and of IMU samples.


class AutopilotTopics:
    """Implements `autopilots.autopilot.Topics`."""

    def __init__(self, node: FlightNode, simulated: bool) -> None:
        self.imu_slots: list[Slot] = []
        self.status_slots: list[Slot] = []
        self.rivals: list[Rivals] = []
        self.poll: Callable[[float], None] = lambda now_s: None
        self._node, self._simulated = node, simulated
        self._handlers: dict[str, list[Handler]] = {}

    def resolve(self, topic: str) -> str:
        return str(self._node.resolve_topic_name(topic))

    def connect(self, poll: Callable[[float], None]) -> Port:
        """A simulation never opens the URL, since that may be a real vehicle's."""
        self.poll = poll
        if self._simulated:
            return SimulatorPort(self._node)
        # A simulator keeps out of a namespace in which this topic has a publisher.
        self._node.create_publisher(_interface("rosflight_msgs/Status"), "status", 1)
        return open_port(self._node.config.autopilot.url)

    def subscribe(self, kind: str, topic: str, handler: Handler, newest: bool = False) -> None:
        """The handlers of one topic share the first one's subscription, and so its cost."""
        handlers = self._handlers.setdefault(topic, [])
        handlers.append(handler)

        def hand_out(fields: Any, now_s: float) -> None:
            for each in handlers:
                each(fields, now_s)

        if len(handlers) == 1:
            qos = any_publisher(1 if newest else DEPTH)
            slot = self._node.inbox.subscribe_fields(_interface(kind), topic, hand_out, qos)
            self.status_slots.append(slot)

    def subscribe_imu(self, topic: str, handler: Callable[[Sequence[ImuRow]], None]) -> None:
        def decode(messages: list[bytes], times_s: list[float]) -> None:
            rows = []
            for data, time_s in zip(messages, times_s, strict=True):
                try:
                    rows.append(wire.read_imu_row(data, time_s))
                except Exception as error:  # One bad message must not cost the others.
                    self._node.note_bad_message(self.resolve(topic), error)
            if rows:
                handler(rows)

        qos = any_publisher(IMU_DEPTH)
        self.imu_slots.append(self._node.inbox.subscribe_batches(Imu, topic, decode, qos))

    def close(self) -> None:
        """Ends the subscriptions."""
        for slot in (*self.imu_slots, *self.status_slots):
            self._node.inbox.unsubscribe(slot)

    def publisher(self, kind: str, topic: str) -> Callable[[NamedTuple], bool]:
        node, interface = self._node, _interface(kind)
        publisher = node.create_publisher(interface, topic, 1)
        codec = Codec(interface)
        self.rivals.append(rivals := Rivals(node, interface, topic))

        def publish(fields: NamedTuple) -> bool:
            if is_admitted := rivals.admit_command():
                values = fields._asdict()
                values["stamp"] = time_of(node.clock.stamp_s())
                publisher.publish(codec.write(values))
            return is_admitted

        return publish

    def client(
        self, kind: str, service: str
    ) -> Callable[[NamedTuple, Callable[[Any], None]], None]:
        interface = _interface(kind, "srv")
        client, waiting = self._node.create_client(interface, service), deque[Any]()

        def ask(fields: NamedTuple, on_response: Callable[[Any], None]) -> None:
            if client.service_is_ready():
                waiting.append(client.call_async(interface.Request(**fields._asdict())))
                waiting[-1].add_done_callback(lambda done: on_response(done.result()))
            if len(waiting) > DEPTH:  # A server that never answers must not fill the memory.
                client.remove_pending_request(waiting.popleft())

        return ask


def _interface(kind: str, folder: str = "msg") -> Any:
    package, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.{folder}"), name)
