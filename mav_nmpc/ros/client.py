"""Gives orders to a running `nmpc` node."""

import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from mav_nmpc.common.signals import Answer
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.launching.shared_memory import remove_broken_ports
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz
from mav_nmpc.srv import SetGoal

TIMEOUT_S = 10.0


class Client:
    """Calls the `nmpc` node's services and reads its status, for the command line."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._status: Any = None
        node.create_subscription(FlightStatus, "flight_status", self._on_status, 1)

    def order(self, name: str) -> Answer:
        """`takeoff`, `land` or `hold`."""
        return self._call(Trigger, name, Trigger.Request())

    def goal(self, position: Vector3, yaw: float | None = None) -> Answer:
        request = SetGoal.Request()
        set_xyz(request.goal.pose.position, position)
        orientation = (0, 0, 0, 0) if yaw is None else quaternion_of((0, 0, yaw))
        set_wxyz(request.goal.pose.orientation, orientation)
        return self._call(SetGoal, "set_goal", request)

    def next_status(self, timeout_s: float) -> Any:
        """A new FlightStatus, or None."""
        self._status, end_s = None, time.monotonic() + timeout_s
        while self._status is None and (left_s := end_s - time.monotonic()) > 0:
            rclpy.spin_once(self._node, timeout_sec=min(left_s, 0.1))
        return self._status

    def _on_status(self, status: Any) -> None:
        self._status = status

    def _call(self, kind: type, name: str, request: Any) -> Answer:
        node = self._node
        client = node.create_client(kind, name)
        try:
            if not client.wait_for_service(TIMEOUT_S):
                return Answer(False, self._absence())
            # If a simulated and a real vehicle share a name, both would obey the order.
            if name != "land" and node.count_services(node.resolve_service_name(name)) > 1:
                return Answer(False, f"More than one nmpc node is in {node.get_namespace()}")
            future = client.call_async(request)
            end_s = time.monotonic() + TIMEOUT_S
            while not future.done() and time.monotonic() < end_s:
                rclpy.spin_once(node, timeout_sec=0.1)
            if not future.done():
                return Answer(False, f"No answer in {TIMEOUT_S:g} s; see the nmpc node's log")
            return Answer(future.result().success, future.result().message)
        finally:
            node.destroy_client(client)

    def _absence(self) -> str:
        found = self._node.get_node_names_and_namespaces()
        others = sorted(space for name, space in found if name == "nmpc")
        hint = f"try --namespace {' or '.join(others)}" if others else "is it running?"
        domain = os.environ.get("ROS_DOMAIN_ID") or "0"
        return f"No nmpc node in {self._node.get_namespace()} on ROS domain {domain}; {hint}"


@contextlib.contextmanager
def connected(namespace: str = "") -> Iterator[Client]:
    remove_broken_ports()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        name = f"_mav_nmpc_{os.getpid()}"
        yield Client(Node(name, namespace=namespace, start_parameter_services=False))
    finally:
        rclpy.shutdown()
