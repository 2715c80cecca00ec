"""The map from a sensor on board: voxels with the evidence for them, and views of free space."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.config.schema import Arena
from mav_nmpc.obstacles.map_file import FLOOR_M
from mav_nmpc.solver.binding import core, ffi
from mav_nmpc.solver.field import Cloud
from mav_nmpc.world import sensor_check, view
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.point_memory import VOXEL_M
from mav_nmpc.world.sensor_check import Repeat
from mav_nmpc.world.transforms import relative
from mav_nmpc.world.view import Floats, View

VOXEL = np.dtype([("key", np.uint64), ("point", float, 3), ("evidence", np.int64)])
MAX_VOXELS, KEPT_SHARE = 400_000, 0.8  # Past the first, the farthest are forgotten.
NEAREST_M, FARTHEST_M = 0.02, 1000.0  # Drivers write a missing return as zero, or as infinite.
FLOOR_SLOPE = 0.01  # An error of attitude lifts the floor by up to this share of its range.
BEYOND_ARENA_M = 1.0
SUPPORT_SHARE, LEAST_SUPPORT = 1 / 8, 2
"""A return is sure if this share of the returns around it could be of the same surface."""
LONE_SCANS, LONE_REPEATS, LONE_M = 5, 2, 0.06
"""One that stands alone counts if, of this many scans before, so many had one this near to it."""
DENSITY_KEPT = 0.99  # The sensor's density is remembered through scans that show little.
RECENT_VIEWS, KEPT_VIEWS, MOVED_M, TURNED_RAD = 4, 128, 0.4, 0.12
"""The last few views are kept, and of older ones those that differ by this much."""
MOST_SENSORS = 16
FROM_OPTICAL = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]], np.float32)

Voxels = NDArray[np.void]


@dataclass(frozen=True)
class Occupancy:
    """Never changes, so a thread may make the next one while this one is in use.

    `mounting` is the last sensor's pose on the vehicle, and `returned_s` the time of the last scan
    that showed free space. `doubt` is why the last one did not. Views come newest first.
    """

    voxels: Voxels = field(default_factory=lambda: np.empty(0, VOXEL))
    cloud: Cloud | None = None
    recent: tuple[View, ...] = ()
    kept: tuple[View, ...] = ()
    lone: tuple[Any, ...] = ()  # Each is a k-d tree.
    last: Mapping[str, Repeat] = field(default_factory=dict)
    sectors: frozenset[int] = frozenset()
    doubt: str = ""
    density: float = 0.0
    mounting: Array = field(default_factory=lambda: np.eye(4))
    returned_s: float = -math.inf
    forgotten_beyond_m: float = math.inf

    @cached_property
    def native_views(self) -> Any:
        return ffi.new("nmpc_view[]", [each.native[0] for each in (*self.recent, *self.kept)])

    def with_scans(self, scans: Sequence[Placed], config: Config) -> "Occupancy":
        after = replace(self, forgotten_beyond_m=math.inf)
        for scan in scans:
            after = after._with_scan(scan, config)
        if len(after.voxels) > MAX_VOXELS:
            away_m = np.linalg.norm(after.voxels["point"] - after.recent[0].pose[:3, 3], axis=1)
            limit_m = float(np.quantile(away_m, KEPT_SHARE * MAX_VOXELS / len(away_m)))
            after = replace(
                after, voxels=after.voxels[away_m < limit_m], forgotten_beyond_m=limit_m
            )
        points = after.voxels["point"]
        return replace(after, cloud=Cloud.in_order(points) if len(points) else None)

    def _with_scan(self, scan: Placed, config: Config) -> "Occupancy":
        assert scan.pose is not None and scan.body is not None
        pose = scan.pose @ FROM_OPTICAL if scan.frame.endswith("optical_frame") else scan.pose
        mounting = relative(pose, scan.body)
        points, is_own = _in_view(scan, pose, mounting, config)
        outside = points[~is_own] if is_own.any() else points
        if not len(outside):
            return replace(self, doubt=sensor_check.BLIND)
        sample, last = sensor_check.sample_of(outside), self.last.get(scan.frame)
        if last is None or last.sample != sample.tobytes():
            last = Repeat(sample.tobytes(), pose)
        if last.is_frozen(pose):
            return replace(self, doubt=sensor_check.FROZEN)

        returns = view.draw_returns(points)
        density = max(view.density_of(returns), DENSITY_KEPT * self.density)
        seen = View(pose, returns, view.closed(returns, view.gap_pixels(density)), config.points)
        hits = _hits(seen, outside, density, config.arena)
        lone = self._confirm(hits, pose[:3, 3], density)
        after = replace(
            self,
            voxels=_merged(self.voxels, hits, seen),
            lone=(lone, *self.lone)[:LONE_SCANS],
            last=dict([*self.last.items(), (scan.frame, last)][-MOST_SENSORS:]),
            density=density,
            doubt=sensor_check.doubt_of(sample, _sure_share(seen, sample, density), config.points),
        )
        if after.doubt:
            return after
        seen = replace(seen, returns=None)
        is_new = config.points.range and _differs(seen, self.kept)
        return replace(
            after,
            recent=(seen, *self.recent)[:RECENT_VIEWS],
            kept=(seen, *self.kept)[:KEPT_VIEWS] if is_new else self.kept,
            sectors=self.sectors | sensor_check.sectors_of(sample),
            mounting=mounting,
            returned_s=scan.time_s,
        )

    def _confirm(self, hits: Voxels, origin: Array, density: float) -> Any:
        """Gives evidence to the lone returns that keep coming, as from a cable."""
        alone = np.flatnonzero(hits["evidence"] == 0)
        points = hits["point"][alone]
        spacing_m = np.linalg.norm(points - origin, axis=1) * view.PIXEL_RAD / math.sqrt(density)
        near_m = np.maximum(LONE_M, spacing_m / 2)
        bound_m = near_m.max(initial=0.0)
        found = [tree.query(points, distance_upper_bound=bound_m)[0] < near_m for tree in self.lone]
        hits["evidence"][alone] = np.sum(found, axis=0) >= LONE_REPEATS
        return spatial.KDTree(points, balanced_tree=False)


def _in_view(
    scan: Placed, pose: Array, mounting: Array, config: Config
) -> tuple[Floats, NDArray[np.bool_]]:
    """The real returns, with x forward, and which of them are on the vehicle itself."""
    with np.errstate(all="ignore"):
        points = np.array(scan.points, np.float32, order="C").reshape(-1, 3)
        squared = np.einsum("ij,ij->i", points, points)
    is_real = (squared > NEAREST_M**2) & (squared < FARTHEST_M**2)
    points, squared = (points, squared) if is_real.all() else (points[is_real], squared[is_real])
    if pose is not scan.pose:
        points = np.column_stack([points[:, 2], -points[:, 0], -points[:, 1]])
    is_own = np.zeros(len(points), bool)
    corners = np.reshape(config.vehicle.corners, (-1, 3))
    for centre in (corners - mounting[:3, 3]) @ mounting[:3, :3]:
        near = np.flatnonzero(squared < (math.hypot(*centre) + config.vehicle.radius) ** 2)
        is_own[near] |= np.linalg.norm(points[near] - centre, axis=1) <= config.vehicle.radius
    return points, is_own


def _hits(seen: View, points: Floats, density: float, arena: Arena | None) -> Voxels:
    native, hits = ffi.new("nmpc_hit_rules *"), np.empty(len(points), VOXEL)
    native.low, native.high = [-math.inf] * 3, [math.inf] * 3
    if arena:
        native.low = np.add(arena.min, (-BEYOND_ARENA_M, -BEYOND_ARENA_M, FLOOR_M)).tolist()
        native.high = np.add(arena.max, BEYOND_ARENA_M).tolist()
    gap = view.gap_pixels(density)
    native.floor_slope, native.voxel_m, native.reach = FLOOR_SLOPE, VOXEL_M, gap // 2
    native.support = max(round(SUPPORT_SHARE * density * gap**2), LEAST_SUPPORT)
    count = core.nmpc_find_hits(
        seen.native, view.floats(points), len(points), native, _listed(hits)[0]
    )
    return hits[:count]


def _sure_share(seen: View, points: Floats, density: float) -> float:
    """The floor counts here, as it shows that the sensor works."""
    return float(np.mean(_hits(seen, points, density, None)["evidence"] > 0))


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
