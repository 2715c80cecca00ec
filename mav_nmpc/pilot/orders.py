"""Checks what users send: frames, goals, trajectories, and repeats of them."""

import math
from collections.abc import Hashable

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.journal import Journal, point_text
from mav_nmpc.signals import Answer, Trajectory
from mav_nmpc.vectors import Array, Quaternion, Vector3

REPEAT_S = 3.0
STREAM_S = 0.3  # orders that follow each other this closely are one stream
LOGGED_IN_A_ROW = 5
ARENA_MARGIN = "the margin of the arena's floor, walls or ceiling"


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
    """Logs the answer to each order; of a stream of setpoints, only the first few."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._kind, self._last_s, self._in_a_row = "", -math.inf, 0

    def give(self, order: str, refusal: str | None, remark: str = "") -> Answer:
        journal, kind = self._journal, order.split()[0] + (refusal or remark)
        streams = kind == self._kind and journal.now_s - self._last_s < STREAM_S
        self._kind, self._last_s = kind, journal.now_s
        self._in_a_row = self._in_a_row + 1 if streams else 1
        message = f"{order} refused: {refusal}" if refusal else f"{order} accepted{remark}"
        if self._in_a_row <= LOGGED_IN_A_ROW:
            (journal.warn if refusal or remark else journal.say)(message)
        return Answer(refusal is None, message)


def frame_problem(frame: str, world_frame: str) -> str | None:
    if frame.lstrip("/") in ("", "world", world_frame.lstrip("/")):
        return None
    return f"its frame is {frame!r}, expected the mocap's {world_frame!r} or none"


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
