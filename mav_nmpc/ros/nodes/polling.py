"""Subscriptions that no executor serves. rclpy has no public way to take a message."""

from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy


def any_publisher(depth: int) -> QoSProfile:
    """A best-effort subscriber hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class Taken(NamedTuple):
    """A message that was taken from a subscription, with its DDS timestamps."""

    message: Any
    sent_ns: int  # on the sender's system clock
    received_ns: int  # on ours; some middlewares give 0, or the time of the take


class _NeverExecuted(ReentrantCallbackGroup):
    """A callback group that keeps the executor from taking a subscription's messages."""

    def can_execute(self, entity: object) -> bool:
        return False


class PolledSubscription:
    """A subscription that its owner reads by calling `take`. With `raw`, it gives CDR bytes."""

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | int, *, raw: bool = False
    ) -> None:
        self._node, self._kind, self._raw = node, kind, raw
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=_NeverExecuted(), raw=raw
        )
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
        self.topic: str = self._subscription.topic_name
        self.depth: int = self._subscription.qos_profile.depth

    def take(self) -> Taken | None:
        if (taken := self._subscription.handle.take_message(self._kind, self._raw)) is None:
            return None
        message, info = taken
        return Taken(message, info["source_timestamp"], info["received_timestamp"])

    def wait(self, timeout_s: float) -> None:
        """Returns when there is a message, or at the timeout."""
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self._subscription.handle)
        self._wait_set.wait(max(int(timeout_s * 1e9), 0))

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)
