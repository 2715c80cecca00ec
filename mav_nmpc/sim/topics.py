"""A node's topics and port in lockstep, so that the real classes of `autopilots/` run there too."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from mav_nmpc.autopilots.autopilot import Chunk, Handler, Port
from mav_nmpc.autopilots.rosflight import ParamRequest, WireCommand
from mav_nmpc.common.signals import ImuRow, ImuSample
from mav_nmpc.sim.vehicle.rosflight_vehicle import RosflightVehicle
from mav_nmpc.sim.vehicle.vehicle import Vehicle, drain

if TYPE_CHECKING:
    from mav_nmpc.sim.vehicle.px4.vehicle import Px4Vehicle


class Cable:
    """Implements `autopilots.autopilot.Port`, to a simulated vehicle. A test can cut either way."""

    name, problem = "the simulator", ""

    def __init__(self, vehicle: "Px4Vehicle") -> None:
        self.carries_up = self.carries_down = True
        self._vehicle, self._waiting = vehicle, list[Chunk]()

    def carry(self, samples: list[tuple[float, ImuSample]], is_plugged_in: bool) -> None:
        if (data := self._vehicle.transmit(samples)) and self.carries_down and is_plugged_in:
            self._waiting.append(Chunk(data, None))

    def read(self, now_s: float) -> list[Chunk]:
        return drain(self._waiting)

    def write(self, data: bytes, to: object) -> bool:
        if self.carries_up:
            self._vehicle.receive(data)
        return True


class LockstepTopics:
    """Implements `autopilots.autopilot.Topics`. A topic or service in `absent` is not there."""

    def __init__(self, vehicle: Vehicle, absent: set[str], port: Port | None = None) -> None:
        self.poll: Callable[[float], None] = lambda now_s: None
        self._vehicle, self._absent, self._port = vehicle, absent, port
        self._handlers: dict[str, list[Handler]] = defaultdict(list)

    def deliver(self, topic: str, message: Any, now_s: float) -> None:
        for handler in () if topic in self._absent else self._handlers[topic]:
            handler(message, now_s)

    def resolve(self, topic: str) -> str:
        return topic

    def connect(self, poll: Callable[[float], None]) -> Port:
        assert self._port
        self.poll = poll
        return self._port

    def subscribe(self, kind: str, topic: str, handler: Handler, newest: bool = False) -> None:
        self._handlers[topic].append(handler)

    def subscribe_imu(self, topic: str, handler: Callable[[Sequence[ImuRow]], None]) -> None:
        """The simulation gives the IMU's samples to the listener itself."""

    def publisher(self, kind: str, topic: str) -> Callable[[NamedTuple], bool]:
        def publish(message: NamedTuple) -> bool:
            if isinstance(self._vehicle, RosflightVehicle):
                self._vehicle.receive(cast(WireCommand, message))
            return True

        return publish

    def client(
        self, kind: str, service: str
    ) -> Callable[[NamedTuple, Callable[[Any], None]], None]:
        def ask(request: NamedTuple, on_response: Callable[[Any], None]) -> None:
            assert isinstance(self._vehicle, RosflightVehicle)
            value = self._vehicle.firmware.parameters.get(cast(ParamRequest, request).name)
            if service not in self._absent:
                on_response(SimpleNamespace(exists=value is not None, value=value or 0.0))

        return ask
