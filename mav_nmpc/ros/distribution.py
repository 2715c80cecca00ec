"""All that differs between Humble, Jazzy, Kilted and what follows, and every private rclpy call.

It imports no ROS at the top, since a part of it must run before ROS starts.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

IS_HUMBLE = os.environ.get("ROS_DISTRO") == "humble"
NOT_FOUND_HINT = "is it running?" + IS_HUMBLE * " To reach a simulation, set ROS_LOCALHOST_ONLY=1"
UNSENDABLE: tuple[Any, ...] = ([], "") if IS_HUMBLE else ([],)
"""An empty list has no type in ROS, and Humble's `ros2 param load` fails on an empty text."""
TO_SEE_A_SIMULATION = {"ROS_LOCALHOST_ONLY": "1"} if IS_HUMBLE else {}
FAST_DDS_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
"""The variable that names Fast DDS's profile file: since Kilted, and before."""


def loopback_environment(fast_dds_profile: str) -> dict[str, str]:
    """The variables that keep discovery on this machine. A profile of the user's own stays."""
    name = os.environ.get("ROS_DISTRO")
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if name == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    if not any(map(os.environ.get, FAST_DDS_PROFILES)):
        variables[FAST_DDS_PROFILES[name in ("humble", "iron", "jazzy")]] = fast_dds_profile
    return variables


def count_services(node: Any, name: str) -> int:
    """Humble cannot count services, but can list those of each node."""
    name = node.resolve_service_name(name)
    if hasattr(node, "count_services"):
        return int(node.count_services(name))
    count = 0
    for other in node.get_node_names_and_namespaces():
        try:
            count += name in dict(node.get_service_names_and_types_by_node(*other))
        except RuntimeError:  # That node has ended meanwhile.
            continue
    return count


def publisher_counter(node: Any, topic: str) -> Callable[[], int]:
    """Counts a topic's publishers. rclpy's own way checks and expands the name in every call."""
    if count := getattr(getattr(node, "handle", None), "get_count_publishers", None):
        return partial(count, topic)
    return partial(node.count_publishers, topic)


Taken = tuple[Any, int, int]
"""A message with the times, in ns, at which it was sent and received.

The first is on the sender's system clock, and 0 if it is not known. The second is on ours, but some
middlewares give 0, or the time of the take.
"""


def direct_reading(
    node: Any, subscription: Any, kind: type, raw: bool
) -> tuple[Callable[[], Taken | None], Callable[[float], bool]] | None:
    """Ways to take from, and wait for, a subscription with no executor.

    rclpy has no public ones. Each private call is tried once, and None is returned if it fails.
    """

    tried: list[Any] = []

    def take() -> Taken | None:
        if tried:
            first: Taken = tried.pop()
            return first
        if (taken := take_message(kind, raw)) is None:
            return None
        message, info = taken
        return message, info["source_timestamp"], info["received_timestamp"]

    def wait(timeout_s: float) -> bool:
        wait_set.clear_entities()
        wait_set.add_subscription(subscription.handle)
        wait_set.wait(max(int(timeout_s * 1e9), 0))
        return bool(tried or wait_set.get_ready_entities("subscription"))

    try:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
        wait(0.0)
        take_message = subscription.handle.take_message
        tried += filter(None, [take()])
    except (AttributeError, ImportError, KeyError, TypeError, ValueError):
        return None
    return take, wait
