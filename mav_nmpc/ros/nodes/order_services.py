"""The services, and the one slow topic, through which the `nmpc` node takes orders."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mav_nmpc.common.requests import OrderStatus, Request, VehicleState
from mav_nmpc.common.signals import STALL_S, Answer
from mav_nmpc.common.vectors import UNKNOWN
from mav_nmpc.config import Config, as_dict
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.desk import STALE
from mav_nmpc.flight.outcome import OrderMonitor
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.ros.messages import order_calls
from mav_nmpc.ros.nodes.controller_lock import ControllerLock, HungError
from mav_nmpc.ros.nodes.inputs import follow_request, goal_request
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.srv import SetGoal

TRAJECTORY_TOPIC = "reference_trajectory"
TICKETS_KEPT = 1000
UNKNOWN_TICKET = OrderStatus("the nmpc node was restarted, and has lost the order", done=True)


class OrderServices:
    """Runs on the executor's thread, and holds `lock` while it uses the controller."""

    def __init__(
        self,
        node: FlightNode,
        controller: Controller,
        lock: ControllerLock,
        last_step: Callable[[], Step | None],
    ) -> None:
        self._node, self._controller, self._lock, self._last_step = (
            node,
            controller,
            lock,
            last_step,
        )
        self._desk = desk = controller.orders
        self._monitors: dict[str, OrderMonitor] = {}
        self._results: dict[str, OrderStatus] = {}
        for order in (desk.takeoff, desk.land, desk.hold):
            node.create_service(Trigger, order.__name__, partial(self._on_trigger, order))
        node.create_service(SetGoal, "set_goal", self._on_set_goal)
        node.create_service(order_calls.Call, order_calls.ORDER_SERVICE, self._on_call)
        # A long trajectory takes seconds to read, which would stall the control thread.
        node.create_subscription(MultiDOFJointTrajectory, TRAJECTORY_TOPIC, self._on_trajectory, 2)

    @property
    def state(self) -> VehicleState:
        step = self._last_step()
        return step.state if step else VehicleState(0.0, Mode.WAITING.value, False, UNKNOWN)

    @contextlib.contextmanager
    def _at_desk(self) -> Iterator[float]:
        """Gives the controller's time. The desk of a step that hangs refuses all, with no lock."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(HungError):
                held.enter_context(self._lock)
            now_s = self._node.inbox.time_s
            if self._node.clock.now_s() - now_s > STALL_S:
                self._desk.suspend(STALE)  # This lasts until the next control step.
            yield now_s

    def give(self, request: Request) -> OrderMonitor:
        with self._at_desk() as now_s:
            return self._desk.give(request, now_s)

    def cancel(self, monitor: OrderMonitor) -> None:
        with self._at_desk():
            self._desk.cancel(monitor)

    def _on_trigger(self, order: Callable[[float], Answer], _: Any, response: Any) -> Any:
        with self._at_desk() as now_s:
            response.success, response.message = order(now_s)
        return response

    def _on_set_goal(self, request: Any, response: Any) -> Any:
        asked = goal_request(request.goal)
        with self._at_desk() as now_s:
            answer = self._desk.set_goal(
                asked.position, now_s, asked.orientation, asked.frame, deliberate=True
            )
        assert answer is not None
        response.success, response.message = answer
        return response

    def _on_trajectory(self, message: Any) -> None:
        with self._node.inbox.handling(self._node.resolve_topic_name(TRAJECTORY_TOPIC)):
            asked = follow_request(message, self._node.clock, self._node.clock.now_s())
            assert asked.trajectory
            with self._at_desk() as now_s:
                self._desk.set_trajectory(asked.trajectory, now_s, asked.frame, asked.start_s)

    def _on_call(self, call: Any, response: Any) -> Any:
        verb, ticket, request = order_calls.unpack(call)
        if request:
            self._keep_only_results()
            self._monitors[ticket] = self.give(request)
        monitor = self._monitors.get(ticket)
        if monitor and verb == "cancel":
            self.cancel(monitor)
        status = monitor.status if monitor else self._results.get(ticket, UNKNOWN_TICKET)
        reply: dict[str, Any] = {"state": self.state, "status": status}
        if step := self._last_step():
            reply["most_thrust"] = step.most_thrust_m_s2
        if verb == "config":
            config = replace(self._controller.config, obstacles={}, simulator=Config().simulator)
            reply["config"] = as_dict(config)
        response.result.successful, response.result.reason = True, json.dumps(reply)
        return response

    def _keep_only_results(self) -> None:
        """A monitor holds its whole trajectory."""
        for ticket in [ticket for ticket, each in self._monitors.items() if each.status.done]:
            self._results[ticket] = self._monitors.pop(ticket).status
        while len(self._results) > TICKETS_KEPT:
            del self._results[next(iter(self._results))]
