"""The free space round some routes, as a fine graph of points."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.space import BUFFER_M, Space

Indices = NDArray[Any]

PER_SPACING = 3  # The lattice has this many points to the distance between two vehicles.
TALLEST = 2.0  # With much downwash, it still has a layer at this many times its width.
MAX_BLOCKS = 3000  # This bounds time and memory. A block has 27 points.
NUDGES = (0.7, 0.5, 0.35, 0.25, 0.15, 0.1)
"""Points near a wall are nudged by these shares of the lattice, so that narrow gaps get some."""
GRAZING_M = 0.75 * BUFFER_M  # A line between two free points may cut a corner by this much.
DISCOMFORT_COST = 1.5
_BLOCK = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


class FreeSpace(NamedTuple):
    """Free points with their spare clearance, and the cost of the line between near ones."""

    space: Space
    comfort_m: float
    level_m: float
    points: Array
    spare_m: Array
    costs: Any


def spare_of(space: Space, points: Array, most_m: float) -> Array:
    found = space.scene.measure(points, space.time_s, space.clearance_m + most_m)
    return found.distance_m.reshape(points.shape[:-1]) - space.clearance_m


def free_space(
    space: Space, around: Array, reach_m: float, spacing_m: Array, level_m: float, comfort_m: float
) -> FreeSpace:
    """Samples it within `reach_m` of the points `around`, with a layer at the height `level_m`."""
    pitch_m = np.minimum(spacing_m, TALLEST * spacing_m[0]) / PER_SPACING
    lattice = _lattice(space, around, reach_m, pitch_m, level_m)
    nudged = [_nudged(space, lattice, wanted_m, pitch_m[0]) for wanted_m in (comfort_m, 0.01)]
    points = np.vstack([lattice, *nudged])
    spare_m = spare_of(space, points, spacing_m[0])
    points, spare_m = points[spare_m >= 0], spare_m[spare_m >= 0]
    cells = np.round((points - around[0]) / pitch_m * PER_SPACING) @ (1, 2**17, 2**34)
    distinct = np.sort(np.unique(cells, return_index=True)[1])
    points, spare_m = points[distinct], spare_m[distinct]

    ends = KDTree(points / pitch_m).query_pairs(1.5, output_type="ndarray")
    lengths_m = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    least_m = spare_m[ends].min(axis=1)
    doubtful = np.flatnonzero(least_m < lengths_m / 2)
    middle_m = spare_of(space, points[ends[doubtful]].mean(axis=1), comfort_m)
    least_m[doubtful] = np.minimum(least_m[doubtful], middle_m)
    costs = lengths_m * (1 + DISCOMFORT_COST * np.maximum(1 - least_m / comfort_m, 0.0))
    kept = least_m > -GRAZING_M
    graph = csr_matrix((costs[kept], ends[kept].T), shape=(len(points), len(points)))
    return FreeSpace(space, comfort_m, level_m, points, spare_m, graph + graph.T)


def _lattice(space: Space, around: Array, reach_m: float, pitch_m: Array, level_m: float) -> Array:
    block_m, origin = 3 * pitch_m, np.array([*around[0, :2], level_m])
    around = np.clip(around, space.low, space.high)
    low = np.maximum(around.min(axis=0) - reach_m, space.low - pitch_m / 2)
    high = np.minimum(around.max(axis=0) + reach_m, space.high + pitch_m / 2)
    first, last, seeds = (np.round((x - origin) / block_m).astype(int) for x in (low, high, around))
    is_elsewhere = np.ones(last - first + 1, bool)
    is_elsewhere[tuple((seeds - first).T)] = False
    away_m = np.asarray(distance_transform_edt(is_elsewhere, sampling=block_m))
    blocks = np.argwhere(away_m <= reach_m)
    blocks = blocks[np.argsort(away_m[tuple(blocks.T)], kind="stable")[:MAX_BLOCKS]]
    points = origin + (3 * (blocks + first)[:, None] + _BLOCK).reshape(-1, 3) * pitch_m
    return np.asarray(np.clip(points, space.low, space.high))


def _nudged(space: Space, points: Array, wanted_m: float, pitch_m: float) -> Array:
    """Those points that lack `wanted_m` of spare clearance, moved to where they have more."""
    range_m = space.clearance_m + wanted_m
    distances_m = space.scene.measure(points, space.time_s, range_m).distance_m
    points = points[(distances_m > max(space.clearance_m - pitch_m, 0.0)) & (distances_m < range_m)]
    best, best_m = points.copy(), np.zeros(len(points))
    for share in (*NUDGES, 0.0):
        found = space.scene.measure(points, space.time_s, range_m)
        is_better = found.distance_m > best_m
        best[is_better], best_m[is_better] = points[is_better], found.distance_m[is_better]
        steps_m = np.minimum(range_m - found.distance_m, share * pitch_m)
        points = np.clip(points + steps_m[:, None] * found.normal, space.low, space.high)
    return best
