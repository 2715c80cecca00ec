"""The topics of `rosflight_io` in lockstep, so that the real `Rosflight` class runs there too."""

from collections import defaultdict
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from mav_nmpc.autopilots.autopilot import Handler
from mav_nmpc.autopilots.rosflight import ParamRequest, WireCommand
from mav_nmpc.sim.vehicle.vehicle import Vehicle


class LockstepTopics:
    """Implements `autopilots.autopilot.Topics`. A topic or service in `absent` is not there."""

    def __init__(self, vehicle: Vehicle, absent: set[str]) -> None:
        self._vehicle, self._absent = vehicle, absent
        self._handlers: dict[str, list[Handler]] = defaultdict(list)

    def deliver(self, topic: str, message: Any, now_s: float) -> None:
        for handler in () if topic in self._absent else self._handlers[topic]:
            handler(message, now_s)

    def subscribe(self, kind: str, topic: str, handler: Handler, newest: bool = False) -> None:
        self._handlers[topic].append(handler)

    def subscribe_imu(self, topic: str, handler: Handler) -> None:
        self._handlers[topic].append(handler)

    def publisher(self, kind: str, topic: str) -> Callable[[NamedTuple], bool]:
        def publish(command: NamedTuple) -> bool:
            self._vehicle.receive(cast(WireCommand, command))
            return True

        return publish

    def client(
        self, kind: str, service: str
    ) -> Callable[[NamedTuple, Callable[[Any], None]], None]:
        def ask(request: NamedTuple, on_response: Callable[[Any], None]) -> None:
            value = self._vehicle.firmware.parameters.get(cast(ParamRequest, request).name)
            if service not in self._absent:
                on_response(SimpleNamespace(exists=value is not None, value=value or 0.0))

        return ask
