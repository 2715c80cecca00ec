"""How well each trajectory was flown, measured against what was asked for."""

from typing import Any

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.flight.outcome import MOST_MISSED_S, Errors
from mav_nmpc.recording.log import FlightLog

SAME_START_S = 0.01


def errors_m(log: FlightLog) -> Array:
    """The distance from the asked position in each row; NaN where no trajectory asks for one."""
    return np.asarray(np.linalg.norm(log.vectors("") - log.vectors("asked_"), axis=1))


def overall_rms_m(log: FlightLog) -> float | None:
    """Over all trajectories, with their detours. Some recordings hold only the reference."""
    distances_m = errors_m(log)
    if not np.isfinite(log.columns["trajectory_t"]).any():
        distances_m = np.linalg.norm(log.vectors("") - log.vectors("reference_"), axis=1)
        distances_m[log.status_at("mode", log.columns["t"]) != "tracking"] = np.nan
    return _rms(distances_m)


def trajectories(log: FlightLog) -> list[dict[str, Any]]:
    """One entry for each trajectory, or for each stream of setpoints."""
    columns, distances_m, found = log.columns, errors_m(log), []
    for rows in _of_each_trajectory(np.flatnonzero(np.isfinite(distances_m)), log):
        times_s, own_s = columns["t"][rows], columns["trajectory_t"][rows]
        detours, errors = columns["detour"][rows] > 0, Errors()
        flags = detours.tolist(), (columns["blocked"][rows] > 0).tolist()
        for each in zip(distances_m[rows].tolist(), *flags, strict=True):
            errors.add(*each)
        ends_s = (own_s[0], max(columns["trajectory_duration"][rows[-1]] - own_s[-1], 0.0))
        missed_s = float(sum(ends_s)) if max(ends_s) > MOST_MISSED_S else 0.0
        problem = errors.problem or (f"{missed_s:.1f} s of it were not flown" if missed_s else None)
        found.append(
            {
                "start_s": round(float(times_s[0]), 3),
                "flown_s": round(float(times_s[-1] - times_s[0]), 3),
                "missed_s": round(missed_s, 3),
                "detour_s": round(float(np.diff(times_s)[detours[1:]].sum()), 3),
                "rms_m": round(errors.rms_m, 4),
                "rms_without_detours_m": round(errors.rms_without_detours_m, 4),
                "worst_m": round(float(distances_m[rows].max()), 4),
                "followed": problem is None,
                "problem": problem,
            }
        )
    return found


def _of_each_trajectory(rows: np.ndarray, log: FlightLog) -> list[np.ndarray]:
    """A break parts two trajectories, unless the same one goes on after it."""
    starts_s = (log.columns["t"] - log.columns["trajectory_t"])[rows]
    is_new = (np.diff(rows) > 1) & (np.abs(np.diff(starts_s)) > SAME_START_S)
    return np.split(rows, np.flatnonzero(is_new) + 1) if len(rows) else []


def _rms(values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return round(float(np.sqrt(np.mean(known**2))), 4) if len(known) else None
