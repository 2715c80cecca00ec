"""Obstacles as the C core holds them, and the distances to them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.solver.field import Cloud, Field, Hull, Region, SignedDistance
from mav_nmpc.solver.tape import Tape

_FAR_M = 1e30
_RECORD = ffi.typeof("nmpc_obstacle *")
_UNTURNED = np.eye(3)
_UNTURNED.flags.writeable = False
_ids = itertools.count()


def new_id() -> int:
    return next(_ids) % 2**31


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Geometry with its place in the world over time: all that the NMPC and the guide avoid."""

    name: str
    geometry: Field
    center: Vector3 = (0.0, 0.0, 0.0)
    rotation: Array = field(default_factory=lambda: _UNTURNED)
    velocity: Vector3 = (0.0, 0.0, 0.0)
    epoch_s: float = 0.0  # when it is at `center`, and when its padding starts to grow
    path: Array | None = None  # rows of t, x, y, z; replaces centre and velocity
    padding_m: float = 0.0
    padding_rate_m_s: float = 0.0
    padding_limit_m: float = 0.0
    is_mapped: bool = False  # It stands in the settings or the points, and so is nobody's body.
    id: int = field(default_factory=new_id)  # kept by an update, so that multipliers carry over

    @cached_property
    def speed_m_s(self) -> float:
        if self.path is None:
            return math.hypot(*self.velocity)
        lasts_s = self.path[-1, 0] - self.path[0, 0]
        return float(np.linalg.norm(np.ptp(self.path[:, 1:], axis=0)) / max(lasts_s, 1e-3))

    @cached_property
    def reach_m(self) -> float:
        """How far it extends from its centre, along x or y."""
        if not isinstance(self.geometry, SignedDistance):
            return math.inf
        return float((np.abs(self.rotation[:2]) @ self.geometry.half_extent).max())

    def center_at(self, time_s: float) -> Array:
        if self.path is None:
            return np.asarray(self.center + np.multiply(self.velocity, time_s - self.epoch_s))
        return np.array([np.interp(time_s, self.path[:, 0], axis) for axis in self.path.T[1:]])

    @property
    def changes_shape(self) -> bool:
        return isinstance(self.geometry, Region) and self.geometry.changes_with_time

    @cached_property
    def _record(self) -> tuple[bytes, list[Any]]:
        """The C struct, and what its pointers need kept alive."""
        if self.rotation is _UNTURNED and isinstance(self.geometry, SignedDistance):
            shape, native = _unturned_record(self.geometry)
            record = ffi.new(_RECORD, shape[0])
        else:
            record, native = _shape_record(self.geometry, self.rotation)
        path = None if self.path is None else doubles(np.ascontiguousarray(self.path, dtype=float))
        if path is not None:
            record.path, record.path_length = path, len(path) // 4
        record.id, record.epoch_s = self.id, self.epoch_s
        record.center, record.velocity = self.center, self.velocity
        record.padding_m, record.padding_rate_m_s = self.padding_m, self.padding_rate_m_s
        record.padding_limit_m = max(self.padding_limit_m, self.padding_m)
        return ffi.buffer(record)[:], [native, path]


def _shape_record(geometry: Field, rotation: Array) -> tuple[Any, Any]:
    record = ffi.new(_RECORD)
    record.world_half_extent, record.rotation = [_FAR_M] * 3, rotation.ravel().tolist()
    if isinstance(geometry, Cloud):
        record.kind = core.NMPC_CLOUD
        record.cloud = native = geometry.native()
    elif isinstance(geometry, Region):
        record.kind = core.NMPC_REGION
        record.tape = native = _native_tape(geometry.tape)
        if geometry.product_weight is not None:
            record.kind, record.weight = core.NMPC_PRODUCT, geometry.product_weight
    else:
        record.kind, record.half_extent = core.NMPC_SIGNED_DISTANCE, geometry.half_extent
        record.world_half_extent = (np.abs(rotation) @ geometry.half_extent).tolist()
        if isinstance(geometry.source, Hull):
            record.hull = native = _native_hull(geometry.source)
        else:
            record.tape = native = _native_tape(geometry.source)
    return record, native


@lru_cache(maxsize=64)
def _unturned_record(geometry: SignedDistance) -> tuple[Any, Any]:
    """A fleet makes many obstacles of the same few shapes in each step."""
    return _shape_record(geometry, _UNTURNED)


def _native_tape(tape: Tape) -> Any:
    instructions = ffi.from_buffer("int[]", tape.instructions)
    sizes = len(tape.instructions), tape.registers, tape.outputs
    return ffi.new("nmpc_tape *", (instructions, doubles(tape.constants), *sizes))


def _native_hull(hull: Hull) -> Any:
    parts = hull.corners, hull.edges, hull.faces
    return ffi.new("nmpc_hull *", (*map(doubles, parts), *map(len, parts)))


class Nearest(NamedTuple):
    """The result of a distance query, with one row for each position."""

    distance_m: Array  # the cutoff where nothing is nearer
    normal: Array  # away from the obstacle
    obstacle: NDArray[np.int64]  # an index into the scene's obstacles, or -1


class Scene:
    """Obstacles and the vehicle's corner points. It never changes, so threads may share it."""

    def __init__(
        self,
        obstacles: Sequence[Obstacle] = (),
        corner_points: ArrayLike = (0.0, 0.0, 0.0),
        base: "Scene | None" = None,
    ) -> None:
        """The obstacles of `base` come first. Their C structs are reused, which is cheap."""
        self.obstacles: tuple[Obstacle, ...] = (*(base.obstacles if base else ()), *obstacles)
        self.corner_points = np.reshape(corner_points, (-1, 3)).astype(float)
        self.searched_count: int = (base.searched_count if base else 0) + sum(
            not isinstance(obstacle.geometry, SignedDistance) for obstacle in obstacles
        )
        self._records: bytes = b"".join(
            [base._records if base else b"", *(obstacle._record[0] for obstacle in obstacles)]
        )
        self.native = ffi.new("nmpc_scene *")
        self.native.obstacles = ffi.from_buffer("nmpc_obstacle[]", self._records)
        self.native.obstacle_count = len(self.obstacles)
        self.native.point_count = len(self.corner_points)
        self.native.points = corners = self.corner_points.tolist()
        x, y, z = zip(*corners, strict=True)
        self.corner_box = (min(x), min(y), min(z)), (max(x), max(y), max(z))
        self.swings = any(x + y)  # A turn moves its corners.

    def measure(
        self, positions: ArrayLike, times_s: ArrayLike, cutoff_m: float, padded: bool = True
    ) -> Nearest:
        """From the vehicle's corner points at each position to the nearest solid obstacle."""
        rows = np.reshape(positions, (-1, 3))
        queries, found = np.empty((len(rows), 4)), np.empty((len(rows), 5))
        queries[:, :3], queries[:, 3] = rows, times_s
        answers = ffi.from_buffer("nmpc_nearest[]", found)
        core.nmpc_measure(self.native, doubles(queries), len(rows), cutoff_m, padded, answers)
        return Nearest(found[:, 0], found[:, 1:4], found[:, 4].astype(np.int64))

    def nearest_to(self, position: Vector3, time_s: float, cutoff_m: float) -> tuple[float, str]:
        """The true distance from one position, or infinity, and the name of the obstacle."""
        found = ffi.new("nmpc_nearest *")
        core.nmpc_measure(self.native, (*position, time_s), 1, cutoff_m, 0.0, found)
        index = int(found.obstacle)
        return (found.distance, self.obstacles[index].name) if index >= 0 else (math.inf, "")
