from dataclasses import dataclass

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.obstacles.shape import Centered, length, unit_sphere_points
from mav_nmpc.obstacles.symbols import Symbol, norm_and_direction


@dataclass(frozen=True, kw_only=True)
class Sphere(Centered):
    """A solid sphere."""

    TYPE = "sphere"

    radius: float = length("Radius.")

    @property
    def half_extent(self) -> Vector3:
        return (self.radius, self.radius, self.radius)

    @staticmethod
    def distance_and_normal(point: Symbol, half_extent: Symbol) -> tuple[Symbol, Symbol]:
        reach, outward = norm_and_direction(point)
        return reach - half_extent[0], outward

    def outline(self) -> Array:
        return unit_sphere_points() * self.radius
