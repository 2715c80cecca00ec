from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.spatial import ConvexHull, QhullError

from mav_nmpc.obstacles.shape import Convex, Pose
from mav_nmpc.parameter import ParameterError, coordinates
from mav_nmpc.solver.field import Field, SignedDistance, norm_and_direction
from mav_nmpc.vectors import Array

MAX_HULL_VERTICES = 100  # its formula then needs about 1,200 of the core's 2,048 registers


@dataclass(frozen=True, kw_only=True)
class Polytope(Convex):
    TYPE = "polytope"

    vertices: tuple[float, ...] = coordinates(doc="x, y, z, x, y, z, …; the shape is their hull.")

    def __post_init__(self) -> None:
        if len(self.vertices) % 3 or len(self.vertices) < 12:
            raise ParameterError(
                "vertices",
                f"has {len(self.vertices)} numbers, expected x, y, z of 4 or more points",
            )
        try:
            corners = len(self._hull.vertices)
        except QhullError:
            raise ParameterError(
                "vertices", "all lie in one plane, expected points that enclose a volume"
            ) from None
        if corners > MAX_HULL_VERTICES:
            raise ParameterError(
                "vertices",
                f"make a hull of {corners} corners, expected {MAX_HULL_VERTICES} at most",
            )

    @cached_property
    def pose(self) -> Pose:
        points = np.reshape(self.vertices, (-1, 3))
        return Pose(center=tuple((points.min(axis=0) + points.max(axis=0)) / 2))

    @cached_property
    def _hull(self) -> ConvexHull:
        return ConvexHull(np.reshape(self.vertices, (-1, 3)) - self.pose.center)

    def outline(self) -> Array:
        return np.asarray(self._hull.points[self._hull.vertices])

    def field(self) -> Field:
        return SignedDistance.of(self._distance_and_normal, tuple(self.outline().max(axis=0)))

    def _distance_and_normal(self, point: ca.SX, _half_extent: ca.SX) -> tuple[ca.SX, ca.SX]:
        # The signed distance is the largest distance to any supporting plane. That plane is a
        # face, or it touches at the nearest point of an edge.
        _, normal = norm_and_direction(self._from_nearest_edge(point))
        distance = ca.dot(normal, point) - ca.mmax(ca.DM(self.outline()) @ normal)
        for face in np.unique(self._hull.equations, axis=0):
            above = ca.dot(ca.DM(face[:3]), point) + face[3]
            normal += (distance < above) * (face[:3] - normal)
            distance = ca.fmax(distance, above)
        return distance, normal

    def _from_nearest_edge(self, point: ca.SX) -> ca.SX:
        hull = self._hull
        nearest, least = ca.SX.zeros(3), ca.SX(1e30)
        for face, neighbours in enumerate(hull.neighbors):
            for corner, other in enumerate(neighbours):
                if other < face or np.array_equal(hull.equations[face], hull.equations[other]):
                    continue
                start, end = hull.points[np.delete(hull.simplices[face], corner)]
                edge = end - start
                along = ca.dot(point - start, ca.DM(edge / (edge @ edge)))
                offset = point - start - ca.fmin(ca.fmax(along, 0), 1) * edge
                squared = ca.sumsqr(offset)
                nearest += (squared < least) * (offset - nearest)
                least = ca.fmin(least, squared)
        return nearest
