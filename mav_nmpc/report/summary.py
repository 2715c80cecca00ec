"""The figures of one vehicle's flight, as `summary.json` has them."""

from typing import Any

import numpy as np

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.common.vectors import Array
from mav_nmpc.recording.log import FlightLog
from mav_nmpc.report.fit import fit_model
from mav_nmpc.report.orders import DONE, FAILED, judged_orders
from mav_nmpc.report.tracking import overall_rms_m, trajectories


def figures_of(log: FlightLog) -> dict[str, Any]:
    times_s = log.columns["t"]
    truth = log.of_kind("truth")[-1:]
    flown = trajectories(log)
    orders = judged_orders(log, flown)
    goals = _goals(orders)
    contacts = [
        {"time_s": _number(time_s), "with": what, "speed_m_s": _number(speed)}
        for time_s, what, speed in (truth[0]["contacts"] if truth else ())
    ]
    origin = next(iter(log.of_kind("origin")), {})
    return {
        "version": origin.get("version"),
        "seed": origin.get("seed"),
        "duration_s": _number(times_s[-1] - times_s[0]),
        "orders": orders,
        "goals": goals,
        "goals_reached": sum(goal["reached_s"] is not None for goal in goals),
        "orders_left": truth[0].get("orders_left", 0) if truth else 0,
        "contacts": contacts if truth else None,
        "least_clearance": _least_clearance(log, truth),
        "outside_arena": _outside_arena(log),
        "top_speed_m_s": _statistic(log.speeds, 100),
        "tracking_rms_m": overall_rms_m(log),
        "trajectories": flown,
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


def _goals(orders: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those that were accepted."""
    goals = []
    for order in orders:
        if order["kind"] == OrderKind.GOAL and order["outcome"] in (DONE, FAILED):
            reached_s = order["ended_s"] if order["outcome"] == DONE else np.nan
            goals.append(
                {
                    "position": order["goal"],
                    "set_s": order["given_s"],
                    "reached_s": _number(reached_s),
                    "took_s": _number(reached_s - order["given_s"]),
                }
            )
    return goals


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
