"""Chooses the side on which to pass each obstacle, so that a fast vehicle has the gentlest bends.

The shortest way through scattered obstacles is a zigzag, and smoothing cannot take it to the other
side of one. So this searches a lattice of stations and sideways offsets, by dynamic programming.
"""

import math
from collections.abc import Callable

import numpy as np

from mav_nmpc.common.vectors import Array

STATION_M, SAMPLES = 2.0, 5  # Stations are this far apart, and an edge is sampled so many times.
LEAST_STATIONS, MOST_STATIONS = 3, 14
OFFSET_M, MOST_OFFSETS = 0.125, 32  # A station has this many offsets to each side.
MOST_STEPS = 12  # An edge goes sideways by at most so many offsets.
BENDING_M = 40.0  # This weighs the integral of the squared curvature.
LENGTH_PER_M = 0.3

_OFFSETS = np.arange(-MOST_OFFSETS, MOST_OFFSETS + 1)
_STEPS = np.arange(-MOST_STEPS, MOST_STEPS + 1)
_SHARES = np.arange(1, SAMPLES + 1) / SAMPLES


def gentlest_line(points: Array, cost_per_m: Callable[[Array], Array]) -> Array | None:
    """A way that sets out as `points` do, climbs evenly, and joins them again.

    `cost_per_m` is given rows of places that run across the way. The result is None if the points
    do not lead mostly one way over the ground, or if no way has a finite cost.
    """
    away_m = np.linalg.norm(points[:, :2] - points[0, :2], axis=1)
    last = int(np.argmax(away_m >= min(MOST_STATIONS * STATION_M, away_m.max())))
    stations = round(away_m[last] / STATION_M)
    if stations < LEAST_STATIONS:
        return None
    ahead = (points[last, :2] - points[0, :2]) / away_m[last]
    left = np.array([-ahead[1], ahead[0]])
    along_m, aside_m = np.array([ahead, left]) @ (points[: last + 1, :2] - points[0, :2]).T
    if np.diff(along_m).min() <= 0.0:
        return None

    rows_m = np.linspace(0.0, away_m[last], stations * SAMPLES + 1)[1:]
    grid = np.empty((len(rows_m), len(_OFFSETS), 3))
    grid[..., :2] = points[0, :2] + rows_m[:, None, None] * ahead
    grid[..., :2] += OFFSET_M * _OFFSETS[:, None] * left
    grid[..., 2] = np.interp(rows_m, along_m[[0, -1]], points[[0, last], 2])[:, None]
    costs = rows_m[0] * cost_per_m(grid).reshape(stations, SAMPLES, -1)
    columns = _cheapest(costs, SAMPLES * rows_m[0], first_slope=aside_m[1] / along_m[1])
    if columns is None:
        return None
    corners = grid[SAMPLES - 1 :: SAMPLES][np.arange(stations), columns]
    return np.vstack([points[:2], corners, points[last + 1 :]])


def _cheapest(costs: Array, station_m: float, first_slope: float) -> list[int] | None:
    """The column at each station, from the middle one and back to it.

    A state is a column and the step that has led to it, so that a bend has a cost.
    """
    angles = np.arctan(_STEPS * OFFSET_M / station_m)
    stretches = 1 / np.cos(angles)
    bending = BENDING_M * (angles[:, None] - angles) ** 2 / station_m
    columns = np.arange(len(_OFFSETS))[:, None]
    origins = columns - _STEPS
    is_inside = (origins >= 0) & (origins < len(_OFFSETS))
    origins = origins.clip(0, len(_OFFSETS) - 1)
    sampled = np.rint(origins + _SHARES[:, None, None] * (columns - origins)).astype(int)

    # The first bend has only half a station to be made in.
    leaving = np.full(origins.shape, math.inf)
    leaving[MOST_OFFSETS] = 2 * BENDING_M * (angles - math.atan(first_slope)) ** 2 / station_m
    best_steps = []
    for rows in costs:
        edges = rows[np.arange(SAMPLES)[:, None, None], sampled].sum(axis=0)
        edges = stretches * (edges + LENGTH_PER_M * station_m)
        arriving = np.where(is_inside, np.take_along_axis(leaving, origins, 0) + edges, math.inf)
        turning = arriving[:, None, :] + bending
        leaving = turning.min(axis=2)
        best_steps.append(turning.argmin(axis=2))

    if not np.isfinite(arriving[MOST_OFFSETS].min()):
        return None
    found = [MOST_OFFSETS]
    step = int(arriving[MOST_OFFSETS].argmin())
    for steps in best_steps[-2::-1]:
        found.append(found[-1] - int(_STEPS[step]))
        step = int(steps[found[-1], step])
    return found[::-1]
