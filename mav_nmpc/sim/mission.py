"""Flies a list of goals, and then a trajectory, in lockstep: the work of `mav-nmpc simulate`."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from mav_nmpc.common.journal import LogLine
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.flight.orders import Receipt, Stage, title_of_goal, title_of_trajectory
from mav_nmpc.flight.outcome import OrderMonitor
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.sim.lockstep import Flight
from mav_nmpc.sim.witness import Witness

TIME_PER_GOAL_S, TIME_PER_PEER_S = 30.0, 5.0
DETOUR_FACTOR = 4.0
TIME_RAN_OUT = "the time ran out"
READY_MODES = (Mode.IDLE, Mode.HOLDING, Mode.FLYING, Mode.TRACKING)


class Mission:
    """Gives one simulated vehicle its orders in turn, and records its flight in a folder.

    A goal stands until the time is over, since what blocks it may move away. An order that is
    refused is passed over, and the report tells of it.
    """

    def __init__(
        self,
        flight: Flight,
        goals: Sequence[Vector3],
        trajectory: Trajectory | None,
        folder: Path,
        say: Callable[[str], None],
    ) -> None:
        self.flight, self.folder, self._say = flight, folder, say
        self._goals, self._trajectory = deque(goals), trajectory
        self._goal: Vector3 | None = None
        self._rest: Vector3 | None = None  # It must be back here if it has let another by.
        self._following: OrderMonitor | None = None
        self._witness = Witness(flight, folder, self._tell)
        flight.on_step = self._on_step

    @property
    def is_over(self) -> bool:
        has_company = len(self.flight.world.vehicles) > 1
        is_away = has_company and self._rest is not None and not self.flight.is_at(self._rest)
        return not (self._has_orders or is_away or self.flight.step.takes_turns)

    @property
    def _has_orders(self) -> bool:
        is_following = self._following and not self._following.status.done
        return bool(self._goals or self._goal or self._trajectory or is_following)

    @property
    def ample_time_s(self) -> float:
        """A time limit so generous that a mission which exceeds it is stuck."""
        total_s, at, stops = 0.0, self.flight.vehicle.position, list(self._goals)
        if self._trajectory:
            total_s = float(self._trajectory.times_s[-1])
            stops += [tuple(self._trajectory.positions[end].tolist()) for end in (0, -1)]
        speed_m_s = min(self.flight.controller.config.limits.speed, 3.0)
        for stop in stops:
            total_s += TIME_PER_GOAL_S + DETOUR_FACTOR * math.dist(at, stop) / speed_m_s
            at = stop
        return total_s + TIME_PER_PEER_S * (len(self.flight.world.vehicles) - 1) * len(stops)

    def begin(self) -> None:
        self._go_on(self.flight.step)

    def close(self) -> None:
        titles = [title_of_goal(goal) for goal in self._goals]
        titles += [title_of_trajectory(self._trajectory)] if self._trajectory else []
        now_s = self.flight.now_s
        self._witness.close(
            [Receipt(now_s, each, Stage.NOT_GIVEN, TIME_RAN_OUT) for each in titles]
        )

    def add_truth(self) -> None:
        is_unbegun = self._trajectory or (self._following and not self._following.has_joined)
        self._witness.add_truth(orders_left=len(self._goals) + bool(is_unbegun))

    def _on_step(self, step: Step) -> None:
        self._witness.note(step)
        self._go_on(step)
        if self._rest is None and step.goal and not self._has_orders:
            self._rest = step.goal if step.goal_reached else self.flight.vehicle.position

    def _go_on(self, step: Step) -> None:
        # The controller must agree, as the report goes by what it says too.
        if self._goal and (step.goal_reached or not step.goal) and self.flight.is_at(self._goal):
            self._goal = None
        if self._goal or step.mode not in READY_MODES:
            return
        orders, now_s = self.flight.controller.orders, self.flight.now_s
        while self._goals and not self._goal:
            goal = self._goals.popleft()
            answer = orders.set_goal(goal, now_s, deliberate=True)
            self._goal = goal if answer and answer.accepted else None
        if self._trajectory and not self._goal:
            request, self._trajectory = Request(OrderKind.FOLLOW, trajectory=self._trajectory), None
            self._following = orders.give(request, now_s)
        self._witness.pass_log_on()

    def _tell(self, line: LogLine) -> None:
        level = "warning: " if line.level >= logging.WARNING else ""
        name = f"{self.flight.vehicle.name}: " if self.flight.vehicle.name else ""
        self._say(f"{line.time_s:7.2f} s  {name}{level}{line.message}")
