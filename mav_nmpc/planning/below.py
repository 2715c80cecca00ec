"""What lies below a vehicle that wants to come down."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.space import Space

COLUMN_AHEAD_S = np.arange(0.0, 2.0, 0.1)  # The way down must stay clear while it is flown.
COLUMN_SLACK_M = 0.03  # With this slack, what is merely beside the way down does not block it.
COLUMN_POINTS = 100  # A surface below is looked for at this many heights.
PATCH_CLEARANCES, PATCH_ROUGHNESS_M = 2.0, 0.08
"""A surface must be level for this many clearances around, which an edge, a ball or a head is not.
"""
ROOM_M = 0.1  # A step aside gains this to spare, so that noise does not block the place again.
STEPS_ASIDE_M = np.arange(0.15, 1.0, 0.15)
_ANGLES = np.arange(8) * math.tau / 8
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])

Exemption = Callable[[Obstacle], bool]
"""Tells the obstacles that a descent no longer avoids."""


class Surface(NamedTuple):
    """An obstacle whose clearance begins `drop_m` below the vehicle.

    It `bears` the vehicle if it is flat and part of the map.
    """

    drop_m: float
    obstacle: Obstacle
    bears: bool


def the_map(obstacle: Obstacle) -> bool:
    return obstacle.is_mapped


def only(surface: Surface) -> Exemption:
    return lambda obstacle: obstacle.id == surface.obstacle.id


def without(is_exempt: Exemption | None, space: Space) -> Space:
    if is_exempt is None:
        return space
    others = [obstacle for obstacle in space.scene.obstacles if not is_exempt(obstacle)]
    return replace(space, scene=Scene(others, space.scene.corner_points))


def is_clear_below(over: Array, space: Space) -> bool:
    """Checks the floor there now and for as long as it takes, in case something moves in."""
    points = np.tile(over, (2 * len(COLUMN_AHEAD_S), 1))
    heights_m = min(space.low[2], over[2]), space.low[2] - space.clearance_m
    points[:, 2] = np.repeat(heights_m, len(COLUMN_AHEAD_S))
    times_s = space.time_s + np.tile(COLUMN_AHEAD_S, 2)
    nearest = space.scene.measure(points, times_s, space.clearance_m - COLUMN_SLACK_M)
    return bool(nearest.obstacle.max() < 0)


def is_open_below(point: Array, space: Space) -> bool:
    return is_clear_below(point, space) and surface_below(point, space) is None


def way_through_map(point: Array, space: Space) -> Array | None:
    """The nearest place with nothing but the map below it.

    The step aside to it keeps clear of the map too, since the wall of a narrow room may be real.
    """
    bodies = without(the_map, space)
    if is_open_below(point, bodies):
        return point
    bodies = replace(bodies, clearance_m=bodies.clearance_m + ROOM_M)
    is_free = np.full(len(_RING), True)
    least_m = min(space.spare(point)[0], 0.0) - COLUMN_SLACK_M
    for aside_m in STEPS_ASIDE_M:
        places = point + aside_m * _RING
        is_inside = ((space.low <= places) & (places <= space.high))[:, :2].all(axis=1)
        is_free &= is_inside & (space.spare(places) >= least_m)
        if (
            found := next((p for p in places[is_free] if is_open_below(p, bodies)), None)
        ) is not None:
            return np.asarray(found)
    return None


def surface_below(point: Array, space: Space, depth_m: float | None = None) -> Surface | None:
    """The first obstacle within that depth, or else between the point and the floor."""
    if depth_m is None:
        depth_m = point[2] - space.low[2] + space.clearance_m
    drops_m = np.linspace(0.0, depth_m, COLUMN_POINTS)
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
    return Surface(float(drops_m[first]), obstacle, bool(is_flat and obstacle.is_mapped))
