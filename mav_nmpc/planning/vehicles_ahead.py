"""What a route does about other vehicles that stand on it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import SPACING_M, Search, Way, resample
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.company import PREFIX
from mav_nmpc.world.space import TOUCH_M, Space

LOOK_AHEAD, LEAD = 80, 15  # So many points are looked at, and a bypass ends so many past the last.
ASIDE_M, LONGEST_M = 1.5, 3.0
"""A bypass stays this near, and is this much longer at most. Otherwise the other makes way."""
NEARER_M = 0.1


def last_blocked(ahead: Array, parked: Sequence[Obstacle], space: Space) -> int | None:
    """The last near point of a route that a parked vehicle is on, unless that is its end."""
    alone = replace(space, scene=Scene(parked, space.scene.corner_points))
    blocked = np.flatnonzero(alone.spare(ahead[:LOOK_AHEAD]) < -2 * TOUCH_M)
    return int(blocked[-1]) if len(blocked) and 0 < blocked[-1] < len(ahead) - 1 else None


def bypassed(way: Way, blocked: int, crowded: Space, space: Space) -> Way:
    """The way with a short bypass, or else as it was. `crowded` has the vehicles in it."""
    stretch = way.points[: blocked + LEAD + 1]
    aside_m = ASIDE_M + crowded.clearance_m
    low = np.maximum(stretch.min(axis=0) - aside_m, space.low)
    high = np.minimum(stretch.max(axis=0) + aside_m, space.high)
    bypass = Search(crowded).within(low, high).find(stretch[0], stretch[-1])
    is_short = SPACING_M * (len(bypass.points) - len(stretch)) < LONGEST_M
    if not (bypass.arrives and is_short and math.dist(bypass.points[-1], stretch[-1]) < NEARER_M):
        return way
    points = resample(np.vstack([bypass.points, way.points[len(stretch) - 1 :]]))
    return way._replace(points=points, spare_m=space.spare(points))


def with_blockers(way: Way, goal: Array, space: Space, vehicles: Sequence[Obstacle]) -> Way:
    """Names those of the standing vehicles without which the way would end nearer to the goal."""
    short_m, corners = math.dist(way.points[-1], goal), space.scene.corner_points
    if short_m < NEARER_M or not vehicles:
        return way
    rest = [each for each in space.scene.obstacles if each not in vehicles]
    free = Search(replace(space, scene=Scene(rest, corners))).find(way.points[-1], goal).points
    if math.dist(free[-1], goal) > short_m - NEARER_M:
        return way
    nearest = Scene(vehicles, corners).measure(free, space.time_s, space.clearance_m).obstacle
    names = {vehicles[index].name.removeprefix(PREFIX) for index in nearest[nearest >= 0]}
    return way._replace(blockers=tuple(sorted(names)))
