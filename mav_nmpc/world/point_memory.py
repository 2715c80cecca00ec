"""Clouds that do not tell where their sensor was, such as maps, thinned to one point per voxel."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.config.schema import Arena
from mav_nmpc.obstacles.map_file import FLOOR_M
from mav_nmpc.solver.field import Cloud
from mav_nmpc.world.company import is_in_balls

VOXEL_M = 0.05  # One point is kept in each cube of this size, which is small beside the clearance.
MAX_POINTS = 2_000_000  # This bounds the memory, and the time that it takes to index the points.
KEY_BITS = 21  # Three voxel indices of this size fit in one 64-bit key.

Scan = tuple[float, Array]  # A scan is its time and its points.


@dataclass(frozen=True)
class PointMemory:
    """The remembered points, newest first, and the `cloud` that the solver measures them in.

    `beyond` keeps recent points outside the arena, in case the arena is enlarged in flight.
    """

    arena: Arena
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    seen_s: Array = field(default_factory=lambda: np.empty(0))
    cloud: Cloud | None = None
    beyond: tuple[Scan, ...] = ()
    left_out: int = 0  # These are the oldest, for which there was no room.

    def with_scans(self, scans: list[Scan], config: Config, vehicles: Array) -> "PointMemory":
        """Points age by the newest scan's time, so a sensor that goes silent erases nothing.

        A sensor may see this vehicle and its peers, so points in the balls `vehicles` are dropped.
        """
        arena = config.arena
        oldest_s = scans[-1][0] - config.points.memory if scans else -np.inf
        arrived = [(time_s, scan[~is_in_balls(scan, vehicles)]) for time_s, scan in reversed(scans)]
        set_aside = [scan for scan in self.beyond if scan[0] > oldest_s]
        if arena != self.arena:
            arrived, set_aside = arrived + set_aside, []
        fresh, beyond = [], []
        for time_s, points in arrived:
            inside = _in_box(points, np.add(arena.min, (0.0, 0.0, FLOOR_M)), arena.max)
            fresh.append((time_s, points[inside]))
            beyond.append((time_s, points[~inside]))

        kept = self.seen_s > oldest_s
        points = np.vstack([*(points for _, points in fresh), self.points[kept]])
        fresh_s = (np.full(len(points), time_s) for time_s, points in fresh)
        seen_s = np.concatenate([*fresh_s, self.seen_s[kept]])
        newest = np.sort(np.unique(_voxel_keys(points), return_index=True)[1])
        newest, left_out = newest[:MAX_POINTS], max(len(newest) - MAX_POINTS, 0)
        points = points[newest]
        cloud = Cloud.of(points) if len(points) else None
        return PointMemory(
            arena, points, seen_s[newest], cloud, _first_few(beyond + set_aside), left_out
        )


def _first_few(scans: list[Scan]) -> tuple[Scan, ...]:
    few, count = [], 0
    for time_s, points in scans:
        if len(points) and count < MAX_POINTS:
            few.append((time_s, points))
            count += len(points)
    return tuple(few)


def _in_box(points: Array, low: ArrayLike, high: ArrayLike) -> NDArray[np.bool_]:
    """Tells which points are inside. A point with a NaN never is."""
    return np.asarray(np.all(np.greater(points, low) & np.less_equal(points, high), axis=1))


def _voxel_keys(points: Array) -> NDArray[np.int64]:
    voxels = np.floor(points / VOXEL_M).astype(np.int64) & (2**KEY_BITS - 1)
    return np.asarray(voxels[:, 0] << 2 * KEY_BITS | voxels[:, 1] << KEY_BITS | voxels[:, 2])
