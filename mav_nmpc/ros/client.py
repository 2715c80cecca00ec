"""Gives orders to a running `nmpc` node."""

import contextlib
import json
import math
import os
import queue
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.requests import OrderKind, OrderStatus, Request, VehicleState
from mav_nmpc.common.signals import SUPERVISION_S, Answer
from mav_nmpc.ros import distribution
from mav_nmpc.ros.messages import order_calls
from mav_nmpc.ros.session import Session

if TYPE_CHECKING:
    from mav_nmpc.config import Config

TIMEOUT_S = 10.0
GONE_S = 1.0  # The wait ends early if the node's service has left the graph for this long.
LOOKING_S = 0.005  # A service is looked for this often. rclpy would look every 0.25 s.
FOUND_S = 2.0  # Once a vehicle has been found, the next is looked for this long.
LOAD_SERVICE = "_load_settings"  # This is hidden, under the node's own name, and is not public.


class Client:
    """Calls the services of the `nmpc` node in a namespace, from any thread.

    It implements `missions.link.Link`. Each call raises `FlightError` if no node answers.
    """

    def __init__(self, session: Session, namespace: str) -> None:
        self._session, self._node, self._prefix = session, session.node, f"/{namespace}".rstrip("/")
        self._services: dict[str, Any] = {}
        self._was_heard = False
        self._clock = (math.nan, 0.0)  # This is the node's last time, and ours when it was new.

    @property
    def is_there(self) -> bool:
        return self._prefix in controllers_by_namespace(self._node)

    def prepare(self) -> None:
        """Begins to look for the services that `send` needs, which can take a second."""
        self._service(order_calls.Call, f"{self._prefix}/{order_calls.ORDER_SERVICE}")
        self._service(order_calls.goal_service(), f"{self._prefix}/set_goal")
        for kind in (OrderKind.TAKEOFF, OrderKind.LAND, OrderKind.HOLD):
            self._service(Trigger, f"{self._prefix}/{kind.value}")

    def send(self, request: Request, expires_s: float = math.inf) -> Answer:
        """An order that nobody waits for. A goal stands even while it cannot be reached.

        It is not sent once `time.monotonic()` has passed `expires_s`.
        """
        if request.kind is OrderKind.FOLLOW:
            _, status = self.give(request)
            return Answer(not status.done, status.message)
        if request.kind is not OrderKind.LAND:
            self.state()  # A node that is too busy to answer would carry the order out late.
        kind, name, asked = Trigger, request.kind.value, Trigger.Request()
        if request.kind is OrderKind.GOAL:
            kind, name = order_calls.goal_service(), "set_goal"
            asked = order_calls.pack_goal(request)
        needs_one_node = request.kind is not OrderKind.LAND
        answer = self._call(kind, f"{self._prefix}/{name}", asked, needs_one_node, expires_s)
        return Answer(answer.success, answer.message)

    def give(self, request: Request) -> tuple[str, OrderStatus]:
        ticket = os.urandom(16).hex()
        try:
            return ticket, OrderStatus(*self._ask("give", ticket, request)["status"])
        except BaseException:
            # A node that is only stalled would take the order later, and then takes this too.
            service = self._services.get(f"{self._prefix}/{order_calls.ORDER_SERVICE}")
            if service and self._session.is_open:
                service.call_async(order_calls.pack("cancel", ticket))
            raise

    def status(self, ticket: str) -> OrderStatus:
        return OrderStatus(*self._ask("status", ticket)["status"])

    def cancel(self, ticket: str) -> None:
        self._ask("cancel", ticket)

    def state(self) -> VehicleState:
        time_s, mode, airborne, position = self._ask("state")["state"]
        return VehicleState(time_s, mode, airborne, tuple(position))

    def most_thrust_m_s2(self) -> float:
        return float(self._ask("state").get("most_thrust", math.inf))

    def config(self) -> "Config":
        from mav_nmpc.config import config_from

        return config_from(self._ask("config")["config"])

    def tick(self) -> None:
        if time.monotonic() - self._clock[1] > TIMEOUT_S and self._clock[1]:
            self._ask("state")
            if time.monotonic() - self._clock[1] > TIMEOUT_S:
                raise FlightError(f"The nmpc node has made no control step for {TIMEOUT_S:g} s")
        time.sleep(SUPERVISION_S)

    def close(self) -> None:
        self._session.close()

    def load(self, node: str, request: str) -> Answer:
        parameters = [Parameter("request", value=request).to_parameter_msg()]
        asked = SetParametersAtomically.Request(parameters=parameters)
        result = self._call(SetParametersAtomically, f"{node}/{LOAD_SERVICE}", asked, True).result
        return Answer(result.successful, result.reason)

    def controllers(self, vehicles: Sequence[str]) -> list[str]:
        """The full name of the `nmpc` node here, or else those of all these vehicles' nodes."""
        here, end_s = self._prefix, time.monotonic() + TIMEOUT_S
        while time.monotonic() < end_s:
            found = controllers_by_namespace(self._node)
            for spaces in ([here], [f"{here}/{vehicle}" for vehicle in vehicles]):
                if spaces and all(space in found for space in spaces):
                    return [found[space] for space in spaces]
            time.sleep(SUPERVISION_S)
        raise self._absence()

    def vehicles(self) -> Iterator[tuple[str, "Client"]]:
        """The name and a client of each vehicle in or inside the namespace, as it is found."""
        found, end_s = set(), time.monotonic() + TIMEOUT_S
        while time.monotonic() < end_s:
            for space in sorted(controllers_by_namespace(self._node)):
                if space not in found and f"{space}/".startswith(f"{self._prefix}/"):
                    found.add(space)
                    end_s = time.monotonic() + FOUND_S
                    yield space[1:] or "/", Client(self._session, space[1:])
            time.sleep(SUPERVISION_S)
        if not found:
            raise self._absence()

    def _absence(self) -> FlightError:
        where = f"{self._prefix or '/'} on ROS domain {self._session.domain}"
        if self._was_heard:
            return FlightError(f"The nmpc node in {where} has ended, or does not answer any more")
        others = sorted(space or "/" for space in controllers_by_namespace(self._node))
        hint = f"try --namespace {' or '.join(others)}" if others else distribution.NOT_FOUND_HINT
        return FlightError(f"No nmpc node in {where}; {hint}")

    def _ask(self, verb: str, ticket: str = "", request: Request | None = None) -> dict[str, Any]:
        name, call = f"{self._prefix}/{order_calls.ORDER_SERVICE}", order_calls.Call
        needs_one = request is not None and request.kind is not OrderKind.LAND
        asked = order_calls.pack(verb, ticket, request)
        answer = self._call(call, name, asked, needs_one, only_reads=verb in order_calls.READING)
        reply: dict[str, Any] = json.loads(answer.result.reason)
        if reply["state"][0] != self._clock[0]:
            self._clock = (reply["state"][0], time.monotonic())
        return reply

    def _service(self, kind: type, name: str) -> Any:
        if name not in self._services:
            self._services[name] = self._node.create_client(kind, name)
        return self._services[name]

    def _call(
        self,
        kind: type,
        name: str,
        request: Any,
        needs_one_node: bool,
        expires_s: float = math.inf,
        only_reads: bool = False,
    ) -> Any:
        if not self._session.is_open:
            raise FlightError("The connection to the nmpc node has been closed")
        service = self._service(kind, name)
        end_s = time.monotonic() + (GONE_S if self._was_heard else TIMEOUT_S)
        while not service.service_is_ready():
            if time.monotonic() > end_s:
                raise self._absence()
            time.sleep(LOOKING_S)
        # If a simulated and a real vehicle share a name, both would obey the order.
        if needs_one_node and distribution.count_services(self._node, name) > 1:
            raise FlightError(f"More than one nmpc node is in {self._prefix or '/'}")
        if time.monotonic() > expires_s:
            raise FlightError(
                "Not sent: the nmpc node was too slow to answer; give the order again"
            )
        # DDS drops an answer to a client that the node has not fully discovered yet.
        return self._answer(service, request, asks_again=only_reads and not self._was_heard)

    def _answer(self, service: Any, request: Any, asks_again: bool) -> Any:
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures: list[Any] = []
        end_s = time.monotonic() + TIMEOUT_S
        try:
            while True:
                if asks_again or not futures:
                    futures.append(service.call_async(request))
                    futures[-1].add_done_callback(answers.put)
                with contextlib.suppress(queue.Empty):
                    answer = answers.get(timeout=GONE_S).result()
                    self._was_heard = True
                    return answer
                if time.monotonic() > end_s or not service.service_is_ready():
                    break
        finally:
            for future in futures:
                service.remove_pending_request(future)
        if self._was_heard:
            raise self._absence()
        raise FlightError(f"No answer in {TIMEOUT_S:g} s; see the nmpc node's log")


def controllers_by_namespace(node: Any) -> dict[str, str]:
    """They are known by a service, since they may have been renamed."""
    services = (name.rpartition("/") for name, _ in node.get_service_names_and_types())
    return {owner.rpartition("/")[0]: owner for owner, _, last in services if last == LOAD_SERVICE}
