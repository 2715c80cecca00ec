"""Draws the vehicles and their world in viser's scene, and redraws only what has changed."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import viser

from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.view.sighting import Drawing, Sighting, colour_of, label_of

LEVEL = (1.0, 0.0, 0.0, 0.0)
NO_POINTS = np.empty((0, 3))
GREY = (150, 155, 165)
USUAL_RADIUS_M, GOAL_M, NEARBY_M = 0.24, 0.12, 6.0
LINE_PIXELS = {"plan": 3.5, "route": 1.5, "trajectory": 2.0, "arena": 1.0}
GRID_M = 40.0  # The floor's grid is at most this wide, since an arena may be far larger.

Key = tuple[str, ...]


class _Drawn(NamedTuple):
    """A node of viser's scene, and what it shows."""

    handle: Any
    drawing: Drawing


class Stage:
    """Its nodes are numbered, because a name in viser is a path."""

    def __init__(self, server: viser.ViserServer) -> None:
        self._scene, self._numbers = server.scene, itertools.count()
        self._drawn: dict[Key, _Drawn] = {}
        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.configure_environment_map(None)
        self._scene.add_light_ambient("/light", intensity=1.6)
        self._scene.add_frame("/origin", axes_length=0.3, axes_radius=0.006)

    def show(self, vehicles: Mapping[str, Sighting]) -> None:
        wanted = dict(_world(vehicles))
        for index, (name, vehicle) in enumerate(vehicles.items()):
            wanted |= {(part, name): each for part, each in _parts(vehicle, index)}
        for key in self._drawn.keys() - wanted.keys():
            self._drawn.pop(key).handle.remove()
        for key, drawing in wanted.items():
            self._drawn[key] = _Drawn(self._draw(key, drawing, self._drawn.get(key)), drawing)

    def _draw(self, key: Key, new: Drawing, before: _Drawn | None) -> Any:
        if before is None:
            return self._add(f"/{next(self._numbers)}", key, new)
        handle, old = before
        if old is new:
            return handle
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


def bounds(vehicles: Mapping[str, Sighting]) -> tuple[Array, float] | None:
    """The centre and the radius of what is worth seeing: vehicles, goals, and what is near them."""
    places = [each for v in vehicles.values() for each in (v.position, v.goal) if each]
    if not places:
        return None
    for key, drawing in _world(vehicles):
        centre = drawing.points.mean(axis=0) if len(drawing.points) else drawing.position
        if key[0] == "obstacle" and math.dist(centre, places[0]) < NEARBY_M:
            places.append(vector3(list(centre)))
    low, high = np.min(places, axis=0), np.max(places, axis=0)
    return (low + high) / 2, math.dist(low, high) / 2


def _world(vehicles: Mapping[str, Sighting]) -> Iterator[tuple[Key, Drawing]]:
    """Each obstacle once, as the last vehicle that still speaks knows it."""
    ourselves = {f"vehicle {name}" for name, each in vehicles.items() if not each.is_silent}
    for vehicle in sorted(vehicles.values(), key=lambda each: not each.is_silent):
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
    red, green, blue = (each / 255 for each in (GREY if vehicle.is_silent else colour_of(index)))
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
