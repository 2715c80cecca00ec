from dataclasses import dataclass

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.obstacles.shape import Centered, length, unit_sphere_points
from mav_nmpc.obstacles.symbols import Symbol, ca, norm_and_direction

NEWTON_STEPS = 6


@dataclass(frozen=True, kw_only=True)
class Ellipsoid(Centered):
    """An ellipsoid whose axes are those of its own frame."""

    TYPE = "ellipsoid"

    radii: Vector3 = length("Semi-axes along x, y and z.")

    @property
    def half_extent(self) -> Vector3:
        return self.radii

    @staticmethod
    def distance_and_normal(point: Symbol, half_extent: Symbol) -> tuple[Symbol, Symbol]:
        # The nearest point is r² p / (r² + s) for the s that puts it on the surface. Newton's
        # method on the reciprocal norm, which is nearly linear in s, climbs to it from below.
        squared = half_extent**2
        folded = ca.fabs(point) + 1e-6
        scaled = half_extent * folded
        root = ca.mmax(scaled - squared)
        for _ in range(NEWTON_STEPS):
            inverse = 1 / (squared + root)
            shares = (scaled * inverse) ** 2
            total = ca.sum1(shares)
            root += (ca.sqrt(total) - 1) * total / ca.dot(shares, inverse)
        _, outward = norm_and_direction(folded / (squared + root))
        # The distance to a supporting plane is never too large, even if Newton stopped short.
        distance = ca.dot(outward, ca.fabs(point)) - ca.norm_2(half_extent * outward)
        return distance, ca.copysign(outward, point)

    def outline(self) -> Array:
        return unit_sphere_points() * self.radii
