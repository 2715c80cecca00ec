"""The interface that every obstacle shape implements.

Every node reads the settings, and so imports the shapes. They import the solver only where they
use it, which saves the thrust estimator a third of its memory.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.parameter import MAX_COORDINATE_M, ParameterError, coordinates, param
from mav_nmpc.common.rotation import from_angles, matrix_entries
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.obstacles.symbols import Symbol
from mav_nmpc.obstacles.tapes import tape_of

if TYPE_CHECKING:
    from scipy.spatial import ConvexHull

    from mav_nmpc.solver.field import Field
    from mav_nmpc.solver.scene import Obstacle

SHAPE_TYPES: dict[str, type["Shape"]] = {}
ORIGIN = (0.0, 0.0, 0.0)
_TOPIC = re.compile(r"(?=.{0,200}$)(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class Mesh(NamedTuple):
    """A triangle mesh of a shape's surface, for drawing."""

    vertices: Array  # n x 3
    triangles: NDArray[np.int64]  # m x 3, anticlockwise seen from outside


class Pose(NamedTuple):
    """Where a shape's own frame is in the world at t = 0, and how it moves."""

    center: Vector3 = ORIGIN
    rpy: Vector3 = ORIGIN
    velocity: Vector3 = ORIGIN

    @property
    def rotation(self) -> Array:
        return np.reshape(matrix_entries(from_angles(*self.rpy)), (3, 3))


@dataclass(frozen=True, kw_only=True)
class Shape(ABC):
    """An obstacle at its true size. A subclass that sets `TYPE` can be named in a file."""

    TYPE: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "TYPE" in vars(cls):
            SHAPE_TYPES[cls.TYPE] = cls

    @property
    def pose(self) -> Pose:
        return Pose()

    @property
    def solid(self) -> bool:
        """False for a shape that only adds a cost."""
        return True

    @property
    def varies(self) -> bool:
        """Whether its form, not just its place, changes with time."""
        return False

    def placed(self, name: str, floor_m: float = -np.inf) -> "Obstacle":
        """A map leaves out what lies on the floor."""
        from mav_nmpc.solver.scene import Obstacle

        pose = self.pose
        return Obstacle(name, self.field(), pose.center, pose.rotation, pose.velocity)

    @abstractmethod
    def field(self) -> "Field":
        """The shape in its own frame, as the C core measures it."""

    @abstractmethod
    def mesh(self, time_s: float, low: Vector3, high: Vector3) -> Mesh:
        """The surface in the world. A shape with no end is cut to the box from low to high."""


@dataclass(frozen=True, kw_only=True)
class Convex(Shape):
    """A convex shape, given by its signed distance and by points whose hull it is."""

    @abstractmethod
    def outline(self) -> Array:
        """Points on the surface, in the shape's own frame."""

    def mesh(self, time_s: float, low: Vector3, high: Vector3) -> Mesh:
        pose = self.pose
        center = np.add(pose.center, np.multiply(pose.velocity, time_s))
        points = self.outline() @ pose.rotation.T + center
        return Mesh(points, outward_triangles(spatial.ConvexHull(points)))


@dataclass(frozen=True, kw_only=True)
class Centered(Convex):
    """A convex shape that has a centre, and can be turned, moved and tracked."""

    center: Vector3 = coordinates(doc="Geometric centre.")
    rpy: Vector3 = param(
        ORIGIN, doc="Roll, pitch and yaw, as in URDF.", unit="rad", low=-7.0, high=7.0
    )
    velocity: Vector3 = param(
        ORIGIN, doc="Constant velocity, from t = 0.", unit="m/s", low=-100.0, high=100.0
    )
    pose_topic: str = param("", doc="PoseStamped topic whose pose replaces `center` and `rpy`.")
    pose_offset: Vector3 = coordinates(
        ORIGIN, doc="From the tracked point to the centre, in the tracked body's frame."
    )

    def __post_init__(self) -> None:
        if self.pose_topic and not _TOPIC.fullmatch(self.pose_topic):
            raise ParameterError(
                "pose_topic",
                f"is {self.pose_topic[:70]!r}, expected a ROS topic's name, such as /vicon/ball_1",
            )

    @property
    def pose(self) -> Pose:
        return Pose(self.center, self.rpy, self.velocity)

    @property
    @abstractmethod
    def half_extent(self) -> Vector3:
        """Half the size of the box round the shape, in its own frame."""

    @staticmethod
    @abstractmethod
    def distance_and_normal(point: Symbol, half_extent: Symbol) -> tuple[Symbol, Symbol]:
        """The signed distance (never too large) and its gradient, in the shape's own frame."""

    def field(self) -> "Field":
        from mav_nmpc.solver.field import SignedDistance

        return SignedDistance(tape_of(self.distance_and_normal), self.half_extent)


def length(doc: str) -> Any:
    return param(doc=doc, unit="m", low=1e-3, high=MAX_COORDINATE_M)


def outward_triangles(hull: "ConvexHull") -> NDArray[np.int64]:
    triangles = hull.simplices.astype(np.int64)
    a, b, c = (hull.points[triangles[:, corner]] for corner in range(3))
    inward = np.sum(np.cross(b - a, c - a) * hull.equations[:, :3], axis=1) < 0
    triangles[inward] = triangles[inward, ::-1]
    return np.asarray(triangles)


def unit_sphere_points() -> Array:
    polar, azimuth = np.meshgrid(
        np.linspace(0, np.pi, 13)[1:-1], np.linspace(0, 2 * np.pi, 24, endpoint=False)
    )
    rings = np.stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1
    )
    return np.vstack([rings.reshape(-1, 3), [[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]])
