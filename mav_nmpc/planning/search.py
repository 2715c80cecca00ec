"""Finds a way through the arena, and pulls it taut."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.world.space import COMFORT_M, TOUCH_M, Space

CELL_M = 0.069  # With the 0.04 m buffer, this finds every passage that has 0.1 m to spare.
SQUEEZE_M, TIGHTEST_M = 0.04, 0.015
"""If there is no route, a second search gives up the buffer. Once smoothed, its route may use only
this much of it.
"""
MAX_CELLS, MAX_WAYPOINTS = 2_000_000, 50_000
"""These bound the memory, at 48 bytes for a cell. Past them, the goal counts as out of reach."""
SPACING_M = 0.1  # Points this close leave no room for an obstacle and its clearance between them.
FIRST_SHORTCUT, SHORTCUT_GROWTH, SHORTCUT_PARTS = 16, 3, 6
"""A shortcut is tried over this many points, tripled while it fits, then bisected to a sixth."""
SHORTCUT_SLACK_M = 0.002  # A shortcut may be this much tighter, as its points fall elsewhere.
BAND_ROUNDS, BAND_GAIN, BAND_STEP_M, BAND_SPARE_M = 15, 0.3, 0.02, 0.02
"""The elastic band moves in steps that are small enough to be stable. No step may take a point
below this spare clearance.
"""


class Way(NamedTuple):
    """The result of a search: points SPACING_M apart, and the spare clearance at each.

    It `arrives` if it ends at the goal, or at the nearest free point to the goal. `blockers` are
    the vehicles that keep it from the goal.
    """

    points: Array
    spare_m: Array
    arrives: bool
    blockers: tuple[str, ...] = ()


class Search:
    """One search, which another thread may cancel. It prefers gaps with `comfort_m` to spare."""

    def __init__(self, space: Space, comfort_m: float = COMFORT_M, request: Any = None) -> None:
        self.space, self._comfort_m = space, max(comfort_m, COMFORT_M)
        self._request: Any = request or ffi.new("nmpc_route_request *")

    def cancel(self) -> None:
        self._request.cancelled = True

    def within(self, low: Array, high: Array) -> "Search":
        """The same search in a smaller box. One `cancel` ends both."""
        return Search(replace(self.space, low=low, high=high), self._comfort_m, self._request)

    def find(self, start: Array, goal: Array) -> Way:
        space = self.space
        first, last = space.nearest_free(start, start), space.nearest_free(goal, start)
        if first is None or last is None:
            return Way(start[None], space.spare(start), False)
        points, arrives = np.array([first, last]), True
        if not is_comfortable(space, resample(points)):
            points, arrives = self._through_gaps(first, last)
        points = resample(np.vstack([start, points]))
        return Way(points, space.spare(points), arrives)

    def _through_gaps(self, start: Array, goal: Array) -> tuple[Array, bool]:
        space = self.space
        points, arrives = self._through_octree(start, goal, space.clearance_m)
        if not arrives:
            # The cells miss some gaps that can be flown, like the one that the vehicle came in by.
            squeezed, fits = self._through_octree(start, goal, space.clearance_m - SQUEEZE_M)
            if fits and space.spare(squeezed := _smooth(space, squeezed)).min() > -TIGHTEST_M:
                return squeezed, True
        return points if self._request.cancelled else _smooth(space, points), arrives

    def _through_octree(self, start: Array, goal: Array, clearance_m: float) -> tuple[Array, bool]:
        space, request = self.space, self._request
        request.start, request.goal, request.time_s = start.tolist(), goal.tolist(), space.time_s
        request.low, request.high = space.low.tolist(), space.high.tolist()
        request.clearance_m, request.comfort_m = clearance_m, self._comfort_m
        request.cell_m, request.max_cells = CELL_M, MAX_CELLS
        waypoints, arrives = np.empty((MAX_WAYPOINTS, 3)), ffi.new("int *")
        count = core.nmpc_find_route(
            space.scene.native, request, doubles(waypoints), MAX_WAYPOINTS, arrives
        )
        return (waypoints[:count].copy(), bool(arrives[0])) if count else (start[None], False)


def arc_lengths(points: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])


def interpolate(at: Array, knots: Array, points: Array) -> Array:
    return np.array([np.interp(at, knots, column) for column in points.T]).T.copy()


def resample(points: Array) -> Array:
    lengths = arc_lengths(points)
    count = int(np.ceil(lengths[-1] / SPACING_M)) + 1
    return interpolate(np.linspace(0.0, lengths[-1], count), lengths, points)


def way_through(space: Space, corners: Array) -> Way:
    """The way along given straight lines, with its corners rounded."""
    points = _relax(space, resample(corners))
    return Way(points, space.spare(points), arrives=True)


def is_comfortable(space: Space, points: Array) -> bool:
    """Whether a line has room to spare, or at least as much as its ends have."""
    spare_m = space.spare(points)
    return bool(spare_m.min() >= max(min(spare_m[0], spare_m[-1]) - TOUCH_M, -TOUCH_M))


def _smooth(space: Space, points: Array) -> Array:
    points = resample(points)
    for _ in range(2):
        # The second time round it goes the other way, and cuts the corners that the first left.
        points = _relax(space, _level(space, _shortcut(space, points)))[::-1]
    return np.ascontiguousarray(points)


def _shortcut(space: Space, points: Array) -> Array:
    """Replaces stretches by straight lines that are no tighter than they were."""
    spare_m = space.spare(points)
    kept, last = [0], len(points) - 1
    while (first := kept[-1]) < last:
        good, bad, reach = first + 1, last + 1, FIRST_SHORTCUT
        while bad - good > 1 + (good - first) // SHORTCUT_PARTS:
            tried = min(first + reach, last) if bad > last else (good + bad) // 2
            shares = np.arange(tried - first + 1)[:, None] / (tried - first)
            line = points[first] + shares * (points[tried] - points[first])
            if space.spare(line).min() >= spare_m[first : tried + 1].min() - SHORTCUT_SLACK_M:
                good, reach = tried, SHORTCUT_GROWTH * reach
            else:
                bad = tried
        kept.append(good)
    return resample(points[kept])


def _level(space: Space, points: Array) -> Array:
    """Takes out changes of height that the octree made for no reason."""
    level = points.copy()
    level[:, 2] = np.linspace(points[0, 2], points[-1, 2], len(points))
    stays_whole = np.linalg.norm(np.diff(level, axis=0), axis=1).max(initial=0.0) < 2 * SPACING_M
    if stays_whole and space.spare(level).min() >= space.spare(points).min() - TOUCH_M:
        return resample(level)
    return points


def _relax(space: Space, points: Array) -> Array:
    """An elastic band: rounds the corners, and moves away from obstacles where there is room."""
    if len(points) < 3:
        return points
    points = points.copy()
    spare_m, normal = space.spare_and_normal(points[1:-1])
    for _ in range(BAND_ROUNDS):
        pull = BAND_GAIN * (points[:-2] + points[2:] - 2 * points[1:-1])
        push = np.minimum(BAND_GAIN * (COMFORT_M - spare_m), BAND_STEP_M)[:, None] * normal
        moved = np.clip(points[1:-1] + pull + push, space.low, space.high)
        new_spare_m, new_normal = space.spare_and_normal(moved)
        safe = new_spare_m >= np.minimum(spare_m, BAND_SPARE_M)
        points[1:-1][safe], spare_m[safe] = moved[safe], new_spare_m[safe]
        normal[safe] = new_normal[safe]
    return resample(points)
