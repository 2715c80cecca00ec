"""Draws the scene for RViz and Foxglove."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.flight.step import Step
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.obstacles.sketch import coarsened
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz

POINTS_PER_MESSAGE = 4000
"""Publishing holds the GIL for a time that grows with the points, which delays the commands."""
POINTS_PER_MARKER = 25
"""The cost of a marker with no points, counted in points."""
MAX_TRIANGLES = 1200
MAP_PART = 700  # Two parts of this many triangles fill a message.
MAX_CLOUD_POINTS = 1000
HEAD_START = 50
"""A changed obstacle is drawn as if it had already waited for this many messages."""

Colour = tuple[float, float, float, float]
OBSTACLE: Colour = (0.85, 0.45, 0.2, 0.85)
SOFT_OBSTACLE: Colour = (0.85, 0.45, 0.2, 0.25)
MAP: Colour = (0.55, 0.6, 0.7, 0.3)  # One must see the vehicle through a room's walls.
TRACKED: Colour = (0.8, 0.25, 0.6, 0.85)
ARENA: Colour = (0.6, 0.6, 0.6, 1.0)
GOAL: Colour = (0.2, 0.8, 0.3, 1.0)
ROUTE: Colour = (0.95, 0.85, 0.3, 1.0)
VEHICLE: Colour = (0.2, 0.55, 1.0, 0.6)

_PRIMITIVES = {
    "box": Marker.CUBE,
    "cylinder": Marker.CYLINDER,
    "ellipsoid": Marker.SPHERE,
    "sphere": Marker.SPHERE,
}


class Scene(NamedTuple):
    """A snapshot of what is drawn, so that drawing needs no lock on the controller."""

    step: Step
    config: Config
    frame: str
    obstacles: Mapping[str, Shape]
    points: Array
    route: Array | None
    trajectory: Array | None


Part = tuple[str, int]  # A map is drawn in several parts, which are told apart by the marker's id.


class _Drawn(NamedTuple):
    """A cached marker, and the number of the message that last carried it."""

    shape: Shape
    marker: Marker
    turn: int


class Painter:
    """Turns scenes into marker messages of a bounded size.

    Each message holds as many obstacles as fit, starting with those that have waited longest. A
    viewer that joins late therefore soon has the whole scene, however large it is.
    """

    def __init__(self) -> None:
        self._turn = 0
        self._drawn: dict[Part, _Drawn] = {}
        self._shown: set[Part] = set()

    def paint(self, scene: Scene) -> list[Marker]:
        self._turn += 1
        parts = [(name, n) for name in scene.obstacles for n in range(_count_parts(name, scene))]
        self._drawn = {part: self._drawn[part] for part in parts if part in self._drawn}
        markers = [*_flight_markers(scene), *self._obstacle_markers(parts, scene)]
        kept = [drawn.marker for drawn in self._drawn.values()]
        shown = {(marker.ns, marker.id) for marker in (*markers, *kept)}
        markers += [Marker(ns=ns, id=n, action=Marker.DELETE) for ns, n in self._shown - shown]
        self._shown = shown
        for marker in markers:
            marker.header.frame_id = scene.frame
        return markers

    def _obstacle_markers(self, parts: list[Part], scene: Scene) -> Iterator[Marker]:
        def is_current(part: Part) -> bool:
            shape = scene.obstacles[part[0]]
            return part in self._drawn and self._drawn[part].shape is shape and not shape.varies

        def urgency(part: Part) -> int:
            last = self._drawn[part].turn if part in self._drawn else -HEAD_START
            return last if is_current(part) else last - HEAD_START

        room = POINTS_PER_MESSAGE
        for part in sorted(parts, key=urgency):
            marker = self._drawn[part].marker if is_current(part) else _obstacle(*part, scene)
            self._drawn[part] = _Drawn(scene.obstacles[part[0]], marker, self._turn)
            yield marker
            room -= POINTS_PER_MARKER + len(marker.points)
            if room <= 0:
                return


def _flight_markers(scene: Scene) -> Iterator[Marker]:
    step, config = scene.step, scene.config
    corners = list(itertools.product(*zip(config.arena.min, config.arena.max, strict=True)))
    edges = [corners[end] for a in range(8) for bit in (1, 2, 4) if a & bit for end in (a, a ^ bit)]
    yield _marker("arena", Marker.LINE_LIST, ARENA, 0.02, points=np.array(edges))
    if step.position is not None:
        centres = np.reshape(config.vehicle.corners, (-1, 3))
        for marker in (
            _marker("vehicle", Marker.SPHERE_LIST, VEHICLE, 2 * config.vehicle.radius, centres),
            _marker("heading", Marker.ARROW, VEHICLE, (2 * config.vehicle.radius, 0.03, 0.03)),
        ):
            set_xyz(marker.pose.position, step.position)
            set_wxyz(marker.pose.orientation, step.orientation or (1, 0, 0, 0))
            yield marker
    if step.goal is not None:
        goal = _marker("goal", Marker.SPHERE, GOAL, 0.15)
        set_xyz(goal.pose.position, step.goal)
        yield goal
    paths = (("route", ROUTE, scene.route), ("trajectory", GOAL, scene.trajectory))
    for name, colour, line in paths:
        if line is not None and len(line) > 1:
            yield _marker(name, Marker.LINE_STRIP, colour, 0.02, _thinned(line, 500))
    if len(scene.points):
        cloud = _thinned(scene.points, MAX_CLOUD_POINTS)
        yield _marker("points", Marker.POINTS, TRACKED, 0.05, cloud)


def _count_parts(name: str, scene: Scene) -> int:
    shape = scene.obstacles[name]
    return -(-len(shape.sketch.triangles) // MAP_PART) if isinstance(shape, MapFile) else 1


def _obstacle(name: str, part: int, scene: Scene) -> Marker:
    shape, arena, label = scene.obstacles[name], scene.config.arena, f"obstacles/{name}"
    if isinstance(shape, MapFile):
        vertices, triangles = shape.sketch
        corners = vertices[triangles[part * MAP_PART :][:MAP_PART].ravel()]
        marker = _marker(label, Marker.TRIANGLE_LIST, MAP, 1.0, corners)
        marker.id = part
        return marker
    colour = OBSTACLE if shape.solid else SOFT_OBSTACLE
    if name not in scene.config.obstacles or (isinstance(shape, Centered) and shape.pose_topic):
        colour = TRACKED
    if isinstance(shape, Centered) and shape.TYPE in _PRIMITIVES:
        x, y, z = shape.half_extent
        marker = _marker(label, _PRIMITIVES[shape.TYPE], colour, (2 * x, 2 * y, 2 * z))
        set_xyz(marker.pose.position, shape.center)
        set_wxyz(marker.pose.orientation, quaternion_of(shape.rpy))
        return marker
    mesh = shape.mesh(scene.step.time_s, arena.min, arena.max)
    vertices, triangles = coarsened(mesh, MAX_TRIANGLES)
    if not len(triangles):
        return Marker(ns=label, action=Marker.DELETE)
    return _marker(label, Marker.TRIANGLE_LIST, colour, 1.0, vertices[triangles.ravel()])


def _thinned(points: Array, most: int) -> Array:
    return np.asarray(points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(int)])


def _marker(
    name: str, kind: int, colour: Colour, scale: float | Vector3, points: Array | None = None
) -> Marker:
    marker = Marker(ns=name, type=kind)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = colour
    set_xyz(marker.scale, scale if isinstance(scale, tuple) else (scale, scale, scale))
    if points is not None:
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.astype(float).tolist()]
    return marker
