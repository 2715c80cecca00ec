"""Flies a list of goals, and then a trajectory, in lockstep: the work of `mav-nmpc simulate`."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Answer, Trajectory
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.recording import Recorder, SceneWatcher
from mav_nmpc.sim.lockstep import Flight
from mav_nmpc.sim.world.truth import add_truth

TIME_PER_GOAL_S = 30.0
DETOUR_FACTOR = 4.0
READY_MODES = (Mode.IDLE, Mode.HOLDING, Mode.FLYING, Mode.TRACKING)


class Mission:
    """Gives one simulated vehicle its orders in turn, and records its flight in a folder."""

    def __init__(
        self,
        flight: Flight,
        goals: Sequence[Vector3],
        trajectory: Trajectory | None,
        folder: Path,
        say: Callable[[str], None],
    ) -> None:
        self.flight = flight
        self.folder = folder
        self._orders: deque[Vector3 | Trajectory] = deque(goals)
        if trajectory is not None:
            x, y, z = trajectory.positions[0].tolist()
            if not flight.is_at((x, y, z)) or goals:
                self._orders.append((x, y, z))
            self._orders.append(trajectory)
        self._destination: Sequence[float] | None = None
        self._earliest_s = 0.0
        self._say = say
        self._said = 0
        self._recorder = Recorder(folder, flight.controller.config)
        self._watcher = SceneWatcher()
        flight.on_step = self._on_step

    @property
    def complete(self) -> bool:
        return not self._orders and self._destination is None

    @property
    def flawless(self) -> bool:
        return self.complete and not self.flight.vehicle.collisions

    @property
    def ample_time_s(self) -> float:
        """A time limit so generous that a mission which exceeds it is stuck."""
        total_s, at = 0.0, self.flight.vehicle.position
        for order in self._orders:
            total_s += TIME_PER_GOAL_S
            if isinstance(order, Trajectory):
                total_s += float(order.times_s[-1])
            else:
                total_s += DETOUR_FACTOR * math.dist(at, order) / self._speed_m_s
                at = order
        return total_s

    @property
    def _speed_m_s(self) -> float:
        return min(self.flight.controller.config.limits.speed, 3.0)

    def begin(self) -> None:
        self._on_step(self.flight.step)

    def close(self) -> None:
        self._recorder.close()
        if problem := self._recorder.take_problem():
            raise InputError(problem)

    def add_truth(self) -> None:
        flight = self.flight
        add_truth(self.folder, flight.path.track, flight.vehicle.collisions, flight.clearances())

    def _on_step(self, step: Step) -> None:
        flight = self.flight
        self._recorder.add_step(step, flight.command.throttle if flight.command else math.nan)
        if scene := self._watcher.poll(flight.controller, flight.now_s):
            self._recorder.add_scene(scene)
        flight.steps.clear()
        if self._destination is not None and self._has_arrived(step, self._destination):
            self._destination = None
        if self._destination is None and self._orders and step.mode in READY_MODES:
            self._give(self._orders.popleft())
        for event in flight.events[self._said :]:
            level = "warning: " if event.level >= logging.WARNING else ""
            name = f"{flight.vehicle.name}: " if flight.vehicle.name else ""
            self._say(f"{event.time_s:7.2f} s  {name}{level}{event.message}")
        self._said = len(flight.events)

    def _has_arrived(self, step: Step, destination: Sequence[float]) -> bool:
        # The controller must agree, as the report goes by what it says.
        agreed = step.goal_reached or step.goal is None
        return self.flight.now_s >= self._earliest_s and agreed and self.flight.is_at(destination)

    def _give(self, order: Vector3 | Trajectory) -> None:
        controller, now_s = self.flight.controller, self.flight.now_s
        answer: Answer | None
        if isinstance(order, Trajectory):
            answer = controller.set_trajectory(order, now_s)
            self._destination = order.positions[-1].tolist()
            self._earliest_s = now_s + float(order.times_s[-1])
        else:
            answer = controller.set_goal(order, now_s, deliberate=True)
            self._destination = order
        if answer is not None and not answer.accepted:
            raise InputError(answer.message)
