"""The actions `fly_to` and `follow` of the `nmpc` node."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from mav_nmpc.action import FlyTo, Follow
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.requests import OrderStatus, Request
from mav_nmpc.flight.outcome import OrderMonitor
from mav_nmpc.ros.messages.convert import set_xyz
from mav_nmpc.ros.nodes.inputs import follow_request, goal_request
from mav_nmpc.ros.nodes.order_services import OrderServices
from mav_nmpc.ros.nodes.runtime import FlightNode

FEEDBACK_PERIOD_S = 0.1
RESULT_KEPT_S = 900


class _Running(NamedTuple):
    """An action's goal that has not ended yet."""

    kind: Any
    handle: Any
    monitor: OrderMonitor
    ended: Any  # a Future


class OrderActions:
    """Serves both actions on the executor's thread, which they never block.

    Every goal is accepted, because a rejection carries no reason. One that is refused is aborted.
    """

    def __init__(self, node: FlightNode, orders: OrderServices) -> None:
        self._node, self._orders = node, orders
        self._running: list[_Running] = []
        self._timer = node.create_timer(FEEDBACK_PERIOD_S, self._report)
        self._timer.cancel()
        requests: dict[str, tuple[Any, Callable[[Any], Request]]] = {
            "fly_to": (FlyTo, lambda goal: goal_request(goal.pose)),
            "follow": (
                Follow,
                lambda goal: follow_request(goal.trajectory, node.clock, node.inbox.time_s),
            ),
        }
        for name, (kind, request_of) in requests.items():
            ActionServer(
                node,
                kind,
                name,
                partial(self._execute, kind, request_of),
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=self._on_cancel,
                result_timeout=RESULT_KEPT_S,
            )

    async def _execute(self, kind: Any, request_of: Callable[[Any], Request], handle: Any) -> Any:
        status = OrderStatus("it was cancelled", done=True)
        try:
            if not handle.is_cancel_requested:
                monitor = self._orders.give(request_of(handle.request))
                if not monitor.status.done:
                    running = _Running(kind, handle, monitor, Future(executor=self._node.executor))
                    self._running.append(running)
                    self._timer.reset()
                    await running.ended
                status = monitor.status
        except InputError as error:
            status = OrderStatus(f"trajectory refused: {error}", done=True)
            self._node.log(logging.WARNING, status.message)
        if status.success:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return kind.Result(success=status.success, message=status.message)

    def _on_cancel(self, handle: Any) -> Any:
        for running in self._running:
            if running.handle is handle:
                self._orders.cancel(running.monitor)
        return CancelResponse.ACCEPT

    def _report(self) -> None:
        if not self._running:
            self._timer.cancel()
        state, before, self._running = self._orders.state, self._running, []
        for running in before:
            if (status := running.monitor.status).done:
                running.ended.set_result(None)
                continue
            self._running.append(running)
            feedback = running.kind.Feedback(mode=state.mode)
            set_xyz(feedback.position, state.position)
            if running.kind is FlyTo:
                feedback.distance = float(status.distance_m)
            else:
                feedback.progress, feedback.error = float(status.progress), float(status.error_m)
            running.handle.publish_feedback(feedback)
