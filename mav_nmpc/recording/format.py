"""The flight folder's format. Later releases may add columns and kinds of event, and drop none."""

import math
import re
from collections.abc import Iterable, Sequence
from logging import WARNING
from typing import Any, NamedTuple

from mav_nmpc.common.journal import LogLine
from mav_nmpc.common.rotation import angles_of_up, normalised, up_in_body
from mav_nmpc.common.vectors import UNKNOWN
from mav_nmpc.common.version import commit, version
from mav_nmpc.flight.orders import Receipt
from mav_nmpc.flight.step import Step

VERSION = 1
ROWS_FILE = "flight.csv"
EVENTS_FILE = "events.jsonl"
SOLVE_TIMES_FILE = "solve_times.csv"
"""Solve times have their own file, so that a simulation's other files repeat exactly."""
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
SHELF_PREFIX = "earlier-"  # A flight that was in the folder is moved to this and a number.
INPUTS_FOLDER = "inputs"
"""This is a ROS 2 bag of all that the controller was given."""

TRACKING_COLUMNS = (
    *("trajectory_t", "trajectory_duration", "asked_x", "asked_y", "asked_z"),
    *("detour", "blocked"),
)
TEST_RATIO_COLUMNS = (
    "position_test_ratio",
    "attitude_test_ratio",
    "imu_test_ratio",
    "range_test_ratio",
)
TESTED_SENSORS = ("mocap position", "mocap attitude", "IMU", "range sensor")  # in that order
BOUND_COLUMNS = ("least_thrust", "most_thrust", "most_tilt", "most_speed")
SENT_COLUMNS = ("roll_sent", "pitch_sent", "roll_level_error", "pitch_level_error")
MOCAP_COLUMNS = ("mocap_age", "mocap_roll", "mocap_pitch")
NOTED_COLUMNS = (
    *TRACKING_COLUMNS,
    *TEST_RATIO_COLUMNS,
    *BOUND_COLUMNS,
    *SENT_COLUMNS,
    *MOCAP_COLUMNS,
)
"""No released message has a place for these, so a bag gets them from `step_note.py`."""
COLUMNS = (
    *("t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "heading"),
    *("reference_x", "reference_y", "reference_z", "goal_x", "goal_y", "goal_z", "goal_reached"),
    *("thrust_command", "roll_command", "pitch_command", "throttle", "thrust_constant"),
    *("clearance", "airborne", "iterations", "residual", "converged"),
    *NOTED_COLUMNS,
)


class Origin(NamedTuple):
    """The software that flew a flight, and the seed of a simulated one."""

    version: str
    commit: str | None
    seed: int | None

    @classmethod
    def here(cls, seed: int | None) -> "Origin":
        return cls(version(), commit(), seed)


class Status(NamedTuple):
    """The text fields of a control step, which are stored only when they change."""

    mode: str
    reason: str
    faults: tuple[str, ...]
    nearest_obstacle: str


class Row(NamedTuple):
    """Everything that is recorded of one control step."""

    numbers: Sequence[float]  # in the order of COLUMNS
    solve_time_s: float
    status: Status


def row_of(step: Step, throttle: float) -> Row:
    plan = step.plan
    numbers = (
        step.time_s,
        *(step.position or UNKNOWN),
        *(step.velocity or UNKNOWN),
        *((*step.attitude, step.heading) if step.attitude else UNKNOWN),
        *(step.reference or UNKNOWN),
        *(step.goal or UNKNOWN),
        step.goal_reached,
        *(step.inputs or UNKNOWN),
        throttle,
        math.nan if step.thrust_constant is None else step.thrust_constant,
        step.clearance_m,
        step.airborne,
        *(UNKNOWN if plan is None else (plan.iterations, plan.residual, plan.converged)),
        *noted_numbers(step),
    )
    status = Status(step.mode.value, step.reason, step.faults, step.nearest_obstacle)
    return Row(numbers, math.nan if plan is None else plan.solve_time, status)


def noted_numbers(step: Step) -> tuple[float, ...]:
    """In the order of NOTED_COLUMNS."""
    return (
        *_tracking_numbers(step),
        *step.test_ratios,
        *(step.bounds or _unknown(BOUND_COLUMNS)),
        *((*step.sent.body[:2], *step.level_error) if step.sent else _unknown(SENT_COLUMNS)),
        *_mocap_numbers(step),
    )


def order_events(receipts: Iterable[Receipt], step_s: float | None) -> list[dict[str, Any]]:
    """`step_s` is the time of the first control step that knew of them, if one came."""
    return [
        {
            "kind": "order",
            "t": round(time_s, 3),
            "step_t": None if step_s is None else round(step_s, 3),
            "order": title.kind.value,
            "name": title.name,
            "goal": title.goal if all(map(math.isfinite, title.goal or ())) else None,
            "stage": stage.value,
            "reason": reason,
        }
        for time_s, title, stage, reason in receipts
    ]


def warning_events(lines: Iterable[LogLine]) -> list[dict[str, Any]]:
    return [
        {"kind": "warning", "t": round(line.time_s, 3), "text": line.message}
        for line in lines
        if line.level >= WARNING
    ]


def vehicle_folder(name: str) -> str:
    """Where `mav-nmpc simulate` records each vehicle but the first, in the first one's folder."""
    return re.sub(r"\W", "_", name)


def _unknown(columns: Sequence[str]) -> tuple[float, ...]:
    return (math.nan,) * len(columns)


def _tracking_numbers(step: Step) -> tuple[float, ...]:
    if step.tracking is None:
        return _unknown(TRACKING_COLUMNS)
    time_s, duration_s, position, detour, blocked = step.tracking
    return (round(time_s, 6), duration_s, *position, float(detour), float(blocked))


def _mocap_numbers(step: Step) -> tuple[float, ...]:
    if not (orientation := step.mocap and normalised(step.mocap.orientation)):
        return _unknown(MOCAP_COLUMNS)
    age_s = step.time_s - step.mocap_time_s
    return (age_s, *angles_of_up(up_in_body(orientation)))
