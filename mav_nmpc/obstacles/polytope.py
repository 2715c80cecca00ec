from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.parameter import ParameterError, coordinates
from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles.shape import Convex, Pose

if TYPE_CHECKING:
    from mav_nmpc.solver.field import Field

MAX_HULL_VERTICES = 100  # each distance to it takes time in proportion


@dataclass(frozen=True, kw_only=True)
class Polytope(Convex):
    """The convex hull of some points, which are given in the world frame."""

    TYPE = "polytope"

    vertices: tuple[float, ...] = coordinates(doc="x, y, z, x, y, z, …; the shape is their hull.")

    def __post_init__(self) -> None:
        if len(self.vertices) % 3 or len(self.vertices) < 12:
            problem = f"has {len(self.vertices)} numbers, expected x, y, z of 4 or more points"
            raise ParameterError("vertices", problem)
        try:
            corners = len(self._hull.vertices)
        except spatial.QhullError:
            problem = "all lie in one plane, expected points that enclose a volume"
            raise ParameterError("vertices", problem) from None
        if corners > MAX_HULL_VERTICES:
            problem = f"make a hull of {corners} corners, expected {MAX_HULL_VERTICES} at most"
            raise ParameterError("vertices", problem)

    @cached_property
    def pose(self) -> Pose:
        points = np.reshape(self.vertices, (-1, 3))
        return Pose(center=tuple((points.min(axis=0) + points.max(axis=0)) / 2))

    @cached_property
    def _hull(self) -> Any:
        return spatial.ConvexHull(np.reshape(self.vertices, (-1, 3)) - self.pose.center)

    def outline(self) -> Array:
        return np.asarray(self._hull.points[self._hull.vertices])

    def field(self) -> "Field":
        from mav_nmpc.solver.field import Hull, SignedDistance

        return SignedDistance(Hull.of(self._hull), tuple(self.outline().max(axis=0)))
