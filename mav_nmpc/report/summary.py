"""The figures of a flight: the content of `summary.json`."""

from itertools import pairwise
from typing import Any

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.flight.events import ARRIVED_M
from mav_nmpc.flight.orders import TO_ITS_START
from mav_nmpc.recording.log import FlightLog
from mav_nmpc.report.fit import fit_model
from mav_nmpc.report.tracking import overall_rms_m, trajectories

TRULY_THERE_M = 2 * ARRIVED_M  # The controller's own test, and as much for its estimate's error.


def summarise(log: FlightLog) -> dict[str, Any]:
    times_s = log.columns["t"]
    truth = log.of_kind("truth")[-1:]
    goals = _goals(log)
    contacts = [
        {"time_s": _number(time_s), "with": what, "speed_m_s": _number(speed)}
        for time_s, what, speed in (truth[0]["contacts"] if truth else ())
    ]
    origin = next(iter(log.of_kind("origin")), {})
    return {
        "version": origin.get("version"),
        "seed": origin.get("seed"),
        "duration_s": _number(times_s[-1] - times_s[0]),
        "goals": goals,
        "goals_reached": sum(goal["reached_s"] is not None for goal in goals),
        "orders_left": truth[0].get("orders_left", 0) if truth else 0,
        "contacts": contacts if truth else None,
        "least_clearance": _least_clearance(log, truth),
        "outside_arena": _outside_arena(log),
        "top_speed_m_s": _statistic(log.speeds, 100),
        "tracking_rms_m": overall_rms_m(log),
        "trajectories": trajectories(log),
        "solver": _solver(log),
        "faults": _faults(log),
        "model_fit": fit_model(log),
    }


def _number(value: float, digits: int = 4) -> float | None:
    return round(float(value), digits) if np.isfinite(value) else None


def _statistic(values: Array, percentile: float | None) -> float | None:
    """A percentile of the finite values, or their mean if `percentile` is None."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    return _number(known.mean() if percentile is None else np.percentile(known, percentile))


def _goals(log: FlightLog) -> list[dict[str, Any]]:
    times_s, goals = log.columns["t"], log.vectors("goal_")
    modes = log.status_at("mode", times_s)
    given = np.isfinite(goals).all(axis=1) & (modes != "tracking")
    changed = np.concatenate([[True], (goals[1:] != goals[:-1]).any(axis=1) | ~given[:-1]])
    bounds = [*np.flatnonzero(changed | ~given), len(times_s)]
    # In a simulation the position is the true one, and the controller may be wrong about it.
    is_there = np.linalg.norm(log.vectors("") - goals, axis=1) <= TRULY_THERE_M
    is_reached, asked = is_there & (log.columns["goal_reached"] > 0), log.vectors("asked_")
    reasons, found = log.status_at("reason", times_s), []
    for start, end in pairwise(bounds):
        if given[start] and not _belongs_to_trajectory(goals, modes, start, end):
            reached_s = times_s[start:end][is_reached[start:end]][:1]
            is_followed = np.isfinite(asked[end : end + 1]).any()
            if is_followed and reasons[start] == TO_ITS_START:
                continue  # Nobody gave this goal.
            found.append(
                {
                    "position": [_number(value) for value in goals[start]],
                    "set_s": _number(times_s[start]),
                    "reached_s": _statistic(reached_s, 0),
                    "took_s": _statistic(reached_s - times_s[start], 0),
                }
            )
    return found


def _belongs_to_trajectory(goals: Array, modes: np.ndarray, start: int, end: int) -> bool:
    """Whether these rows are the takeoff before a trajectory or the hold after it.

    Both log the trajectory's end as their goal, which must not count as a goal of its own.
    """
    beside = [start - 1] if start else []
    if end < len(modes) and modes[end - 1] == "taking_off":
        beside.append(end)
    return any(modes[row] == "tracking" and (goals[row] == goals[start]).all() for row in beside)


def _least_clearance(log: FlightLog, truth: list[dict[str, Any]]) -> dict[str, Any] | None:
    clearances, times_s = log.columns["clearance"], log.columns["t"]
    least = truth[0].get("least_clearance") if truth else None
    if not truth and np.isfinite(clearances).any():
        at = int(np.nanargmin(clearances))
        (nearest,) = log.status_at("nearest_obstacle", times_s[at : at + 1])
        least = (clearances[at], nearest, times_s[at])
    return least and {"distance_m": _number(least[0]), "to": least[1], "time_s": _number(least[2])}


def _outside_arena(log: FlightLog) -> dict[str, Any] | None:
    """How far the ball went past a wall or the ceiling, which the clearance does not count."""
    config, positions = log.config, log.vectors("")
    past_m = np.hstack([positions - config.arena.max, (config.arena.min - positions)[:, :2]])
    past_m = np.nan_to_num(past_m.max(axis=1), nan=-np.inf) + config.vehicle.radius
    past_m[~(log.columns["airborne"] > 0)] = -np.inf
    row = int(past_m.argmax())
    if past_m[row] <= 0 or not log.of_kind("settings"):
        return None
    return {"distance_m": _number(past_m[row]), "time_s": _number(log.columns["t"][row])}


def _solver(log: FlightLog) -> dict[str, Any] | None:
    iterations = log.columns["iterations"]
    solved = np.isfinite(iterations)
    if not solved.any():
        return None
    milliseconds = 1e3 * log.solve_times[:, 1]
    return {
        "solves": int(solved.sum()),
        "not_converged": int(np.sum(log.columns["converged"][solved] == 0)),
        "mean_iterations": _statistic(iterations, None),
        "most_iterations": int(iterations[solved].max()),
        "mean_ms": _statistic(milliseconds, None),
        "median_ms": _statistic(milliseconds, 50),
        "p99_ms": _statistic(milliseconds, 99),
        "worst_ms": _statistic(milliseconds, 100),
    }


def _faults(log: FlightLog) -> list[dict[str, Any]]:
    """Each fault once, with when it first showed, how often and for how long in all."""
    statuses = log.of_kind("status")
    ends_s = [*(status["t"] for status in statuses[1:]), log.columns["t"][-1]]
    faults: dict[str, dict[str, Any]] = {}
    before: list[str] = []
    for status, end_s in zip(statuses, ends_s, strict=False):
        for name in map(str, status["faults"]):
            unseen = {"fault": name, "first_s": status["t"], "times": 0, "total_s": 0.0}
            fault = faults.setdefault(name, unseen)
            fault["times"] += name not in before
            fault["total_s"] = _number(fault["total_s"] + max(end_s - status["t"], 0.0))
        before = status["faults"]
    return list(faults.values())
