"""Draws the vehicles and their world in viser's scene, and redraws only what has changed."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import viser

from mav_nmpc.common.palette import vehicle_colour
from mav_nmpc.common.rotation import matrix_entries
from mav_nmpc.common.vectors import Array
from mav_nmpc.view.sighting import Drawing, Sighting, label_of
from mav_nmpc.world.company import PREFIX

LEVEL = (1.0, 0.0, 0.0, 0.0)
NO_POINTS = np.empty((0, 3))
GREY = (150, 155, 165)
USUAL_RADIUS_M = 0.24
GOAL_M = 0.12
CLOCK_PERIOD_S = 0.25
ROOM_M = 0.8  # The camera shows this much round a vehicle, so that it does not fill the picture.
REACH_M = (10.0, 10.0, 3.0)  # It shows obstacles this far from the flight, and the whole of a map.
LINE_PIXELS = {"plan": 3.5, "route": 1.5, "trajectory": 2.0, "arena": 1.0}
GRID_M = 40.0  # The floor's grid is at most this wide, since an arena may be far larger.

_CUBE = list(itertools.product((-0.5, 0.5), repeat=3))
_OF_THE_FLIGHT = ("body", "goal", "route", "trajectory")

Key = tuple[str, ...]


class _Drawn(NamedTuple):
    """A node of viser's scene, what it shows, and the lowest and highest corner of that."""

    handle: Any
    drawing: Drawing
    corners: Array


class Stage:
    """Its nodes are numbered, because a name in viser is a path."""

    def __init__(self, server: viser.ViserServer) -> None:
        self._scene, self._numbers = server.scene, itertools.count()
        self._drawn: dict[Key, _Drawn] = {}
        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.configure_environment_map(None)
        self._scene.add_light_ambient("/light", intensity=1.6)
        self._scene.add_frame("/origin", axes_length=0.3, axes_radius=0.006)
        self._clock = self._scene.add_frame("/clock", show_axes=False)

    def show(self, vehicles: Mapping[str, Sighting], colours: Mapping[str, int]) -> None:
        wanted = dict(_world(vehicles))
        for name, vehicle in vehicles.items():
            wanted |= {(part, name): each for part, each in _parts(vehicle, colours[name])}
        for key in self._drawn.keys() - wanted.keys():
            self._drawn.pop(key).handle.remove()
        for key, drawing in wanted.items():
            before = self._drawn.get(key)
            if before is None or before.drawing is not drawing:
                handle = self._draw(key, drawing, before)
                self._drawn[key] = _Drawn(handle, drawing, _corners(drawing))

    def show_time(self, now_s: float) -> None:
        """The scene has a link of its own. By this unseen node a page can tell how old it is."""
        shown_s, tick, _ = self._clock.position
        if now_s - shown_s > CLOCK_PERIOD_S:
            # viser drops a change that is small against the number, and the time may be large.
            self._clock.position = (now_s, 1.0 - tick, 0.0)

    def box(self) -> list[list[float]] | None:
        """The lowest and the highest corner of all that is worth seeing, from the floor up."""
        flight = [drawn.corners for key, drawn in self._drawn.items() if key[0] in _OF_THE_FLIGHT]
        if not flight:
            return None
        low = np.min(flight, axis=(0, 1)) - ROOM_M
        high = np.max(flight, axis=(0, 1)) + ROOM_M
        reach = (low - REACH_M, high + REACH_M)
        obstacles = [drawn for key, drawn in self._drawn.items() if key[0] == "obstacle"]
        whole = [each.corners for each in obstacles if each.drawing.kind == "triangles"]
        others = np.reshape([each.corners for each in obstacles], (-1, 2, 3))
        is_near = (others[:, 0] <= reach[1]).all(axis=1) & (others[:, 1] >= reach[0]).all(axis=1)
        corners = np.vstack([low, high, *whole, *np.clip(others[is_near], *reach)])
        low, high = corners.min(axis=0), corners.max(axis=0)
        if floor := self._drawn.get(("floor",)):
            low[2] = floor.drawing.position[2]
        return [low.round(2).tolist(), high.round(2).tolist()]

    def _draw(self, key: Key, new: Drawing, before: _Drawn | None) -> Any:
        if before is None:
            return self._add(f"/{next(self._numbers)}", key, new)
        handle, old, _ = before
        is_alike = (old.kind, old.size, old.colour) == (new.kind, new.size, new.colour)
        if not (is_alike and np.array_equal(old.points, new.points)):
            return self._add(handle.name, key, new)  # A node of the same name is replaced.
        handle.position, handle.wxyz = new.position, new.orientation
        return handle

    def _add(self, name: str, key: Key, drawing: Drawing) -> Any:
        scene, (kind, position, orientation, size, (*rgb, alpha), points) = self._scene, drawing
        colour, points = np.round(255 * np.array(rgb)).astype(np.uint8), points.astype(np.float32)
        pose: dict[str, Any] = {"position": position, "wxyz": orientation}
        look = {**pose, "color": tuple(colour.tolist()), "opacity": alpha if alpha < 1 else None}
        match kind:
            case "box":
                return scene.add_box(name, dimensions=size, **look)
            case "cylinder":
                return scene.add_cylinder(name, radius=0.5, scale=size, **look)
            case "ball":
                return scene.add_icosphere(name, radius=0.5, scale=size, subdivisions=2, **look)
            case "triangles":
                faces = np.arange(len(points)).reshape(-1, 3)
                return scene.add_mesh_simple(
                    name, points, faces, flat_shading=True, side="double", **look
                )
            case "points":
                return scene.add_point_cloud(
                    name,
                    points,
                    colour,
                    point_size=0.7 * size[0],
                    point_shape="circle",
                    precision="float32",
                )
            case "label":
                return scene.add_label(name, label_of(key[1]), anchor="bottom-center", **pose)
            case "floor":
                return scene.add_grid(
                    name,
                    *size[:2],
                    cell_size=1.0,
                    section_size=5.0,
                    cell_color=(225, 228, 233),
                    section_color=(200, 204, 210),
                    **pose,
                )
        pairs = (
            np.stack([points[:-1], points[1:]], 1) if kind == "line" else points.reshape(-1, 2, 3)
        )
        return scene.add_line_segments(
            name, pairs, colour, thickness=LINE_PIXELS[key[0]], thickness_units="screen"
        )


def _corners(drawing: Drawing) -> Array:
    points = drawing.points if len(drawing.points) else np.multiply(_CUBE, drawing.size)
    rotation = np.reshape(matrix_entries(drawing.orientation), (3, 3))
    placed = points @ rotation.T + drawing.position
    return np.array([placed.min(axis=0), placed.max(axis=0)])


def _world(vehicles: Mapping[str, Sighting]) -> Iterator[tuple[Key, Drawing]]:
    """Each obstacle once, as the vehicles that still speak know it. A vehicle is no obstacle."""
    ourselves = {PREFIX + name for name in vehicles}
    speaking = [each for each in vehicles.values() if not each.is_silent]
    for vehicle in speaking or vehicles.values():
        for label, drawing in vehicle.drawings.items():
            group, _, name = label.partition("/")
            if group == "obstacles" and name not in ourselves:
                yield ("obstacle", name), drawing
        if arena := vehicle.drawings.get("arena"):
            yield ("arena",), arena
            low, high = arena.points.min(axis=0), arena.points.max(axis=0)
            x, y, _ = np.round((low + high) / 2).tolist()
            width, depth, _ = np.minimum(2 * np.ceil((high - low) / 2), GRID_M).tolist()
            yield ("floor",), _plain("floor", (x, y, low[2]), (width, depth, 0.0), (0, 0, 0, 1))


def _parts(vehicle: Sighting, index: int) -> Iterator[tuple[str, Drawing]]:
    red, green, blue = (it / 255 for it in (GREY if vehicle.is_silent else vehicle_colour(index)))
    solid, drawings = (red, green, blue, 1.0), vehicle.drawings
    if "points" in drawings:
        yield "points", drawings["points"]
    for part in {"route", "trajectory"} & drawings.keys():
        yield part, drawings[part]._replace(colour=solid)
    if vehicle.plan is not None:
        yield "plan", _plain("line", (0, 0, 0), (0, 0, 0), solid, vehicle.plan)
    if vehicle.goal:
        yield "goal", _plain("ball", vehicle.goal, (GOAL_M, GOAL_M, GOAL_M), solid)
    if vehicle.position is None:
        return
    (x, y, z), balls = vehicle.position, drawings.get("vehicle")
    radius_m = balls.size[0] / 2 if balls else USUAL_RADIUS_M
    body = _plain("triangles", vehicle.position, (0, 0, 0), solid, radius_m * _AIRFRAME)
    yield "body", body._replace(orientation=vehicle.orientation)
    yield "label", _plain("label", (x, y, z + 1.1 * radius_m), (0, 0, 0), solid)
    for number, corner in enumerate(balls.points if balls else ()):
        centre = vehicle.position + viser.transforms.SO3(np.array(vehicle.orientation)).apply(
            corner
        )
        size = (2 * radius_m,) * 3
        yield f"ball {number}", _plain("ball", tuple(centre), size, (red, green, blue, 0.15))


def _plain(kind: str, position: Any, size: Any, colour: Any, points: Array = NO_POINTS) -> Drawing:
    return Drawing(kind, position, LEVEL, size, colour, points)


def _airframe() -> Array:
    """The triangles of four rotors, and of an arrow that points forward, inside the unit ball."""
    angles = np.linspace(0, math.tau, 17)
    rim = 0.36 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    disc = np.stack([0 * rim[1:], rim[:-1], rim[1:]], axis=1).reshape(-1, 3)
    rotors = [disc + np.array([x, y, 0.1]) for x in (-0.44, 0.44) for y in (-0.44, 0.44)]
    nose, top, left, right = (0.9, 0, 0), (-0.3, 0, 0.25), (-0.45, 0.25, -0.1), (-0.45, -0.25, -0.1)
    arrow = [nose, left, top, nose, top, right, nose, right, left, top, left, right]
    return np.vstack([*rotors, arrow])


_AIRFRAME = _airframe()
