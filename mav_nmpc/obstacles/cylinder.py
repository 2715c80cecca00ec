from dataclasses import dataclass

import numpy as np

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.obstacles.box import Box
from mav_nmpc.obstacles.shape import Centered, length
from mav_nmpc.obstacles.symbols import Symbol, ca, norm_and_direction


@dataclass(frozen=True, kw_only=True)
class Cylinder(Centered):
    """A circular cylinder along its own z axis."""

    TYPE = "cylinder"

    radius: float = length("Radius.")
    height: float = length("Length along its own z.")

    @property
    def half_extent(self) -> Vector3:
        return (self.radius, self.radius, self.height / 2)

    @staticmethod
    def distance_and_normal(point: Symbol, half_extent: Symbol) -> tuple[Symbol, Symbol]:
        # In the plane through its axis, a cylinder is a rectangle.
        reach, radial = norm_and_direction(point[:2])
        distance, normal = Box.distance_and_normal(ca.vertcat(reach, point[2]), half_extent[1:])
        return distance, ca.vertcat(normal[0] * radial, normal[1])

    def outline(self) -> Array:
        angle = np.tile(np.linspace(0, 2 * np.pi, 32, endpoint=False), 2)
        unit = np.column_stack([np.cos(angle), np.sin(angle), np.repeat([-1.0, 1.0], 32)])
        return np.asarray(unit * self.half_extent)
