"""Gives orders to a running `nmpc` node."""

import contextlib
import os
import time
from collections.abc import Iterator, Sequence
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from mav_nmpc.common.signals import Answer
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros import distribution
from mav_nmpc.ros.launching.shared_memory import remove_broken_ports
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz
from mav_nmpc.srv import SetGoal

TIMEOUT_S = 10.0
LOAD_SERVICE = "_load_settings"  # This is hidden, under the node's own name, and is not public.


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

    def load(self, node: str, request: str) -> Answer:
        parameters = [Parameter("request", value=request).to_parameter_msg()]
        asked = SetParametersAtomically.Request(parameters=parameters)
        return self._call(SetParametersAtomically, f"{node}/{LOAD_SERVICE}", asked)

    def controllers(self, vehicles: Sequence[str]) -> list[str]:
        """The full name of the `nmpc` node here, or else those of all these vehicles' nodes."""
        here, end_s = self._node.get_namespace().rstrip("/"), time.monotonic() + TIMEOUT_S
        while time.monotonic() < end_s:
            found = self._controllers_by_namespace()
            for spaces in ([here], [f"{here}/{vehicle}" for vehicle in vehicles]):
                if spaces and all(space in found for space in spaces):
                    return [found[space] for space in spaces]
            rclpy.spin_once(self._node, timeout_sec=0.05)
        return []

    def absence(self) -> str:
        others = sorted(space or "/" for space in self._controllers_by_namespace())
        hint = f"try --namespace {' or '.join(others)}" if others else distribution.NOT_FOUND_HINT
        domain = os.environ.get("ROS_DOMAIN_ID") or "0"
        return f"No nmpc node in {self._node.get_namespace()} on ROS domain {domain}; {hint}"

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
                return Answer(False, self.absence())
            # If a simulated and a real vehicle share a name, both would obey the order.
            if name != "land" and distribution.count_services(node, name) > 1:
                return Answer(False, f"More than one nmpc node is in {node.get_namespace()}")
            future = client.call_async(request)
            end_s = time.monotonic() + TIMEOUT_S
            while not future.done() and time.monotonic() < end_s:
                rclpy.spin_once(node, timeout_sec=0.1)
            if not future.done():
                return Answer(False, f"No answer in {TIMEOUT_S:g} s; see the nmpc node's log")
            if kind is SetParametersAtomically:
                return Answer(future.result().result.successful, future.result().result.reason)
            return Answer(future.result().success, future.result().message)
        finally:
            node.destroy_client(client)

    def _controllers_by_namespace(self) -> dict[str, str]:
        """They are known by a service, since they may have been renamed."""
        services = (name.rpartition("/") for name, _ in self._node.get_service_names_and_types())
        return {node.rpartition("/")[0]: node for node, _, last in services if last == LOAD_SERVICE}


@contextlib.contextmanager
def connected(namespace: str = "") -> Iterator[Client]:
    remove_broken_ports()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        name = f"_mav_nmpc_{os.getpid()}"
        yield Client(Node(name, namespace=namespace, start_parameter_services=False))
    finally:
        rclpy.shutdown()
