"""The map from the sensors on board: voxels with the evidence for them, and views of free space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Arena
from mav_nmpc.obstacles.map_file import FLOOR_M
from mav_nmpc.solver.binding import core, ffi
from mav_nmpc.solver.field import Cloud
from mav_nmpc.world import view
from mav_nmpc.world.company import is_in_balls
from mav_nmpc.world.point_memory import VOXEL_M
from mav_nmpc.world.view import Floats, View

VOXEL = np.dtype([("key", np.uint64), ("point", float, 3), ("evidence", np.int64)])
MAX_VOXELS, KEPT_SHARE = 400_000, 0.8  # Past the first, the farthest are forgotten.
FLOOR_SLOPE = 0.01  # An error of attitude lifts the floor by up to this share of its range.
UPRIGHT_RAD = 3 * view.PIXEL_RAD  # This much higher, a ray would miss the floor by far.
BEYOND_ARENA_M = 1.0
SUPPORT_SHARE, LEAST_SUPPORT = 1 / 8, 2
"""A return is sure if this share of the returns around it could be of the same surface."""
LONE_SCANS, LONE_REPEATS, LONE_M = 5, 2, 0.06
"""One that stands alone counts if, of this many scans before, so many had one this near to it."""
RECENT_VIEWS, KEPT_VIEWS, MOVED_M, TURNED_RAD = 4, 128, 0.4, 0.12
"""The last few views are kept, and of older ones those that differ by this much."""

Voxels = NDArray[np.void]


@dataclass(frozen=True)
class Occupancy:
    """Never changes, so a thread may make the next one while this one is in use.

    Views come newest first. `cloud` is brought up to date by `indexed`.
    """

    voxels: Voxels = field(default_factory=lambda: np.empty(0, VOXEL))
    cloud: Cloud | None = None
    recent: tuple[View, ...] = ()
    kept: tuple[View, ...] = ()
    lone: tuple[Any, ...] = ()  # Each is a k-d tree.
    forgotten_beyond_m: float = math.inf

    @cached_property
    def native_views(self) -> Any:
        return ffi.new("nmpc_view[]", [each.native[0] for each in (*self.recent, *self.kept)])

    def near(self, origin: Array, within_m: float) -> Floats:
        """The offsets from a point to the voxels round it."""
        points = self.voxels["point"]
        points = points[is_in_balls(points, np.array([[*origin, within_m]]))]
        return np.asarray(points - origin, np.float32)

    def with_hits(self, hits: Voxels, seen: View, clears: bool) -> "Occupancy":
        """If it `clears`, the voxels that the view sees through lose evidence."""
        assert seen.image
        hits = hits.copy()
        lone = self._confirm(hits, seen.pose[:3, 3], seen.image.density)
        if not clears:
            nothing = np.zeros_like(seen.free)
            seen = View(seen.pose, nothing, seen.image._replace(depth=nothing))
        voxels = _merged(self.voxels, hits, seen)
        return replace(self, voxels=voxels, lone=(lone, *self.lone)[:LONE_SCANS])

    def with_view(self, seen: View) -> "Occupancy":
        seen = View(seen.pose, seen.free)
        kept = (seen, *self.kept)[:KEPT_VIEWS] if _differs(seen, self.kept) else self.kept
        return replace(self, recent=(seen, *self.recent)[:RECENT_VIEWS], kept=kept)

    def without(self, balls: Array) -> "Occupancy":
        if not len(balls):
            return self
        return replace(self, voxels=self.voxels[~is_in_balls(self.voxels["point"], balls)])

    def indexed(self, position: Array) -> "Occupancy":
        """A map that is too large forgets what is farthest from `position`."""
        voxels, limit_m = self.voxels, math.inf
        if len(voxels) > MAX_VOXELS:
            away_m = np.linalg.norm(voxels["point"] - position, axis=1)
            limit_m = float(np.quantile(away_m, KEPT_SHARE * MAX_VOXELS / len(away_m)))
            voxels = voxels[away_m < limit_m]
        cloud = Cloud.in_order(voxels["point"]) if len(voxels) else None
        return replace(self, voxels=voxels, cloud=cloud, forgotten_beyond_m=limit_m)

    def _confirm(self, hits: Voxels, origin: Array, density: float) -> Any:
        """Gives evidence to the lone returns that keep coming, as from a cable."""
        alone = np.flatnonzero(hits["evidence"] == 0)
        points = hits["point"][alone]
        spacing_m = np.linalg.norm(points - origin, axis=1) * view.PIXEL_RAD / math.sqrt(density)
        near_m = np.maximum(LONE_M, spacing_m / 2)
        bound_m = near_m.max(initial=0.0)
        found = [tree.query(points, distance_upper_bound=bound_m)[0] < near_m for tree in self.lone]
        hits["evidence"][alone] = core.NMPC_HIT * (np.sum(found, axis=0) >= LONE_REPEATS)
        return spatial.KDTree(points, balanced_tree=False)


def hits_of(seen: View, offsets: Floats, arena: Arena | None) -> Voxels:
    """The voxels that a scan has hit, with no evidence for a return that stands alone.

    With no `arena`, the floor and all that is beyond the walls count too.
    """
    assert seen.image
    native = ffi.new("nmpc_hit_rules *")
    native.low = [-math.inf] * 3
    native.high = [math.inf] * 3
    if arena:
        native.low = np.add(arena.min, (-BEYOND_ARENA_M, -BEYOND_ARENA_M, FLOOR_M)).tolist()
        native.high = np.add(arena.max, BEYOND_ARENA_M).tolist()
    gap = seen.image.gap_pixels
    native.floor_slope = FLOOR_SLOPE
    native.voxel_m = VOXEL_M
    native.reach = gap // 2
    native.support = max(round(SUPPORT_SHARE * seen.image.density * gap**2), LEAST_SUPPORT)
    hits = np.empty(len(offsets), VOXEL)
    count = core.nmpc_find_hits(
        seen.native, view.floats(offsets), len(offsets), native, _listed(hits)[0]
    )
    return hits[:count]


def without_warped_floor(hits: Voxels, seen: View, floor_m: float, warp_rad: float) -> Voxels:
    """Leaves out what a tilt of `warp_rad` may have lifted off the floor, but for the feet of
    things that go on upward.
    """
    points = hits["point"]
    ranges_m = np.linalg.norm(points - seen.pose[:3, 3], axis=1)
    lifted_m = floor_m + FLOOR_M + (FLOOR_SLOPE + warp_rad) * ranges_m
    is_kept = points[:, 2] > lifted_m
    low = np.flatnonzero(~is_kept)
    above = np.column_stack([points[low, :2], lifted_m[low] + UPRIGHT_RAD * ranges_m[low]])
    is_kept[low] = seen.confirms(above, np.full(len(low), VOXEL_M))
    return hits.compress(is_kept)


def _merged(voxels: Voxels, hits: Voxels, seen: View) -> Voxels:
    hits, merged = hits[np.argsort(hits["key"])], np.empty(len(hits) + len(voxels), VOXEL)
    count = core.nmpc_merge_scan(
        seen.native, *_listed(voxels), *_listed(hits), VOXEL_M, _listed(merged)[0]
    )
    return merged[:count]


def _listed(voxels: Voxels) -> tuple[Any, int]:
    return ffi.from_buffer("nmpc_voxel[]", voxels.view(np.uint8)), len(voxels)


def _differs(new: View, kept: Sequence[View]) -> bool:
    if not kept:
        return True
    poses = np.array([each.pose for each in kept])
    is_beside = np.linalg.norm(poses[:, :3, 3] - new.pose[:3, 3], axis=1) < MOVED_M
    cosines = (np.einsum("nij,ij->n", poses[:, :3, :3], new.pose[:3, :3]) - 1) / 2
    return not np.any(is_beside & (cosines > math.cos(TURNED_RAD)))
