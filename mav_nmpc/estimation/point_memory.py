"""The points that a range sensor has seen of late, thinned to one per voxel."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from mav_nmpc.config import Config
from mav_nmpc.solver.field import Cloud
from mav_nmpc.vectors import Array

VOXEL_M = 0.05
FLOOR_M = 0.08  # points this near the floor are the floor, on which the vehicle must land
MAX_POINTS = 200_000
FARTHEST_M = 1e6


@dataclass(frozen=True)
class PointMemory:
    """It keeps those beyond the arena too, as far as there is room: the arena can grow."""

    kept: Array = field(default_factory=lambda: np.empty((0, 3)))
    seen_s: Array = field(default_factory=lambda: np.empty(0))
    points: Array = field(default_factory=lambda: np.empty((0, 3)))  # those in the arena
    cloud: Cloud | None = None

    def with_scans(
        self, scans: list[tuple[float, Array]], config: Config, own_balls: Array
    ) -> "PointMemory":
        """Points age by the newest scan's time, so a sensor that goes silent erases nothing."""
        radius_m = config.vehicle.radius
        fresh = [(time_s, _usable(scan, own_balls, radius_m)) for time_s, scan in reversed(scans)]
        young = self.seen_s > (scans[-1][0] if scans else -np.inf) - config.points.memory
        points = np.vstack([*(points for _, points in fresh), self.kept[young]])
        seen_s = np.concatenate(
            [*(np.full(len(points), time_s) for time_s, points in fresh), self.seen_s[young]]
        )
        newest = np.sort(np.unique(_voxel_keys(points), return_index=True)[1])
        low, high = np.add(config.arena.min, (0.0, 0.0, FLOOR_M)), config.arena.max
        inside = _in_box(points, low, high)[newest]
        order = np.concatenate([newest[inside], newest[~inside]])[:MAX_POINTS]
        kept = points[order]
        points = kept[: np.count_nonzero(inside)]
        return PointMemory(kept, seen_s[order], points, Cloud.of(points) if len(points) else None)


def _usable(points: Array, own_balls: Array, radius_m: float) -> Array:
    """A sensor may see the propellers and legs."""
    points = np.asarray(points, dtype=float).reshape(-1, 3)
    usable = _in_box(points, -FARTHEST_M, FARTHEST_M)  # NaNs fail this too
    low, high = own_balls.min(axis=0) - radius_m, own_balls.max(axis=0) + radius_m
    near = np.flatnonzero(_in_box(points, low, high))
    usable[near] = KDTree(own_balls).query(points[near])[0] > radius_m
    return points[usable]


def _in_box(points: Array, low: ArrayLike, high: ArrayLike) -> NDArray[np.bool_]:
    return np.asarray(np.all(np.greater(points, low) & np.less_equal(points, high), axis=1))


def _voxel_keys(points: Array) -> NDArray[np.int64]:
    voxels = np.floor(points / VOXEL_M).astype(np.int64) & (2**21 - 1)
    return np.asarray(voxels[:, 0] << 42 | voxels[:, 1] << 21 | voxels[:, 2])
