"""The points that a range sensor has seen of late, thinned to one per voxel."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.config import Config
from mav_nmpc.solver.field import Cloud
from mav_nmpc.vectors import Array, Vector3

VOXEL_M = 0.05
FLOOR_M = 0.08  # points this near the floor are the floor, on which the vehicle must land
MAX_POINTS = 200_000


@dataclass(frozen=True)
class PointMemory:
    points: Array = field(default_factory=lambda: np.empty((0, 3)))  # the newest first
    seen_s: Array = field(default_factory=lambda: np.empty(0))
    cloud: Cloud | None = None

    def with_scans(
        self, scans: list[tuple[float, Array]], config: Config, vehicle: Vector3 | None
    ) -> "PointMemory":
        """Points age by the newest scan's time, so a sensor that goes silent erases nothing."""
        fresh = [(time_s, _usable(points, config, vehicle)) for time_s, points in reversed(scans)]
        kept = self.seen_s > scans[-1][0] - config.points.memory
        points = np.vstack([*(points for _, points in fresh), self.points[kept]])
        seen_s = np.concatenate(
            [*(np.full(len(points), time_s) for time_s, points in fresh), self.seen_s[kept]]
        )
        newest = np.sort(np.unique(_voxel_keys(points), return_index=True)[1])[:MAX_POINTS]
        points = points[newest]
        return PointMemory(points, seen_s[newest], Cloud.of(points) if len(points) else None)


def _usable(points: Array, config: Config, vehicle: Vector3 | None) -> Array:
    points = np.asarray(points, dtype=float).reshape(-1, 3)
    low, high = np.add(config.arena.min, (0.0, 0.0, FLOOR_M)), config.arena.max
    points = points[np.all((points > low) & (points <= high), axis=1)]  # NaNs fail this too
    if vehicle is None:
        return points
    # A sensor may see the propellers and legs.
    return np.asarray(points[np.sum((points - vehicle) ** 2, axis=1) > config.vehicle.radius**2])


def _voxel_keys(points: Array) -> NDArray[np.int64]:
    voxels = np.floor(points / VOXEL_M).astype(np.int64) & (2**21 - 1)
    return np.asarray(voxels[:, 0] << 42 | voxels[:, 1] << 21 | voxels[:, 2])
