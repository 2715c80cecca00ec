"""An obstacle as it really is: its shape, how it moves, and how far a path stays from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles import Centered, Convex, Shape
from mav_nmpc.obstacles.inequalities import Inequalities
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.sim.world.convex_distance import convex_distance
from mav_nmpc.sim.world.formula_solid import FormulaSolid
from mav_nmpc.sim.world.map_solid import MapSolid

Motion = Callable[[float], Sequence[float]]  # It gives the centre at a time.


@dataclass(eq=False)
class Solid:
    """One true obstacle, which exists from `since_s` until `until_s`.

    A `motion` replaces the shape's centre and velocity. If it `is_ground`, as a table is, touching
    it counts as a touchdown.
    """

    name: str
    shape: Shape
    motion: Motion | None = None
    since_s: float = 0.0
    until_s: float = math.inf
    is_ground: bool = False
    floor_m: float = -math.inf

    @cached_property
    def formula(self) -> FormulaSolid | None:
        return FormulaSolid(self.shape.h) if isinstance(self.shape, Inequalities) else None

    @cached_property
    def map(self) -> MapSolid | None:
        return MapSolid(self.shape, self.floor_m) if isinstance(self.shape, MapFile) else None

    @cached_property
    def bounding_radius_m(self) -> float:
        if isinstance(self.shape, Centered):
            return math.hypot(*self.shape.half_extent)
        if isinstance(self.shape, Convex):
            return float(np.linalg.norm(self.shape.outline(), axis=1).max())
        return math.inf

    @property
    def moves(self) -> bool:
        return self.motion is not None or any(self.shape.pose.velocity)

    def center(self, time_s: float) -> Sequence[float]:
        if self.motion is not None:
            return self.motion(time_s)
        (x, y, z), _, (vx, vy, vz) = self.shape.pose
        return (x + vx * time_s, y + vy * time_s, z + vz * time_s)

    def distance(self, points: Array, times_s: Array, reach_m: Array | float) -> Array:
        """Signed distance to the surface. It may be infinite where it is beyond the reach."""
        distances = np.full(len(points), np.inf)
        wanted = (self.since_s <= times_s) & (times_s < self.until_s)
        if self.formula is not None:
            distances[wanted] = self.formula.distance(points[wanted], times_s[wanted])
            return distances
        if self.map is not None:
            distances[wanted] = self.map.distance(points[wanted], float(np.max(reach_m)))
            return distances
        assert isinstance(self.shape, Convex)
        pose = self.shape.pose
        offsets = points - pose.center
        if self.motion is not None and wanted.any():
            offsets[wanted] = points[wanted] - list(map(self.motion, times_s[wanted].tolist()))
        elif self.moves:
            offsets -= np.outer(times_s, pose.velocity)
        wanted &= np.einsum("ij,ij->i", offsets, offsets) < (reach_m + self.bounding_radius_m) ** 2
        if wanted.any():
            distances[wanted] = convex_distance(self.shape, offsets[wanted] @ pose.rotation)
        return distances
