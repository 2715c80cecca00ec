"""Where a search should lead, when that is not simply the goal."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.levelling import kept_level
from mav_nmpc.planning.search import Search, Way
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import COMFORT_M, Space

REACTION_S, SECONDS_PER_M, MOST_WARNING_S = 3.0, 0.8, 15.0
"""These give a generous time to get out of an obstacle's lane, which grows with its size."""
THREAT_STEP_S = 0.2  # An obstacle that is large enough to count cannot pass between two checks.
SWEEP_AHEAD_S = np.arange(0.0, 30.0, 0.25)  # A refuge must stay free for twice the longest warning.
LANDING_ROOM_M = 0.05  # A place to land has this to spare, so that a small error does not block it.
LANDING_RANGES_M = (0.0, 1.0, 2.0, 4.0)  # Each try costs a search, so the ranges double.
LANDING_CORNERS = 8  # Each is measured at two heights, and the C core takes 16 points at most.


@dataclass(frozen=True)
class _SweptSpace(Space):
    """A space in which the whole lane of each `sweeping` obstacle counts as taken."""

    sweeping: Scene

    def spare_and_normal(
        self, points: ArrayLike, up_to_m: float = COMFORT_M
    ) -> tuple[Array, Array]:
        spare_m, normal = super().spare_and_normal(points, up_to_m)
        range_m = self.clearance_m + up_to_m
        for ahead_s in SWEEP_AHEAD_S:
            swept = self.sweeping.measure(points, self.time_s + ahead_s, range_m)
            nearer = swept.distance_m - self.clearance_m < spare_m
            spare_m[nearer] = swept.distance_m[nearer] - self.clearance_m
            normal[nearer] = swept.normal[nearer]
        return spare_m, normal


def is_threatened(goal: Array, space: Space, sweeping: Scene | None) -> bool:
    if sweeping is None:
        return False
    reach_m = max(obstacle.reach_m for obstacle in sweeping.obstacles)
    ahead_s = np.arange(
        0.0, min(REACTION_S + SECONDS_PER_M * reach_m, MOST_WARNING_S), THREAT_STEP_S
    )
    there = np.tile(goal, (len(ahead_s), 1))
    nearest = sweeping.measure(there, space.time_s + ahead_s, space.clearance_m)
    return bool(nearest.obstacle.max() >= 0)


def way_to_goal(
    search: Search, start: Array, goal: Array, sweeping: Scene | None, slope: float
) -> Way:
    """Finds a way to the goal, or to a refuge while a large obstacle is about to cross it.

    `slope` is how steeply the vehicle sees toward the goal's height.
    """
    space = search.space
    if sweeping and is_threatened(goal, space, sweeping):
        clearance_m = space.clearance_m + COMFORT_M
        swept = _SweptSpace(space.scene, space.time_s, clearance_m, space.low, space.high, sweeping)
        refuge = swept.nearest_free(goal, start)
        goal = goal if refuge is None else refuge
    way = search.find(start, goal)
    return kept_level(way, search, slope) if way.arrives and slope < math.inf else way


def way_to_land(search: Search, start: Array, near: Array) -> Way:
    """Finds a way to the nearest point at the lowest flying height with clear floor below."""
    space = search.space
    corners = space.scene.corner_points[:LANDING_CORNERS]
    column = Scene((), [*corners, *(corners - (0, 0, space.clearance_m))], space.scene)
    high = np.array([space.high[0], space.high[1], space.low[2]])
    floor = replace(space, scene=column, high=high, clearance_m=space.clearance_m + LANDING_ROOM_M)
    below, tried_m = np.array([near[0], near[1], space.low[2]]), -math.inf
    # The nearest place may be walled in, so farther ones are tried in turn.
    for range_m in LANDING_RANGES_M:
        if range_m < tried_m:
            continue
        place = floor.nearest_free(below, below, beyond_m=range_m)
        if place is None:
            break
        if (way := search.find(start, place)).arrives:
            return way
        tried_m = math.dist(place, below)
    return Way(start[None], space.spare(start), arrives=False)
