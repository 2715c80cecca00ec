import itertools
from dataclasses import dataclass

import numpy as np

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.obstacles.shape import Centered, length
from mav_nmpc.obstacles.symbols import Symbol, ca, norm_and_direction


@dataclass(frozen=True, kw_only=True)
class Box(Centered):
    """A rectangular box."""

    TYPE = "box"

    size: Vector3 = length("Length of the edges along x, y and z.")

    @property
    def half_extent(self) -> Vector3:
        return (self.size[0] / 2, self.size[1] / 2, self.size[2] / 2)

    @staticmethod
    def distance_and_normal(point: Symbol, half_extent: Symbol) -> tuple[Symbol, Symbol]:
        beyond = ca.fabs(point) - half_extent
        farthest = ca.mmax(beyond)
        # For a point inside, only the nearest face stays above zero, so it gives the normal.
        _, outward = norm_and_direction(ca.fmax(beyond - ca.fmin(farthest - 1e-6, 0), 0))
        return ca.dot(outward, beyond), ca.copysign(outward, point)

    def outline(self) -> Array:
        return np.array(list(itertools.product(*((-half, half) for half in self.half_extent))))
