"""The ways down: a landing on a clear place, and the descent with no mocap."""

import math
from dataclasses import replace

import numpy as np

from mav_nmpc.guide.guide import Surveyed
from mav_nmpc.guide.route import Route
from mav_nmpc.journal import Journal
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.vectors import Array

APPROACH_M_S = 0.8
TOUCHDOWN_M_S = 0.3
SLOW_HEIGHT_M = 0.4  # over the surface that the vehicle last stood on, which may be a table
COLUMN_AHEAD_S = np.arange(0.0, 2.0, 0.1)
NO_PLACE_S = 2.0
PATIENCE_S = 15.0  # with no progress
BLIND_ROOM_M, BLIND_M_S = (2.0, 3.5), (0.6, 1.5)  # above the highest surface that is known
FLAT = 0.9  # the upward share of a surface's normal


class BlindDescent:
    """Dead reckoning drifts with the square of the time, so it is quick while it is high up."""

    def __init__(self, over: Array, rest_height_m: float | None) -> None:
        self.over = over
        self._rest_height_m = -math.inf
        if rest_height_m is not None and rest_height_m < over[2] + SLOW_HEIGHT_M:
            self._rest_height_m = rest_height_m
        self._least_room_m = math.inf

    def speed_m_s(self, height_m: float, floor_m: float, world: Surveyed) -> float:
        """Never rises: to slow down again after a touchdown that was not felt is to take off."""
        space = world.whole
        drops_m = np.linspace(0.0, BLIND_ROOM_M[-1], 71)
        column = np.array([*self.over[:2], height_m]) - np.outer(drops_m, (0.0, 0.0, 1.0))
        nearest = space.scene.measure(column, space.time_s, space.clearance_m - 0.03)
        self._least_room_m = min(
            self._least_room_m,
            height_m - max(floor_m, self._rest_height_m),
            drops_m[nearest.obstacle >= 0].min(initial=math.inf),
        )
        return float(np.interp(self._least_room_m, BLIND_ROOM_M, BLIND_M_S))


class Landing:
    """Along a route to a clear place, then straight down for as long as it stays clear."""

    def __init__(self, journal: Journal, rest_height_m: float | None) -> None:
        self.over: Array | None = None  # where it goes straight down, once it does
        self.rest_height_m = rest_height_m
        self._journal = journal
        self._onto_id: int | None = None
        self._progress = (math.inf, 0.0)  # the least distance left so far, and when that was
        self._routeless_since_s = math.inf

    def speed_m_s(self, position: Array, route: Route) -> float:
        rest_m, descends = (
            self.rest_height_m,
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
        if (left_m := position[2] + route.left_m) < self._progress[0] - 0.2:
            self._progress = (left_m, now_s)
        self._routeless_since_s = math.inf if has_route else min(self._routeless_since_s, now_s)
        stuck = (
            now_s - self._routeless_since_s > NO_PLACE_S or now_s - self._progress[1] > PATIENCE_S
        )
        if stuck and self.over is None:
            # Hovering until the battery is empty ends worse. It may be the ground, as an obstacle.
            self._onto_id = _flat_obstacle_below(stop, world)
            self.over = stop if is_clear_below(stop, self.seen(world)) else None
            if self.over is None:
                self._onto_id = None
            else:
                self._journal.warn("there is no clear floor within reach; landing on what is below")

    def seen(self, world: Surveyed) -> Surveyed:
        """The world without the obstacle that it lands on."""
        if self._onto_id is None:
            return world
        scene = world.whole.scene
        others = [obstacle for obstacle in scene.obstacles if obstacle.id != self._onto_id]
        return world._replace(whole=replace(world.whole, scene=Scene(others, scene.corner_points)))


def is_clear_below(over: Array, world: Surveyed) -> bool:
    """Now and for as long as going down takes, so that nothing rolls in under the vehicle."""
    space = world.whole
    points = np.tile(over, (2 * len(COLUMN_AHEAD_S), 1))
    points[:, 2] = np.repeat([space.low[2], space.low[2] - space.clearance_m], len(COLUMN_AHEAD_S))
    times_s = space.time_s + np.tile(COLUMN_AHEAD_S, 2)
    return bool(space.scene.measure(points, times_s, space.clearance_m - 0.03).obstacle.max() < 0)


def _flat_obstacle_below(over: Array, world: Surveyed) -> int | None:
    """Its id. Never one that is tracked or reported, which may be a person or a vehicle."""
    space = world.whole
    column = np.linspace(over, (over[0], over[1], space.low[2] - space.clearance_m), 100)
    nearest = space.scene.measure(column, space.time_s, space.clearance_m - 0.03)
    touching = np.flatnonzero(nearest.obstacle >= 0)
    if not len(touching) or nearest.normal[touching[0], 2] < FLAT:
        return None
    obstacle: Obstacle = space.scene.obstacles[nearest.obstacle[touching[0]]]
    is_fixed = obstacle.path is None and not obstacle.epoch_s and not obstacle.speed_m_s
    return obstacle.id if is_fixed else None
