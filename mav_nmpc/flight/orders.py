"""The goals and trajectories that users send: their checks, their repeats, and our answers."""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import replace
from enum import Enum
from logging import INFO, WARNING
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.requests import OrderKind
from mav_nmpc.common.rotation import heading_of
from mav_nmpc.common.signals import Answer, Trajectory
from mav_nmpc.common.vectors import Array, Quaternion, Vector3
from mav_nmpc.config import Config
from mav_nmpc.world.space import Space

REPEAT_S = 3.0  # This is well over the second at which `ros2 topic pub` repeats.
STREAM_S = 0.3  # Orders that follow each other this closely are one stream.
LOGGED_IN_A_ROW = 5  # A stream of setpoints would otherwise flood the log.
ARENA_SLACK_M = 0.2  # The floor of a real room is not exactly at the arena's lowest z.
KEPT_RECEIPTS = 1000
ASKED_TO = "asked to"
TO_ITS_START = "to a trajectory's start"
ARENA_MARGIN = "the margin of the arena's floor, walls or ceiling"


class Order(NamedTuple):
    """A goal, or a trajectory that begins at `start_s` and ends at the goal."""

    given_s: float
    goal: Vector3
    first_height_m: float
    heading: float | None = None
    trajectory: Trajectory | None = None
    start_s: float = 0.0


class Title(NamedTuple):
    """What an order is called, in the log and in the report."""

    kind: OrderKind
    name: str
    goal: Vector3 | None = None


class Stage(str, Enum):
    """What has become of an order. Only one that somebody waits for is seen to fail."""

    ACCEPTED = "accepted"
    REFUSED = "refused"
    FAILED = "failed"
    NOT_GIVEN = "not given"


class Receipt(NamedTuple):
    """One entry of the record of orders."""

    time_s: float
    title: Title
    stage: Stage
    reason: str = ""


def title_of_goal(goal: Vector3) -> Title:
    return Title(OrderKind.GOAL, f"goal {point_text(goal)}", goal)


def title_of_trajectory(trajectory: Trajectory) -> Title:
    return Title(OrderKind.FOLLOW, f"trajectory of {len(trajectory.times_s)} points")


def to_goal(goal: Vector3, orientation: Quaternion, now_s: float) -> Order:
    heading = heading_of(orientation) if math.hypot(*orientation) > 1e-6 else None
    return Order(now_s, goal, goal[2], heading)


def to_follow(trajectory: Trajectory, start_s: float, now_s: float) -> Order:
    end, first_height_m = tuple(trajectory.positions[-1].tolist()), trajectory.positions[0, 2]
    return Order(now_s, end, first_height_m, None, trajectory, start_s)


def to_start_of(trajectory: Trajectory, now_s: float) -> Order:
    start, headings = tuple(trajectory.positions[0].tolist()), trajectory.headings
    return Order(now_s, start, start[2], None if headings is None else float(headings[0]))


class Repeats:
    """`ros2 topic pub` repeats its message, which must not undo a landing or a takeover."""

    def __init__(self) -> None:
        self._last_s: dict[Hashable, float] = {}
        self._last_trajectory: int | None = None

    def is_repeat(self, order: Hashable, now_s: float) -> bool:
        self._last_s = {key: at_s for key, at_s in self._last_s.items() if now_s - at_s < REPEAT_S}
        repeated = order in self._last_s
        self._last_s[order] = now_s
        return repeated

    def is_repeated_trajectory(
        self, trajectory: Trajectory, frame: str, start_s: float | None, now_s: float
    ) -> bool:
        """The last one again, stamped afresh, is a repeat too: it would start over each time."""
        parts = (None if part is None else part.tobytes() for part in vars(trajectory).values())
        points, before = hash((*parts, frame)), self._last_trajectory
        self._last_trajectory = points
        is_last = self.is_repeat(points, now_s) and points == before
        if self.is_repeat((points, start_s and round(start_s, 2)), now_s):
            return True
        return is_last and (start_s is None or abs(start_s - now_s) < STREAM_S)


class Answers:
    """Keeps a receipt of each answer, and logs it. Of a stream, it logs only the first few."""

    def __init__(self, journal: Journal) -> None:
        self.receipts: deque[Receipt] = deque(maxlen=KEPT_RECEIPTS)
        self._journal = journal
        self._kind = ""
        self._last_s = -math.inf
        self._in_a_row = 0

    def give(self, now_s: float, title: Title, refusal: str | None, remark: str = "") -> Answer:
        kind = title.kind.value + (refusal or remark)
        streams = kind == self._kind and now_s - self._last_s < STREAM_S
        self._kind = kind
        self._last_s = now_s
        self._in_a_row = self._in_a_row + 1 if streams else 1
        stage = Stage.REFUSED if refusal else Stage.ACCEPTED
        self.receipts.append(Receipt(now_s, title, stage, refusal or ""))
        message = f"{title.name} {stage.value}" + (f": {refusal}" if refusal else remark)
        if self._in_a_row <= LOGGED_IN_A_ROW:
            self._journal.say(now_s, message, WARNING if refusal or remark else INFO)
        return Answer(refusal is None, message)


def arena_text(config: Config) -> str:
    return f"{point_text(config.arena.min)} to {point_text(config.arena.max)}"


def is_in_arena(points: Vector3 | Array, config: Config, slack_m: float = 0.0) -> bool:
    low, high = np.subtract(config.arena.min, slack_m), np.add(config.arena.max, slack_m)
    return bool(np.all((low <= points) & (points <= high)))


def clears_margin(points: Vector3 | Array, config: Config) -> bool:
    return is_in_arena(points, config, slack_m=1e-9 - config.clearance_m)


def goal_problem(position: Vector3, orientation: Quaternion, config: Config) -> str | None:
    if not all(map(math.isfinite, (*position, *orientation))):
        return "it is not finite"
    if not is_in_arena(position, config):
        return f"it is outside the arena, {arena_text(config)}"
    return None


def blocker(goal: Vector3, space: Space, config: Config) -> str:
    """What the goal is inside of, or "" if it is free."""
    if name := replace(space, clearance_m=config.clearance_m).nearest_obstacle(goal):
        return f"obstacle {name} or its margin"
    return "" if clears_margin(goal, config) else ARENA_MARGIN


def trajectory_problem(trajectory: Trajectory, config: Config) -> str | None:
    count = len(trajectory.times_s)
    if not count:
        return "it has no points"
    for name, values in vars(trajectory).items():
        if values is not None and len(values) != count:
            return f"it has {count} times but {len(values)} {name}"
        if values is not None and not np.all(np.abs(values) < 1e9):
            return f"one of its {name.removesuffix('_s')} is not finite"
    if np.any(np.diff(trajectory.times_s) < 1e-6):
        return "its time_from_start does not increase from point to point"
    if not is_in_arena(trajectory.positions, config):
        return f"it goes outside the arena, {arena_text(config)}"
    return None


def trajectory_remark(trajectory: Trajectory, config: Config) -> str:
    if clears_margin(trajectory.positions, config):
        return ""
    return f", but it enters {ARENA_MARGIN}; keeping out of that"
