"""A port has one owner, the `nmpc` node. So that passes on what the thrust estimator needs."""

import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from mav_nmpc.autopilots.autopilot import Listener, Topics
from mav_nmpc.common.signals import Authority, Command, ImuSample

ECHO = ("mav_nmpc/AutopilotEcho", "_autopilot_echo")
ROW = 7


class Echo(NamedTuple):
    """The fields of mav_nmpc/AutopilotEcho."""

    throttle: float
    obeyed: bool
    imu: Sequence[float]

    @staticmethod
    def of(
        command: Command,
        authority: Authority,
        samples: Iterable[tuple[float, ImuSample]],
        now_s: float,
    ) -> "Echo":
        imu = array.array("d")
        for time_s, (force, rates, _) in samples:
            imu.extend((now_s - time_s, *force, *rates))
        return Echo(0.0 if command.cut else float(command.throttle), authority.ours, imu)


class Echoed:
    """Implements `autopilot.Source`, by what the `nmpc` node echoes with each command."""

    def __init__(self, topics: Topics) -> None:
        self._topics, self._sampled_s = topics, 0.0

    def source_of(self, topic: str) -> str:
        return "the nmpc node's commands"

    def listen(self, listener: Listener) -> None:
        def on_echo(echo: Any, now_s: float) -> None:
            listener.on_status(Authority(armed=echo.obeyed, offboard=echo.obeyed), now_s)
            for first in range(0, len(echo.imu) - ROW + 1, ROW):
                age_s, x, y, z, p, q, r = echo.imu[first : first + ROW]
                self._sampled_s = min(max(self._sampled_s, now_s - age_s), now_s)
                listener.on_imu(ImuSample((x, y, z), (p, q, r)), self._sampled_s)

        self._topics.subscribe(*ECHO, on_echo)

    def overhear(self, on_throttle: Callable[[float, float], None]) -> None:
        self._topics.subscribe(*ECHO, lambda echo, at_s: on_throttle(echo.throttle, at_s))
