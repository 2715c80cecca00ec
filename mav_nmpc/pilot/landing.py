"""A landing: along a route to a clear place, then straight down for as long as it stays clear."""

import math

import numpy as np

from mav_nmpc.guide.guide import Surveyed
from mav_nmpc.guide.route import Route
from mav_nmpc.journal import Journal
from mav_nmpc.signals import Array

APPROACH_M_S = 0.8
TOUCHDOWN_M_S = 0.3
SLOW_HEIGHT_M = 0.4  # over the surface that the vehicle last stood on, which may be a table
COLUMN_AHEAD_S = np.arange(0.0, 2.0, 0.1)
NO_PLACE_S = 2.0
PATIENCE_S = 15.0  # with no height lost
FLAT = 0.9  # the upward share of a surface's normal


class Landing:
    def __init__(self, journal: Journal, rest_height_m: float | None) -> None:
        self.over: Array | None = None  # where it goes straight down, once it does
        self.onto_obstacle = False
        self._journal, self._rest_height_m = journal, rest_height_m
        self._lowest = (math.inf, 0.0)  # the least height so far, and when it was reached
        self._routeless_since_s = math.inf

    def speed_m_s(self, position: Array, route: Route) -> float:
        rest_m, descends = (
            self._rest_height_m,
            route.left_m < 2 * abs(position[2] - route.points[-1, 2]),
        )
        near_rest = rest_m is not None and -0.1 < position[2] - rest_m < SLOW_HEIGHT_M
        return TOUCHDOWN_M_S if near_rest and descends else APPROACH_M_S

    def approach(
        self, route: Route, has_route: bool, position: Array, stop: Array, world: Surveyed
    ) -> None:
        """Sets `over` when it is time to go down."""
        now_s, place = world.settled.time_s, route.points[-1]
        in_place = math.dist(position, place) < 0.15 and math.dist(stop[:2], place[:2]) < 0.1
        sank = position[2] < world.settled.low[2] - 0.15  # barely lifted, or too weak to stay up
        if (route.arrives and in_place) or sank:
            over = stop if sank else place
            self.over = over if is_clear_below(over, world) else None
        if position[2] < self._lowest[0] - 0.2:
            self._lowest = (position[2], now_s)
        self._routeless_since_s = math.inf if has_route else min(self._routeless_since_s, now_s)
        hopeless = (
            now_s - self._routeless_since_s > NO_PLACE_S or now_s - self._lowest[1] > PATIENCE_S
        )
        if hopeless and self.over is None and _is_flat_below(stop, world):
            # Hovering until the battery is empty ends worse. It may be the ground, as an obstacle.
            self.over, self.onto_obstacle = stop, True
            self._journal.warn("there is no clear floor within reach; landing on what is below")


def is_clear_below(over: Array, world: Surveyed) -> bool:
    """Now and for as long as going down takes, so that nothing rolls in under the vehicle."""
    space = world.whole
    points = np.tile(over, (2 * len(COLUMN_AHEAD_S), 1))
    points[:, 2] = np.repeat([space.low[2], space.low[2] - space.clearance_m], len(COLUMN_AHEAD_S))
    times_s = space.time_s + np.tile(COLUMN_AHEAD_S, 2)
    return bool(space.scene.measure(points, times_s, space.clearance_m - 0.03).obstacle.max() < 0)


def _is_flat_below(over: Array, world: Surveyed) -> bool:
    space = world.whole
    column = np.linspace(over, (over[0], over[1], space.low[2] - space.clearance_m), 100)
    nearest = space.scene.measure(column, space.time_s, space.clearance_m - 0.03)
    touching = np.flatnonzero(nearest.obstacle >= 0)
    if not len(touching):
        return True
    obstacle = space.scene.obstacles[nearest.obstacle[touching[0]]]
    return bool(nearest.normal[touching[0], 2] > FLAT and obstacle.speed_m_s == 0.0)
