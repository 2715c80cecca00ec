"""What the 3D view draws: the path, the obstacles at each position of the slider, and points."""

import html
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mav_nmpc.common.parameter import ParameterError
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.config import ConfigError, shape_from
from mav_nmpc.obstacles import Mesh, Shape
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.recording.log import FlightLog
from mav_nmpc.recording.sketches import recorded_sketch
from mav_nmpc.report.charts import listed
from mav_nmpc.report.history import Fields, History, obstacle_histories, points_seen

MAX_FRAMES = 1200
MAX_PATH_POINTS = 12_000
MAX_POINTS = 30_000
MAX_STILL_OBSTACLES = 2000
MAX_CHANGING_OBSTACLES = 200
FORMULA_FRAMES = 24
ROOM_M = 1.0
POSE_FIELDS = ("center", "rpy", "velocity")
SIZE_FIELDS = ("radius", "height", "size", "radii")
SAME_SIZE = 0.05
"""A changing obstacle keeps its mesh while its size differs by less than this fraction."""


def scene(log: FlightLog) -> dict[str, Any]:
    times_s, positions = log.columns["t"], log.vectors("")
    rows = np.arange(0, len(times_s), -(-len(times_s) // MAX_PATH_POINTS))
    frames = _spread(len(rows), MAX_FRAMES)
    frames_s = times_s[rows[frames]]
    histories = obstacle_histories(log)
    low, high = _view(log, histories, frames_s)
    still: dict[str, list[tuple[str, Mesh]]] = {}
    changing: list[dict[str, Any]] = []
    still_names, changing_names = _in_view(histories, frames_s, low, high, log.notes)
    draw = partial(_mesh, log, low, high)
    for name in still_names + changing_names:
        history = histories[name]
        try:
            if _is_still(history, frames_s[0]):
                shape = shape_from(history.states[0] or {})
                role = history.role if shape.solid else "soft"
                role = "map" if isinstance(shape, MapFile) else role
                drawn = (name, draw(shape, 0.0))
                still.setdefault(role, []).append(drawn)
            else:
                changing.append(_animated(name, history, frames_s, draw))
        except (ConfigError, ParameterError) as error:
            log.notes.append(f"The obstacle {name} is not drawn: {error}")
    seen_s, points = points_seen(log)
    kept = _spread(len(points), MAX_POINTS)
    clearances = np.nan_to_num(log.columns["clearance"][rows[frames]], nan=np.inf, posinf=np.inf)
    trajectory = log.vectors("asked_")[rows]
    if not np.isfinite(trajectory).any():  # Some recordings hold only the reference.
        tracking = log.status_at("mode", times_s[rows]) == "tracking"
        trajectory = np.where(tracking[:, None], log.vectors("reference_")[rows], np.nan)
    detours = np.where(log.columns["detour"][rows, None] > 0, positions[rows], np.nan)
    return {
        "low": low.tolist(),
        "high": high.tolist(),
        "radius": log.config.vehicle.radius,
        "path": _columns(positions[rows]),
        "speed": listed(log.speeds[rows], 3),
        "trajectory": _columns(trajectory),
        "detours": _columns(detours),
        "frames": frames.tolist(),
        "times": listed(frames_s, 7),
        "closest": int(clearances.argmin()) if clearances.min() < np.inf else len(frames) - 1,
        "modes": log.status_at("mode", frames_s).tolist(),
        "still": [_merged(role, meshes) for role, meshes in still.items()],
        "changing": changing,
        "points": _columns(points[kept]),
        "pointsSeen": np.searchsorted(seen_s[kept], frames_s + 1e-6).tolist(),
    }


def _mesh(log: FlightLog, low: Array, high: Array, shape: Shape, time_s: float) -> Mesh:
    """A bag holds no sketch of a map, so that is drawn from its file."""
    sketch = recorded_sketch(shape, log.of_kind("sketch")) if isinstance(shape, MapFile) else None
    return sketch or shape.mesh(time_s, vector3(low.tolist()), vector3(high.tolist()))


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _columns(points: Array) -> list[list[Any]]:
    return [listed(axis.round(3), 8) for axis in points.T]


def _view(log: FlightLog, histories: dict[str, History], frames_s: Array) -> tuple[Array, Array]:
    """A box round the flight and the obstacles beside it, from the floor up."""
    floor_m = log.config.arena.min[2]
    flown = np.vstack([log.vectors(""), log.vectors("goal_"), log.vectors("asked_")])
    flown = flown[np.isfinite(flown).all(axis=1)]
    flown = flown if len(flown) else np.array([[0.0, 0.0, floor_m]])
    low, high = flown.min(axis=0) - ROOM_M, flown.max(axis=0) + ROOM_M
    corners = [low, high]
    for history in histories.values():
        for time_s in frames_s[_spread(len(frames_s), min(len(history.states), 20))]:
            fields = history.at(time_s) or {}
            if "center" in fields:
                reach = max(fields.get("radii") or [fields.get("radius", 0.0)])
                half = np.maximum(np.divide(fields.get("size", 0.0), 2), reach) + 0.1
                corners += [fields["center"] - half, fields["center"] + half]
    near = np.clip(corners, np.subtract(low, (2, 2, 0)), np.add(high, (2, 2, 1)))
    low, high = near.min(axis=0), near.max(axis=0)
    low[2] = min(floor_m, flown[:, 2].min()) if low[2] < floor_m + 5 else low[2]
    return low, high


def _half_size(fields: Fields) -> float:
    """The radius of a ball that holds a centred shape in any orientation."""
    sizes = [fields.get("height", 0.0) / 2, *np.divide(fields.get("size", ()), 2)]
    return math.hypot(fields.get("radius", 0.0), max(fields.get("radii", [0.0])), *sizes)


def _in_view(
    histories: dict[str, History], frames_s: Array, low: Array, high: Array, notes: list[str]
) -> tuple[list[str], list[str]]:
    """The names of the still obstacles and of the changing ones, as many as a browser can draw."""
    still, changing = [], []
    for name, history in histories.items():
        fields = history.at(frames_s[0]) or {}
        center = fields.get("center", low)
        if not _is_still(history, frames_s[0]):
            changing.append(name)
        elif np.linalg.norm(center - np.clip(center, low, high)) <= _half_size(fields):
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
    names = [_as_text(name) for name, _ in meshes]
    return {"role": role, "names": names, "counts": counts, **_form(whole)}


def _as_text(name: str) -> str:
    """Escapes a name, because plotly interprets some HTML in its labels."""
    return html.escape(name, quote=False)


def _form(mesh: Mesh) -> dict[str, Any]:
    return {"vertices": _columns(mesh.vertices), "triangles": mesh.triangles.T.tolist()}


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
    return {"name": _as_text(name), "role": history.role, "forms": forms, "placings": placings}
