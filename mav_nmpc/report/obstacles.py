"""The obstacles of the 3D view, and the box that holds them and the flight."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.parameter import ParameterError
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.config import ConfigError, shape_from
from mav_nmpc.obstacles import Mesh, Shape
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.recording.log import FlightLog
from mav_nmpc.recording.sketches import recorded_sketch
from mav_nmpc.report.assessment import Judged
from mav_nmpc.report.history import Fields, History, obstacle_histories
from mav_nmpc.report.plain import as_text, columns_of, spread
from mav_nmpc.world.company import PREFIX

MAX_STILL_OBSTACLES = 2000
MAX_CHANGING_OBSTACLES = 200
FORMULA_FRAMES = 24
ROOM_M = 1.0
REACH_M = (10.0, 10.0, 3.0)
"""The view grows this far beyond the flight to hold obstacles. A map is always held whole."""
PASSING_REACH_M = (2.0, 2.0, 1.0)  # What moves would otherwise widen it with each stray report.
POSE_FIELDS = ("center", "rpy", "velocity")
SIZE_FIELDS = ("radius", "height", "size", "radii")
SAME_SIZE = 0.05
"""A changing obstacle keeps its mesh while its size differs by less than this fraction."""


class _Box(NamedTuple):
    """The lowest and the highest corner of a box along the axes."""

    low: Array
    high: Array

    def grown(self, by_m: Any) -> "_Box":
        return _Box(self.low - by_m, self.high + by_m)

    def holding(self, points: Array) -> "_Box":
        corners = np.vstack([*self, points])
        return _Box(corners.min(axis=0), corners.max(axis=0))

    def meets(self, points: Array) -> bool:
        """Whether it overlaps the box round these points."""
        return bool(np.all((points.min(axis=0) <= self.high) & (points.max(axis=0) >= self.low)))


class _Still(NamedTuple):
    """An obstacle that never changes. A formula has no mesh until the view's box is known."""

    name: str
    role: str
    shape: Shape
    mesh: Mesh | None


def drawn_obstacles(vehicles: Sequence[Judged], frames_s: Array) -> dict[str, Any]:
    """Each obstacle is drawn as the first vehicle that knew of it had it."""
    log = vehicles[0].log
    sketches = [event for each in vehicles for event in each.log.of_kind("sketch")]
    histories = _histories(vehicles)
    flown = _flown_box(vehicles)
    view = flown

    def draw(shape: Shape, time_s: float) -> Mesh:
        """A bag holds no sketch of a map, so that is drawn from its file."""
        sketch = recorded_sketch(shape, sketches) if isinstance(shape, MapFile) else None
        return sketch or shape.mesh(time_s, vector3(view.low.tolist()), vector3(view.high.tolist()))

    still_names, changing_names = _sorted_out(histories, frames_s, flown, log.notes)
    stills = []
    for name in still_names:
        with _noting_errors(name, log):
            stills.append(_still(name, histories[name], draw))
    passing = [_passing_corners(histories[name], frames_s) for name in changing_names]
    view = _view(flown, stills, np.vstack([*flown, *passing]), log.config.arena.min[2])
    groups: dict[str, list[tuple[str, Mesh]]] = {}
    for name, role, shape, mesh in stills:
        with _noting_errors(name, log):
            groups.setdefault(role, []).append((name, mesh or draw(shape, 0.0)))
    changing = []
    for name in changing_names:
        with _noting_errors(name, log):
            changing.append(_animated(name, histories[name], frames_s, draw))
    return {
        "low": view.low.tolist(),
        "high": view.high.tolist(),
        "still": [_merged(role, meshes) for role, meshes in groups.items() if meshes],
        "changing": changing,
    }


@contextmanager
def _noting_errors(name: str, log: FlightLog) -> Iterator[None]:
    try:
        yield
    except (ConfigError, ParameterError) as error:
        log.notes.append(f"The obstacle {name} is not drawn: {error}")


def _histories(vehicles: Sequence[Judged]) -> dict[str, History]:
    """The report's own vehicles are obstacles to each other, but are drawn as vehicles."""
    own = {each.name.rpartition("/")[2] for each in vehicles} if len(vehicles) > 1 else set()
    histories: dict[str, History] = {}
    for vehicle in vehicles:
        for name, history in obstacle_histories(vehicle.log).items():
            if not (name.startswith(PREFIX) and name[len(PREFIX) :].rpartition("/")[2] in own):
                history.times_s = [time_s + vehicle.offset_s for time_s in history.times_s]
                histories.setdefault(name, history)
    return histories


def _flown_box(vehicles: Sequence[Judged]) -> _Box:
    prefixes = ("", "goal_", "asked_")
    places = np.vstack([each.log.vectors(prefix) for each in vehicles for prefix in prefixes])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        places = np.array([[0.0, 0.0, vehicles[0].log.config.arena.min[2]]])
    return _Box(places.min(axis=0), places.max(axis=0)).grown(ROOM_M)


def _still(name: str, history: History, draw: Callable[[Shape, float], Mesh]) -> _Still:
    fields = history.states[0] or {}
    shape = shape_from(fields)
    role = "map" if isinstance(shape, MapFile) else history.role if shape.solid else "soft"
    return _Still(name, role, shape, None if "h" in fields else draw(shape, 0.0))


def _view(flown: _Box, stills: Sequence[_Still], passing: Array, floor_m: float) -> _Box:
    """It reaches down to the floor, unless the flight is far above that, and no further."""
    reach = flown.grown(np.array(REACH_M))
    view = flown.holding(np.clip(passing, *flown.grown(np.array(PASSING_REACH_M))))
    for _, role, _, mesh in stills:
        if mesh and len(mesh.vertices) and (role == "map" or reach.meets(mesh.vertices)):
            view = view.holding(mesh.vertices if role == "map" else np.clip(mesh.vertices, *reach))
    view = view.grown(0.05)  # What lies on the box's very face would be cut off in patches.
    if view.low[2] < floor_m + REACH_M[2]:
        view.low[2] = min(floor_m, flown.low[2] + ROOM_M) - 0.01
    return view


def _corners(fields: Fields) -> Array:
    """Those of a box that holds a centred shape in any orientation."""
    sizes = [fields.get("height", 0.0) / 2, *np.divide(fields.get("size", ()), 2)]
    half_m = math.hypot(fields.get("radius", 0.0), max(fields.get("radii", [0.0])), *sizes)
    return np.asarray(np.add(fields["center"], [[-half_m], [half_m]]))


def _passing_corners(history: History, frames_s: Array) -> Array:
    states = (history.at(time_s) or {} for time_s in frames_s[spread(len(frames_s), 20)])
    return np.vstack([np.empty((0, 3)), *(_corners(each) for each in states if "center" in each)])


def _sorted_out(
    histories: dict[str, History], frames_s: Array, flown: _Box, notes: list[str]
) -> tuple[list[str], list[str]]:
    """The names of the still obstacles and of the changing ones, as many as a browser can draw."""
    reach = flown.grown(np.array(REACH_M))
    still, changing = [], []
    for name, history in histories.items():
        fields = history.at(max(frames_s[0], 0.0)) or {}
        if not _is_still(history, max(frames_s[0], 0.0)):
            changing.append(name)
        elif "center" not in fields or reach.meets(_corners(fields)):
            still.append(name)
    drawn = still[:MAX_STILL_OBSTACLES], changing[:MAX_CHANGING_OBSTACLES]
    if left_out := len(still) + len(changing) - sum(map(len, drawn)):
        notes.append(f"There are too many obstacles to draw; {left_out} are left out.")
    return drawn


def _uses_time(fields: Fields) -> bool:
    return any(re.search(r"\bt\b", formula.lower()) for formula in fields.get("h", ()))


def _is_still(history: History, start_s: float) -> bool:
    fields = history.at(start_s)
    if len(history.states) > 1 or fields is None:
        return False
    return not any(fields.get("velocity", ())) and not _uses_time(fields)


def _merged(role: str, meshes: list[tuple[str, Mesh]]) -> dict[str, Any]:
    """Merges meshes into one trace, because a browser is slow with many traces."""
    counts = [len(mesh.vertices) for _, mesh in meshes]
    starts = np.cumsum([0, *counts])
    whole = Mesh(
        np.vstack([mesh.vertices for _, mesh in meshes]),
        np.vstack([mesh.triangles + starts[i] for i, (_, mesh) in enumerate(meshes)]),
    )
    names = [as_text(name) for name, _ in meshes]
    return {"role": role, "names": names, "counts": counts, **_form(whole)}


def _form(mesh: Mesh) -> dict[str, Any]:
    return {"vertices": columns_of(mesh.vertices), "triangles": mesh.triangles.T.tolist()}


def _is_close(sizes: Array, others: Array) -> bool:
    return bool((np.abs(sizes - others) <= SAME_SIZE * sizes).all())


def _animated(
    name: str, history: History, frames_s: Array, draw: Callable[[Shape, float], Mesh]
) -> dict[str, Any]:
    """A few forms, and for each frame None or the form's number, its centre and its rotation."""
    forms: list[dict[str, Any]] = []
    drawn: dict[str, dict[int, Array]] = {}  # the sizes of each form, by all else about it
    placings: list[list[float] | None] = []
    formula_step_s = max(float(frames_s[-1] - frames_s[0]) / FORMULA_FRAMES, 0.05)
    for time_s in frames_s.tolist():
        fields = history.at(time_s)
        if fields is None:
            placings.append(None)
            continue
        drawn_s = round(time_s / formula_step_s) * formula_step_s if _uses_time(fields) else 0.0
        pose = {key: fields[key] for key in POSE_FIELDS if key in fields and "center" in fields}
        at_origin = {**fields, **dict.fromkeys(pose, (0.0, 0.0, 0.0))}
        sizes = np.hstack([[], *(at_origin[key] for key in SIZE_FIELDS if key in fields)])
        rest = {key: value for key, value in at_origin.items() if key not in SIZE_FIELDS}
        # Measured sizes vary a little. Close ones share a mesh, which saves megabytes.
        alike = drawn.setdefault(f"{drawn_s} {rest} {len(sizes)}", {})
        number = next((n for n, known in alike.items() if _is_close(known, sizes)), len(forms))
        if number == len(forms):
            alike[number] = sizes
            forms.append(_form(draw(shape_from(at_origin), drawn_s)))
        center, rpy, velocity = (np.array(pose.get(key, (0, 0, 0))) for key in POSE_FIELDS)
        placing = np.concatenate([center + velocity * time_s, rpy if rpy.any() else []])
        placings.append([number, *placing.round(3).tolist()])
    return {"name": as_text(name), "role": history.role, "forms": forms, "placings": placings}
