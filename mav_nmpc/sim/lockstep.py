"""The real controller and estimator against the simulator, on a clock that waits for them."""

import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from mav_nmpc.common.journal import LogLine
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.step import Step
from mav_nmpc.sim.onboard import Onboard
from mav_nmpc.sim.path import Path
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.rotation import from_euler, to_euler
from mav_nmpc.sim.vehicle.vehicle import Contact, Vehicle
from mav_nmpc.sim.world import truth
from mav_nmpc.sim.world.world import World

SUPERVISION_STEPS = round(SUPERVISION_S / STEP_S)
COMMAND_STEPS = 4  # 50 Hz, counted from each control step
PATH_STEPS = 2
ARRIVED_M = 0.1
STILL_M_S = 0.1


class Lockstep:
    """Steps one world and all its vehicles together. With `record=False` it keeps no history.

    With `keeps_inputs`, each controller keeps what it is given, for a `Witness` to record.
    """

    def __init__(
        self, config: Config, seed: int = 0, record: bool = True, keeps_inputs: bool = False
    ) -> None:
        self.config = config
        self.seed = seed
        self.record = record
        self.keeps_inputs = keeps_inputs
        self.world = World(config, seed)
        self.flights: dict[str, Flight] = {}
        self._steps = 0
        self._link_random = np.random.default_rng([seed, 1])
        self._in_transit: deque[tuple[float, Step]] = deque()

    @property
    def now_s(self) -> float:
        return self.world.now_s

    def add_vehicle(
        self,
        name: str,
        start: Sequence[float],
        heading: float = 0.0,
        table_height: float = 0.0,
        config: Config | None = None,
    ) -> "Flight":
        """Adds a vehicle that hovers at x, y, z and knows its thrust, or stands at x, y."""
        vehicle = self.world.add_vehicle(name, start, heading, table_height, config)
        flight = self.flights[name] = Flight(self, vehicle, config or self.config)
        flight.tick(self._steps)
        return flight

    def advance(self, duration_s: float) -> None:
        for _ in range(round(duration_s / STEP_S)):
            self._step()

    def run_until(self, predicate: Callable[[], object], timeout_s: float) -> bool:
        """Asks 20 times a second. False if the time ran out."""
        for _ in range(round(timeout_s / STEP_S)):
            self._step()
            if self._steps % SUPERVISION_STEPS == 0 and predicate():
                return True
        return False

    def _step(self) -> None:
        self.world.step()
        self._steps += 1
        for name, sample in self.world.take_tracked_poses():
            for controller, time_s in self._running():
                controller.on_tracked_pose(name, sample, time_s)
        for name, detection in self.world.take_detections():
            for controller, time_s in self._running():
                controller.on_detection(name, detection, time_s)
        for flight in self.flights.values():
            if (step := flight.tick(self._steps)) and step.shared_plan and flight.is_heard:
                self._in_transit.append((self.now_s, step))
        self._deliver_to_fleet()

    def _running(self) -> list[tuple[Controller, float]]:
        flights = self.flights.values()
        return [(each.controller, each.controller_time_s) for each in flights if each.is_running]

    def _deliver_to_fleet(self) -> None:
        link, transit = self.config.simulator.link, self._in_transit
        while transit and transit[0][0] + link.delay <= self.now_s + 1e-9:
            sent_s, step = transit.popleft()
            flights = [each for each in self.flights.values() if each.hears_of(step)]
            arrivals = (self._link_random.random((len(flights), 2)) >= link.loss).tolist()
            for flight, (plan_arrives, intent_arrives) in zip(flights, arrivals, strict=True):
                controller, time_s = flight.controller, flight.controller_time_s
                if step.shared_plan and plan_arrives:
                    controller.on_peer_plan(step.shared_plan, time_s, age_s=self.now_s - sent_s)
                if step.intent and intent_arrives:
                    controller.on_peer_intent(step.intent, time_s)


class Flight(Onboard):
    """One vehicle of a lockstep run, and the truth about it."""

    def __init__(self, lockstep: Lockstep, vehicle: Vehicle, config: Config) -> None:
        super().__init__(vehicle, config, lockstep.keeps_inputs)
        self.seed = lockstep.seed
        self.keeps_inputs = lockstep.keeps_inputs
        self.world = lockstep.world
        self.advance = lockstep.advance
        self.run_until = lockstep.run_until
        self.hears = self.is_heard = True  # These are the two ways of its link to the fleet.
        self.out_of_reach: set[str] = set()  # It does not hear these.
        self.step: Step
        self.steps: list[Step] = []
        self.on_step: Callable[[Step], None] | None = None
        self._lockstep = lockstep
        self._events: list[LogLine] = []
        self._path = array("d")
        self._commands = array("d")

    @property
    def position(self) -> Array:
        return np.array(self.vehicle.position)

    @property
    def velocity(self) -> Array:
        return np.array(self.vehicle.velocity)

    @property
    def heading(self) -> float:
        return to_euler(self.vehicle.orientation)[2]

    @property
    def contacts(self) -> list[Contact]:
        return self.vehicle.contacts

    @property
    def touchdowns(self) -> list[Contact]:
        return self.vehicle.touchdowns

    @property
    def events(self) -> list[LogLine]:
        self._events += self.supervisor.take_log()
        return self._events

    @property
    def messages(self) -> list[str]:
        return [event.message for event in self.events]

    @property
    def path(self) -> Path:
        rows = np.array(self._path).reshape(-1, 11)
        return Path(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:])

    @property
    def commands(self) -> Array:
        """Rows of time, throttle, roll, pitch and yaw rate."""
        return np.array(self._commands).reshape(-1, 5)

    def hears_of(self, step: Step) -> bool:
        sender = step.shared_plan and step.shared_plan.vehicle
        return self.is_running and self.hears and sender not in self.out_of_reach

    def is_at(self, goal: Sequence[float]) -> bool:
        vehicle = self.vehicle
        near = math.dist(vehicle.position, goal) < ARRIVED_M
        return near and math.hypot(*vehicle.velocity) < STILL_M_S

    def fly_to(
        self, goal: Sequence[float], timeout_s: float = 30.0, heading: float | None = None
    ) -> bool:
        orientation = (0.0, 0.0, 0.0, 0.0) if heading is None else from_euler(0.0, 0.0, heading)
        position = (float(goal[0]), float(goal[1]), float(goal[2]))
        self.controller.orders.set_goal(position, self.controller_time_s, orientation)
        return self.run_until(lambda: self.is_at(goal), timeout_s)

    def reconfigure(self, config: Config) -> None:
        """Changes the controller's settings, and the true obstacles with them."""
        self.world.change_obstacles(self.controller.config.obstacles, config.obstacles)
        self.controller.reconfigure(config, self.controller_time_s)

    def clearances(self, since_s: float = 0.0) -> truth.Clearances:
        balls = {}
        for name, flight in self._lockstep.flights.items():
            path, vehicle = flight.path.since(since_s), flight.controller.config.vehicle
            balls[name] = truth.balls_of(path.track, path.orientations, vehicle)
        return truth.vehicle_clearances(self.world.all_solids, balls, self.vehicle.name)

    def least_clearance(self, since_s: float = 0.0) -> truth.Clearance:
        return self.clearances(since_s).least

    def tick(self, count: int) -> Step | None:
        """All that happens on board after the world's step number `count`."""
        vehicle, record = self.vehicle, self._lockstep.record
        self.now_s = self.world.now_s
        self._read_sensors()
        # A period that is no whole number of the world's steps is kept to in the mean.
        per_step = self.controller.config.control.rate * STEP_S
        phase = int((count * per_step + 1e-9) % 1 / per_step)
        step = self._control() if phase == 0 else None
        if phase % COMMAND_STEPS == 0 and (command := self._send_command()) and record:
            self._commands.extend((self.now_s, *command[:4]))
        if step is not None:
            self.step = step
            events = self.supervisor.take_log()
            if record:
                self.steps.append(step)
                self._events += events
            if self.on_step:
                self.on_step(step)
        if record and count % PATH_STEPS == 0:
            state = (*vehicle.position, *vehicle.velocity, *vehicle.orientation)
            self._path.extend((self.now_s, *state))
        return step


def start_flight(
    config: Config,
    start: Sequence[float] | None = None,
    heading: float | None = None,
    seed: int = 0,
    table_height: float = 0.0,
    record: bool = True,
) -> Flight:
    """One vehicle alone, as in `Lockstep.add_vehicle`; by default where the settings put it."""
    settings = config.simulator
    start = settings.start if start is None else start
    heading = settings.heading if heading is None else heading
    return Lockstep(config, seed, record).add_vehicle("", start, heading, table_height)
