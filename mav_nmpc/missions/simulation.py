"""The lockstep world behind `Vehicle.simulated`. Its time passes only while a script waits."""

import atexit
import contextlib
import itertools
import logging
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mav_nmpc.common.errors import FlightError, InputError
from mav_nmpc.common.journal import LogLine
from mav_nmpc.common.requests import OrderStatus, Request, VehicleState
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.config import Config, load_config
from mav_nmpc.flight.outcome import OrderMonitor
from mav_nmpc.missions.link import FileName
from mav_nmpc.ros.checks import checked_namespace
from mav_nmpc.sim.lockstep import Flight, Lockstep
from mav_nmpc.sim.vehicle.safety_pilot import most_thrust_m_s2
from mav_nmpc.sim.witness import Witness

_log = logging.getLogger("mav_nmpc")


class _World:
    """One lockstep run. It ends, and is reported, when its last vehicle is closed."""

    def __init__(self, config: Config, out: Path | None) -> None:
        self.lockstep = Lockstep(config, keeps_inputs=out is not None)
        self._out = out
        self.lock = threading.RLock()
        self.links: list[SimulatedLink] = []
        self._has_ended = False

    def tick(self) -> None:
        with self.lock:
            if self._has_ended:
                raise FlightError("the simulation has ended")
            self.lockstep.advance(SUPERVISION_S)
            # A contact of any vehicle fails the script, once.
            if told := [text for link in self.links for text in link.take_contacts()]:
                raise FlightError(f"contact: {'; '.join(told)}")

    def end(self) -> None:
        """The orders that nobody waited for are flown first, as real vehicles would fly them."""
        with self.lock:
            if self._has_ended:
                return
            atexit.unregister(self.end_at_exit)
            try:
                while any(link.is_busy for link in self.links):
                    self.tick()
            finally:
                self._has_ended = True
                self._report()

    def _report(self) -> None:
        for link in self.links:
            link.flight.controller.close()
            link.witness.close()
        folders = {}
        for link in self.links:
            if folder := link.witness.folder:
                link.witness.add_truth()
                folders[link.flight.vehicle.name] = folder
        if self._out and folders:
            from mav_nmpc.report import finish

            print(finish(folders, self._out)[1], flush=True)

    def end_at_exit(self) -> None:
        try:
            self.end()
        except (FlightError, InputError) as error:
            _log.error("%s", error)


class SimulatedLink:
    """Implements `Link` for one vehicle of a lockstep world."""

    def __init__(self, world: _World, flight: Flight, folder: Path | None) -> None:
        self.flight, self.is_closed = flight, False
        self.witness = Witness(flight, folder, self._say)
        self._world, self._contacts_told = world, 0
        self._monitors: list[OrderMonitor] = []

    @property
    def is_busy(self) -> bool:
        return not all(monitor.status.done for monitor in self._monitors)

    def config(self) -> Config:
        return self.flight.controller.config

    def state(self) -> VehicleState:
        return self.flight.step.state

    def most_thrust_m_s2(self) -> float:
        return most_thrust_m_s2(self.config())

    def give(self, request: Request) -> tuple[str, OrderStatus]:
        with self._world.lock:
            monitor = self.flight.controller.orders.give(request, self.flight.controller_time_s)
            self._monitors.append(monitor)
            return str(len(self._monitors) - 1), monitor.status

    def status(self, ticket: str) -> OrderStatus:
        return self._monitors[int(ticket)].status

    def cancel(self, ticket: str) -> None:
        with self._world.lock:
            self.flight.controller.orders.cancel(self._monitors[int(ticket)])

    def tick(self) -> None:
        self._world.tick()

    def close(self) -> None:
        self.is_closed = True
        if all(link.is_closed for link in self._world.links):
            self._world.end()

    def take_contacts(self) -> list[str]:
        vehicle = self.flight.vehicle
        new = vehicle.collisions[self._contacts_told :]
        self._contacts_told += len(new)
        name = vehicle.name or "the vehicle"
        return [f"{name} hit {c.what} at {c.speed_m_s:.2f} m/s, at {c.time_s:.2f} s" for c in new]

    def _say(self, line: LogLine) -> None:
        name = self.flight.vehicle.name
        _log.log(line.level, "%.2f s  %s%s", line.time_s, name and f"{name}: ", line.message)


def simulate(
    starts: Mapping[str, Sequence[float] | None], file: FileName | None, out: FileName | None
) -> dict[str, SimulatedLink]:
    """A lone vehicle has no name, and starts where the file says. Named ones form a fleet."""
    configs = {name: _config(file, name) for name in starts}
    places = {name: _place(name, start, configs[name]) for name, start in starts.items()}
    for one, other in itertools.combinations(places, 2):
        least_m = configs[one].vehicle.radius + configs[other].vehicle.radius
        if math.dist(places[one], places[other]) < least_m:
            raise InputError(f"{one} and {other} start within {least_m:g} m, so they would touch")
    root = None if out is None else Path(out).expanduser()
    world = _World(next(iter(configs.values())), root)
    with contextlib.ExitStack() as undo:
        for name, config in configs.items():
            heading = config.simulator.heading
            flight = world.lockstep.add_vehicle(name, places[name], heading, config=config)
            folder = root / checked_namespace(name) if root else None
            world.links.append(SimulatedLink(world, flight, folder))
            undo.callback(world.links[-1].witness.close)
        undo.pop_all()
    atexit.register(world.end_at_exit)  # A script need not close its vehicles.
    return dict(zip(starts, world.links, strict=True))


def _config(file: FileName | None, name: str) -> Config:
    namespace = checked_namespace(name) or None
    config = Config() if file is None else load_config(Path(file).expanduser(), namespace)
    return replace(config, fleet=replace(config.fleet, enabled=True)) if name else config


def _place(name: str, start: Sequence[float] | None, config: Config) -> tuple[float, float]:
    if not name:
        return config.simulator.start
    with contextlib.suppress(TypeError, ValueError):
        x, y = map(float, () if start is None else start)
        (low_x, low_y, _), (high_x, high_y, _) = config.arena.min, config.arena.max
        if low_x <= x <= high_x and low_y <= y <= high_y:
            return x, y
    raise InputError(f"the start of {name} is {start!r:.60}, expected x, y inside the arena")
