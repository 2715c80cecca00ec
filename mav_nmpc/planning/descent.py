"""The ways down: a landing on a clear place, and the descent with no mocap."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.route import Route
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.space import Survey

APPROACH_M_S, TOUCHDOWN_M_S = 0.8, 0.3  # The second is gentle enough to meet a surface with.
SLOW_HEIGHT_M, SLOW_DEPTH_M = 0.4, 0.1
"""It is slow from this far above to this far below the height where it last stood, as on a table.
"""
COLUMN_AHEAD_S = np.arange(0.0, 2.0, 0.1)  # The way down must stay clear while it is flown.
COLUMN_SLACK_M, COLUMN_POINTS = 0.03, 100
"""With this slack, what is merely beside the way down does not block it. A surface below is looked
for at this many heights.
"""
IN_PLACE_M, STOPS_IN_PLACE_M = 0.15, 0.1  # It goes down once it is, and would stop, this near.
SANK_M = 0.15  # A vehicle this far below the lowest flying height barely lifted, or cannot stay up.
NO_PLACE_S, PATIENCE_S, PROGRESS_M = 2.0, 15.0, 0.2
"""It stops looking for clear floor after this long with no route, or with less progress than this.
"""
BLIND_ROOM_M, BLIND_M_S = (1.0, 3.5), (0.6, 1.5)  # With more room below, it sinks faster.
SUNK_PER_S = 0.3  # One that is really 1 m higher than it thinks then lands 0.3 m/s faster.
COMMIT_DROP_M, COMMIT_ASIDE_M = 1.0, 0.3
"""A blind vehicle chooses the surface below once it is this low, and has all but stopped over it.
"""
PATCH_CLEARANCES, PATCH_ROUGHNESS_M = 2.0, 0.08
"""A surface must be level for this many clearances around, which an edge, a ball or a head is not.
"""
_ANGLES = np.arange(8) * math.tau / 8
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])


class _Surface(NamedTuple):
    """An obstacle whose clearance begins `drop_m` below the vehicle.

    It `bears` the vehicle if it is flat and fixed. A tracked or detected one may be a person.
    """

    drop_m: float
    id: int
    bears: bool


class BlindDescent:
    """Goes straight down with no mocap, fast while high up because dead reckoning drifts."""

    def __init__(self, over: Array, rest_height_m: float | None) -> None:
        self.over = over
        self.onto_id: int | None = None
        self._rest_height_m = -math.inf
        if rest_height_m is not None and rest_height_m < over[2] + SLOW_HEIGHT_M:
            self._rest_height_m = rest_height_m
        self._least_room_m = math.inf

    def update(self, position: Array, floor_m: float, world: Survey) -> float:
        """Returns the speed at which to sink. It never rises again once it has fallen."""
        room_m = position[2] - max(floor_m, self._rest_height_m)
        if below := _surface_below(position, BLIND_ROOM_M[-1], world):
            room_m = min(room_m, below.drop_m)
            has_stopped = math.dist(position[:2], self.over[:2]) < COMMIT_ASIDE_M
            if below.bears and below.drop_m < COMMIT_DROP_M and has_stopped:
                self.onto_id = below.id  # Otherwise it would hover above it, and drift.
        self._least_room_m = min(self._least_room_m, room_m)
        # Dead reckoning that sinks through the floor has a false speed, as large as the one that
        # was asked for. Only a higher one makes the vehicle put its weight on the floor.
        sunk_m = max(min(floor_m, self.over[2]) - position[2], 0.0)
        return float(np.interp(self._least_room_m, BLIND_ROOM_M, BLIND_M_S) + SUNK_PER_S * sunk_m)


class Landing:
    """Follows a route to a clear place, and then goes straight down while that stays clear."""

    def __init__(self, journal: Journal, rest_height_m: float | None) -> None:
        self.over: Array | None = None  # This is set when it starts to go straight down.
        self.onto_id: int | None = None
        self.rest_height_m = rest_height_m
        self._journal = journal
        self._progress = (math.inf, 0.0)  # This is the least distance left so far, and its time.
        self._routeless, self._stopped_at_m = Stopwatch(), math.inf

    def speed_m_s(self, position: Array, route: Route) -> float:
        rest_m = self.rest_height_m
        descends = route.left_m < 2 * abs(position[2] - route.points[-1, 2])
        near_rest = rest_m is not None and -SLOW_DEPTH_M < position[2] - rest_m < SLOW_HEIGHT_M
        return TOUCHDOWN_M_S if near_rest and descends else APPROACH_M_S

    def has_met_ground(self, state: Array, floor_m: float) -> bool:
        """It is as low as it last stood, and has stopped sinking there."""
        rest_m = floor_m if self.rest_height_m is None else self.rest_height_m
        if state[2] < rest_m + SLOW_DEPTH_M and state[5] > -TOUCHDOWN_M_S / 2:
            self._stopped_at_m = state[2]
        return bool(abs(state[2] - self._stopped_at_m) < SANK_M)

    def approach(
        self, route: Route, has_route: bool, position: Array, stop: Array, world: Survey
    ) -> None:
        """Sets `over` when it is time to go down."""
        now_s, place = world.settled.time_s, route.points[-1]
        is_near = math.dist(position, place) < IN_PLACE_M
        in_place = is_near and math.dist(stop[:2], place[:2]) < STOPS_IN_PLACE_M
        sank = position[2] < world.settled.low[2] - SANK_M
        if (route.arrives and in_place) or sank:
            over = stop if sank else place
            self.over = over if is_clear_below(over, world) else None
        if (left_m := position[2] + route.left_m) < self._progress[0] - PROGRESS_M:
            self._progress = (left_m, now_s)
        routeless_s = self._routeless.held_s(not has_route, now_s)
        stuck = routeless_s > NO_PLACE_S or now_s - self._progress[1] > PATIENCE_S
        if stuck and self.over is None:
            # Hovering until the battery is empty is worse, and the obstacle may be the ground.
            depth_m = stop[2] - world.whole.low[2] + world.whole.clearance_m
            below = _surface_below(stop, depth_m, world)
            onto_id = below.id if below and below.bears else None
            if is_clear_below(stop, without(onto_id, world)):
                self.over, self.onto_id = stop, onto_id
                message = "there is no clear floor within reach; landing on what is below"
                self._journal.say(now_s, message, logging.WARNING)


def without(obstacle_id: int | None, world: Survey) -> Survey:
    if obstacle_id is None:
        return world
    scene = world.whole.scene
    others = [obstacle for obstacle in scene.obstacles if obstacle.id != obstacle_id]
    return world._replace(whole=replace(world.whole, scene=Scene(others, scene.corner_points)))


def is_clear_below(over: Array, world: Survey) -> bool:
    """Checks the way down now and for as long as it takes, in case something moves in."""
    space = world.whole
    points = np.tile(over, (2 * len(COLUMN_AHEAD_S), 1))
    heights_m = min(space.low[2], over[2]), space.low[2] - space.clearance_m
    points[:, 2] = np.repeat(heights_m, len(COLUMN_AHEAD_S))
    times_s = space.time_s + np.tile(COLUMN_AHEAD_S, 2)
    nearest = space.scene.measure(points, times_s, space.clearance_m - COLUMN_SLACK_M)
    return bool(nearest.obstacle.max() < 0)


def _surface_below(point: Array, depth_m: float, world: Survey) -> _Surface | None:
    space, drops_m = world.whole, np.linspace(0.0, depth_m, COLUMN_POINTS)
    column = point - np.outer(drops_m, (0.0, 0.0, 1.0))
    nearest = space.scene.measure(column, space.time_s, space.clearance_m - COLUMN_SLACK_M)
    touching = np.flatnonzero(nearest.obstacle >= 0)
    if not len(touching):
        return None
    first = touching[0]
    obstacle: Obstacle = space.scene.obstacles[nearest.obstacle[first]]
    around = column[first] + PATCH_CLEARANCES * space.clearance_m * _RING
    alone = Scene([obstacle], space.scene.corner_points)
    patch_m = alone.measure(around, space.time_s, 2 * space.clearance_m).distance_m
    is_flat = np.abs(patch_m - nearest.distance_m[first]).max() < PATCH_ROUGHNESS_M
    is_fixed = obstacle.path is None and not obstacle.epoch_s and not obstacle.speed_m_s
    return _Surface(float(drops_m[first]), obstacle.id, bool(is_flat and is_fixed))
