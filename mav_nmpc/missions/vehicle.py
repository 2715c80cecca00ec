"""The public `Vehicle`: one script for the lockstep simulator and for running nodes."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.errors import FlightError, InputError
from mav_nmpc.common.requests import OrderKind, Request, facing
from mav_nmpc.common.vectors import Array
from mav_nmpc.missions import link
from mav_nmpc.missions.link import FileName, Link
from mav_nmpc.ros.checks import checked_namespace, require_ros


class BadOrderError(FlightError, InputError):
    """An order that is refused for its arguments. It is also a `ValueError`."""


class Order:
    """An order that has been accepted."""

    def __init__(self, way: Link, ticket: str) -> None:
        self._link, self._ticket, self._is_done = way, ticket, False

    def wait(self) -> None:
        """Returns when the order is done, or raises `FlightError` with the reason."""
        if not self._is_done:
            link.await_end(self._link, self._ticket)
            self._is_done = True


class Vehicle:
    """Gives one vehicle its orders. Make one with `simulated`, `simulated_fleet` or `connect`.

    Each order returns when it is done, or raises `FlightError` with the reason. With `wait=False`
    it returns as soon as it is accepted.
    """

    def __init__(self, way: Link) -> None:
        self._open_link: Link | None = way
        self._last_ticket = ""
        try:
            link.await_start(way)
        except BaseException:
            way.close()
            raise

    @classmethod
    def simulated(cls, file: FileName | None = None, out: FileName | None = None) -> "Vehicle":
        """Stands on the floor of a lockstep world. `out` gets the flight folder and its report."""
        from mav_nmpc.missions.simulation import simulate

        return cls(simulate({"": None}, file, out)[""])

    @classmethod
    def simulated_fleet(
        cls,
        starts: Mapping[str, Sequence[float]],
        file: FileName | None = None,
        out: FileName | None = None,
    ) -> "Fleet":
        """Several vehicles in one lockstep world, by name. Each stands on the floor at its x, y."""
        from mav_nmpc.missions.simulation import simulate

        if not starts or not all(name.strip("/") for name in starts):
            raise InputError("a fleet needs one vehicle or more, each with a name")
        return Fleet({name: cls(way) for name, way in simulate(starts, file, out).items()})

    @classmethod
    def connect(cls, namespace: str = "") -> "Vehicle":
        """Talks to the `nmpc` node that runs in this namespace."""
        with _refusing():
            namespace = checked_namespace(namespace)
            require_ros()
            from mav_nmpc.ros.client import Client
            from mav_nmpc.ros.session import Session

            return cls(Client(Session(), namespace))

    @property
    def position(self) -> Array:
        """x, y and z in the world, as the controller knows them."""
        return np.array(self._link.state().position)

    @property
    def mode(self) -> str:
        """As in `FlightStatus`, such as `idle`, `holding` or `overridden`."""
        return self._link.state().mode

    def takeoff(self, *, wait: bool = True) -> Order:
        """Climbs by `takeoff.height`, and hovers."""
        return self._give(Request(OrderKind.TAKEOFF), wait)

    def go_to(self, position: ArrayLike, yaw: float | None = None, *, wait: bool = True) -> Order:
        """Flies to x, y, z, round obstacles. With no `yaw`, in rad, the heading is kept."""
        with _refusing():
            x, y, z = _numbers("the position", position, (3,), "x, y, z").tolist()
            heading = None if yaw is None else float(_numbers("yaw", yaw, (), "a number"))
            return self._give(Request(OrderKind.GOAL, (x, y, z), facing(heading, "yaw")), wait)

    def follow(
        self,
        trajectory: FileName | ArrayLike,
        timescale: float = 1.0,
        relative: bool = False,
        *,
        wait: bool = True,
    ) -> Order:
        """Flies to the start of a file, or of rows of t, x, y, z, and tracks it.

        It first prints what it has read. A `timescale` of 2 takes twice as long, and `relative`
        shifts the start to where the vehicle is.
        """
        from mav_nmpc.missions.briefing import brief_for
        from mav_nmpc.missions.trajectory_file import from_rows, read_trajectory

        with _refusing():
            if isinstance(trajectory, str | os.PathLike):
                reading = read_trajectory(Path(trajectory).expanduser())
            else:
                reading = from_rows(trajectory)
            scale = float(_numbers("the timescale", timescale, (), "a number"))
            ready, text = brief_for(self._link, reading, scale, relative)
        print(text, flush=True)
        return self._give(Request(OrderKind.FOLLOW, trajectory=ready), wait)

    def hold(self, *, wait: bool = True) -> Order:
        """Drops the order in force, and comes to rest."""
        return self._give(Request(OrderKind.HOLD), wait)

    def land(self, *, wait: bool = True) -> Order:
        """Lands on the nearest clear place."""
        return self._give(Request(OrderKind.LAND), wait)

    def sleep(self, seconds: float) -> None:
        """Lets this much of the vehicle's time pass. In lockstep, `time.sleep` lets none pass."""
        with _refusing():
            if not 0 <= (left_s := float(_numbers("seconds", seconds, (), "a number"))) < math.inf:
                raise InputError(f"seconds is {left_s}, expected a finite number, 0 or more")
        now_s = self._link.state().time_s
        while left_s > 1e-6:
            self._link.tick()
            before_s, now_s = now_s, self._link.state().time_s
            left_s -= max(now_s - before_s, 0.0)

    def close(self) -> None:
        """The vehicle finishes its last order. A simulation then writes its report."""
        way, self._open_link = self._open_link, None
        if way:
            way.close()

    def __enter__(self) -> "Vehicle":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
            return
        # The script has failed, so the vehicle holds. Its error is the one to be seen.
        if self._open_link and self._last_ticket:
            link.cancel(self._open_link, self._last_ticket)
        with contextlib.suppress(FlightError):
            self.close()

    @property
    def _link(self) -> Link:
        if self._open_link is None:
            raise FlightError("this Vehicle has been closed")
        return self._open_link

    def _give(self, request: Request, wait: bool) -> Order:
        self._last_ticket, _ = link.give(self._link, request)
        order = Order(self._link, self._last_ticket)
        if wait:
            order.wait()
        return order


class Fleet(dict[str, Vehicle]):
    """Vehicles by name. A `with` block closes them all."""

    def __enter__(self) -> "Fleet":
        return self

    def __exit__(self, *error: Any) -> None:
        stack = contextlib.ExitStack()
        for vehicle in reversed(self.values()):
            stack.push(vehicle)
        stack.__exit__(*error)


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadOrderError(str(error)) from None


def _numbers(name: str, given: Any, shape: tuple[int, ...], expected: str) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        if (numbers := np.array(given, dtype=float)).shape == shape:
            return numbers
    raise InputError(f"{name} is {given!r:.60}, expected {expected}")
