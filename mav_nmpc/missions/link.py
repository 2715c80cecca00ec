"""The way to one vehicle's controller, and waiting on it."""

import contextlib
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.requests import OrderStatus, Request, VehicleState
from mav_nmpc.common.signals import SUPERVISION_S

if TYPE_CHECKING:
    from mav_nmpc.config import Config

FileName = str | os.PathLike[str]
STARTING_S = {"waiting": 10.0, "overridden": 1.5}
"""A controller that has just started passes through these modes, for at most this long."""


class Link(Protocol):
    """A lockstep flight, or a running node. Each call raises `FlightError` if the other is gone."""

    def config(self) -> "Config":
        """The settings in force. They may lack the obstacles."""

    def state(self) -> VehicleState: ...

    def most_thrust_m_s2(self) -> float:
        """What the motors and the throttle stick allow. Infinite while that is not known."""

    def give(self, request: Request) -> tuple[str, OrderStatus]:
        """Returns a ticket for the order, and the answer to it."""

    def status(self, ticket: str) -> OrderStatus: ...

    def cancel(self, ticket: str) -> None: ...

    def tick(self) -> None:
        """Lets about one control period pass."""

    def close(self) -> None: ...


def await_start(link: Link) -> None:
    """Returns when a controller that is starting can take orders, or else after a while."""
    waited_s = dict.fromkeys(STARTING_S, 0.0)
    while (mode := link.state().mode) in STARTING_S and waited_s[mode] < STARTING_S[mode]:
        link.tick()
        waited_s[mode] += SUPERVISION_S


def give(link: Link, request: Request) -> tuple[str, str]:
    """Returns the ticket and the answer. A refusal raises `FlightError`."""
    ticket, status = link.give(request)
    if status.done and not status.success:
        raise FlightError(status.message)
    return ticket, status.message


def await_end(link: Link, ticket: str, show: Callable[[OrderStatus], None] | None = None) -> str:
    """Returns the result. A failure raises `FlightError`. A wait that breaks off cancels it."""
    try:
        while not (status := link.status(ticket)).done:
            if show:
                show(status)
            link.tick()
    except BaseException:
        cancel(link, ticket)
        raise
    if not status.success:
        raise FlightError(status.message)
    return status.message


def cancel(link: Link, ticket: str) -> None:
    """For use on the way out of another error, which a lost link must not hide."""
    with contextlib.suppress(FlightError):
        link.cancel(ticket)
