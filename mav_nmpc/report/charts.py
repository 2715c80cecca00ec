"""The figures against time, as plotly descriptions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.recording.format import BOUND_COLUMNS, TEST_RATIO_COLUMNS, TESTED_SENSORS
from mav_nmpc.recording.log import FlightLog
from mav_nmpc.report.plain import listed
from mav_nmpc.report.tracking import errors_m

MAX_BUCKETS = 1500
TEST_RATIO_LIMIT = 1.0  # A sensor whose test ratio is above this is rejected.
LEAST_SHOWN_RATIO = 0.01
BLUE, ORANGE, GREEN, RED, PURPLE = "#2563eb", "#ea7c17", "#16966b", "#d23b3b", "#9333ea"

Trace = dict[str, Any]


class Chart(NamedTuple):
    """One plot of the report. `key` is the id of its HTML element."""

    key: str
    title: str
    traces: list[Trace]
    layout: dict[str, Any]


def charts(log: FlightLog) -> list[Chart]:
    times_s = log.columns["t"]
    columns = log.columns
    are_in_force = bool(np.isfinite(columns["most_tilt"]).any())
    bounds_name = "bounds in force" if are_in_force else "bounds in the settings"
    least_thrust, most_thrust, most_tilt, most_speed = (
        [columns[name] for name in BOUND_COLUMNS] if are_in_force else _set(log, _limits)
    )
    margin, tolerance = _set(log, lambda it: (it.avoidance.margin, it.solver.tolerance))

    def line(name: str, column: str, color: str, **style: Any) -> Trace:
        return _line(name, times_s, columns[column], color, **style)

    def level(name: str, values: Array, *, in_legend: bool = True) -> Trace:
        return {**_level(name, times_s, values), "showlegend": in_legend}

    position = []
    for axis, color in zip("xyz", (BLUE, ORANGE, GREEN), strict=True):
        asked = columns[f"asked_{axis}"]
        wanted = np.where(np.isfinite(asked), asked, columns[f"reference_{axis}"])
        reference = _line(f"{axis} asked for", times_s, wanted, color, dash="dot", width=1)
        position += [line(axis, axis, color), {**reference, "showlegend": False}]
    speed = _line("speed", times_s, log.speeds, BLUE)
    angles = [
        line("roll", "roll_command", BLUE, shape="hv"),
        line("pitch", "pitch_command", ORANGE, shape="hv"),
        {**line("roll flown", "roll", BLUE, dash="dot", width=1), "showlegend": False},
        {**line("pitch flown", "pitch", ORANGE, dash="dot", width=1), "showlegend": False},
        level(bounds_name, most_tilt),
        level(bounds_name, -most_tilt, in_legend=False),
    ]
    thrust = [
        line("command", "thrust_command", BLUE),
        level(bounds_name, most_thrust),
        level(bounds_name, least_thrust, in_legend=False),
    ]
    clearance = [line("clearance", "clearance", BLUE), level("margin", margin)]
    heading = _line("heading", times_s, _unwrapped(columns["heading"]), BLUE)
    constant = [
        line("thrust constant", "thrust_constant", BLUE),
        {**line("throttle", "throttle", ORANGE, width=1), "yaxis": "y2"},
    ]
    throttle_axis = {"overlaying": "y", "side": "right", "range": [0, 1], "showgrid": False}
    throttle_axis |= {"tickmode": "linear", "dtick": 0.25, "zeroline": False}
    two_axes = {**_axis("m/s²"), "yaxis2": {**throttle_axis, "title": {"text": "throttle"}}}
    iterations = line("iterations", "iterations", BLUE, shape="hv")
    solve_time = _line("solve time", log.solve_times[:, 0], 1e3 * log.solve_times[:, 1], BLUE)
    residual = [line("residual", "residual", BLUE), level("tolerance", tolerance)]
    log_axis = {"yaxis": {"type": "log", "exponentformat": "power"}}
    return [
        Chart("position", "Position, and where it should be (dotted)", position, _axis("m")),
        *_tracking(log),
        *_test_ratios(log, level("limit", np.full(len(times_s), TEST_RATIO_LIMIT))),
        Chart("clearance", "Clearance of the vehicle's ball", clearance, _axis("m", zero=True)),
        Chart("tilt", "Tilt commands, and the tilt flown (dotted)", angles, _axis("rad")),
        Chart("thrust", "Thrust acceleration", thrust, _axis("m/s²")),
        Chart("speed", "Speed", [speed, level(bounds_name, most_speed)], _axis("m/s")),
        Chart("heading", "Heading", [heading], _axis("rad")),
        Chart("constant", "Thrust constant and throttle", constant, two_axes),
        Chart("iterations", "Solver iterations", [iterations], _axis("iterations", zero=True)),
        Chart("time", "Solve time", [solve_time], _axis("ms", zero=True)),
        Chart("residual", "Fixed-point residual", residual, log_axis),
    ]


def _limits(config: Config) -> tuple[float, ...]:
    """In the order of BOUND_COLUMNS."""
    return (*config.limits.thrust, config.limits.tilt, config.limits.speed)


def _set(log: FlightLog, values_of: Callable[[Config], tuple[float, ...]]) -> Array:
    """A row for each of these settings, with the value that it had in each control step."""
    changes_s, configs = log.configs
    newest = np.searchsorted(changes_s, log.columns["t"] + 1e-6).clip(1) - 1
    return np.asarray(np.array([values_of(config) for config in configs])[newest].T)


def _unwrapped(headings: Array) -> Array:
    """A turn through half a circle would otherwise be drawn as a jump."""
    known = np.isfinite(headings)
    unwrapped = headings.copy()
    unwrapped[known] = np.unwrap(headings[known])
    return unwrapped


def _level(name: str, times_s: Array, values: Array) -> Trace:
    """Only the ends of each steady stretch are kept."""
    changes = np.diff(np.nan_to_num(values, nan=np.finfo(float).min / 2)) != 0
    kept = np.append(True, changes) | np.append(changes, True)
    return _line(name, times_s[kept], values[kept], RED, dash="dash", width=1, shape="hv")


def _tracking(log: FlightLog) -> list[Chart]:
    times_s, distances_m, detours = log.columns["t"], errors_m(log), log.columns["detour"] > 0
    if not np.isfinite(distances_m).any():
        return []
    traces = [_line("error", times_s, np.where(detours, np.nan, distances_m), BLUE)]
    if detours.any():
        round_m = np.where(detours, distances_m, np.nan)
        traces.append(_line("detour round an obstacle", times_s, round_m, ORANGE))
    title = "Distance from the trajectory that was asked for"
    return [Chart("tracking", title, traces, _axis("m", zero=True))]


def _test_ratios(log: FlightLog, limit: Trace) -> list[Chart]:
    """A flight of an earlier release has none."""
    sensors = zip(TESTED_SENSORS, TEST_RATIO_COLUMNS, (BLUE, ORANGE, GREEN, PURPLE), strict=True)
    traces = [
        _line(sensor, log.columns["t"], log.columns[column], color)
        for sensor, column, color in sensors
        if np.isfinite(log.columns[column]).any()
    ]
    if not traces:
        return []
    title = "Each sensor's test ratio; above the limit it is rejected"
    # A lie reaches hundreds, which on a linear axis would flatten all that lies near the limit.
    highest = max(filter(None, (y for trace in (*traces, limit) for y in trace["y"])))
    shown = [math.log10(LEAST_SHOWN_RATIO), math.log10(2 * highest)]
    axis = {"title": {"text": "test ratio"}, "type": "log", "dtick": 1, "range": shown}
    return [Chart("ratios", title, [*traces, limit], {"yaxis": axis})]


def _axis(unit: str, zero: bool = False) -> dict[str, Any]:
    return {"yaxis": {"title": {"text": unit}, "rangemode": "tozero" if zero else "normal"}}


def _line(name: str, times_s: Array, values: Array, color: str, **style: Any) -> Trace:
    kept = _extremes(values)
    return {
        "name": name,
        "x": listed(times_s[kept], 7),
        "y": listed(values[kept], 5),
        "mode": "lines",
        "line": {"color": color, "width": 1.6, **style},
    }


def _extremes(values: Array) -> np.ndarray:
    """Indices that thin a long signal. Each bucket keeps its extremes, so no peak is lost."""
    size = -(-len(values) // MAX_BUCKETS)
    if size <= 2:
        return np.arange(len(values))
    buckets = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    known, starts = np.isfinite(buckets), size * np.arange(len(buckets))
    least = np.where(known, buckets, np.inf).argmin(axis=1)
    greatest = np.where(known, buckets, -np.inf).argmax(axis=1)
    return np.union1d(starts + least, starts + greatest).clip(0, len(values) - 1)
