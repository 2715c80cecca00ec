"""What the 3D view draws: the vehicles and their incidents at each position of the slider."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mav_nmpc.common.palette import css_colour
from mav_nmpc.common.vectors import Array
from mav_nmpc.report.assessment import Judged
from mav_nmpc.report.history import points_seen
from mav_nmpc.report.incidents import Incident
from mav_nmpc.report.obstacles import drawn_obstacles
from mav_nmpc.report.plain import as_text, columns_of, listed, spread
from mav_nmpc.report.verdict import gravest_first

MAX_FRAMES = 1200
MAX_PATH_POINTS = 12_000
MAX_POINTS = 30_000
MAX_MARKS = 100  # of each vehicle


def scene(vehicles: Sequence[Judged]) -> dict[str, Any]:
    """Its times are on the first vehicle's clock."""
    frames_s = _frame_times(vehicles)
    seen_s, points = _points(vehicles)
    kept = spread(len(points), MAX_POINTS)
    opening, opening_s = _opening(vehicles)
    return {
        "times": listed(frames_s, 7),
        "opening": {"vehicle": opening, "frame": _frame_at(frames_s, opening_s)},
        "vehicles": [_vehicle(each, index, frames_s) for index, each in enumerate(vehicles)],
        **drawn_obstacles(vehicles, frames_s),
        "points": columns_of(points[kept]),
        "pointsSeen": np.searchsorted(seen_s[kept], frames_s + 1e-6).tolist(),
    }


def _marked(vehicle: Judged) -> list[Incident]:
    return gravest_first(vehicle.incidents)[:MAX_MARKS]


def _frame_times(vehicles: Sequence[Judged]) -> Array:
    """Evenly spread, and at each mark."""
    steps_s = np.unique(np.hstack([it.log.columns["t"] + it.offset_s for it in vehicles]).round(3))
    marks_s = [each.time_s + it.offset_s for it in vehicles for each in _marked(it)]
    marks_s = np.clip(marks_s, steps_s[0], steps_s[-1]).round(3).tolist()
    return np.union1d(steps_s[spread(len(steps_s), MAX_FRAMES)], marks_s)


def _frame_at(frames_s: Array, time_s: float) -> int:
    return int(np.abs(frames_s - time_s).argmin())


def _opening(vehicles: Sequence[Judged]) -> tuple[int, float]:
    """The vehicle and the time of the first failure or fault, or else of the least clearance."""
    firsts = [
        (each.time_s + vehicle.offset_s, index)
        for index, vehicle in enumerate(vehicles)
        for each in _marked(vehicle)
        if each.kind != "warning"
    ]
    if firsts:
        time_s, index = min(firsts)
        return index, time_s
    leasts = [
        (least["distance_m"], index, least["time_s"] + vehicle.offset_s)
        for index, vehicle in enumerate(vehicles)
        if (least := vehicle.figures["least_clearance"])
    ]
    return min(leasts)[1:] if leasts else (0, vehicles[0].log.columns["t"][-1])


def _points(vehicles: Sequence[Judged]) -> tuple[Array, Array]:
    seen = [(points_seen(vehicle.log), vehicle.offset_s) for vehicle in vehicles]
    times_s = np.hstack([times_s + offset_s for (times_s, _), offset_s in seen])
    order = np.argsort(times_s, kind="stable")
    return times_s[order], np.vstack([points for (_, points), _ in seen])[order]


def _vehicle(vehicle: Judged, index: int, frames_s: Array) -> dict[str, Any]:
    log = vehicle.log
    times_s = log.columns["t"]
    positions = log.vectors("")
    rows = spread(len(times_s), MAX_PATH_POINTS)
    trajectory = log.vectors("asked_")[rows]
    if not np.isfinite(trajectory).any():  # Some recordings hold only the reference.
        tracking = log.status_at("mode", times_s[rows]) == "tracking"
        trajectory = np.where(tracking[:, None], log.vectors("reference_")[rows], np.nan)
    detours = np.where(log.columns["detour"][rows, None] > 0, positions[rows], np.nan)
    own_s = frames_s - vehicle.offset_s
    places = _places(times_s, positions, own_s)
    marks = []
    for incident in _marked(vehicle):
        frame = _frame_at(own_s, incident.time_s)
        marks.append(
            {
                "time": incident.time_s,
                "frame": frame,
                "place": listed(places[frame].round(3), 8),
                "colour": incident.colour,
                "text": as_text(incident.what),
            }
        )
    return {
        "name": as_text(vehicle.name) or "vehicle",
        "colour": css_colour(index),
        "radius": log.config.vehicle.radius,
        "offset": vehicle.offset_s,
        "path": columns_of(positions[rows]),
        "speed": listed(log.speeds[rows], 3),
        "trajectory": columns_of(trajectory),
        "detours": columns_of(detours),
        "goals": [goal["position"] for goal in vehicle.figures["goals"] if goal["position"]],
        "places": columns_of(places),
        "modes": log.status_at("mode", own_s).tolist(),
        "marks": marks,
    }


def _places(times_s: Array, positions: Array, at_s: Array) -> Array:
    """Where it was last seen, which is unknown before it was first seen."""
    known = np.isfinite(positions).all(axis=1)
    if not known.any():
        return np.full((len(at_s), 3), np.nan)
    axes = positions[known].T
    return np.column_stack([np.interp(at_s + 1e-6, times_s[known], it, left=np.nan) for it in axes])
