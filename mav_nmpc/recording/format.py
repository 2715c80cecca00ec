"""The flight folder's format. Later releases may add columns and kinds of event, and drop none."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

from mav_nmpc.common.vectors import UNKNOWN
from mav_nmpc.common.version import commit, version
from mav_nmpc.flight.step import Step

VERSION = 1
ROWS_FILE = "flight.csv"
EVENTS_FILE = "events.jsonl"
SOLVE_TIMES_FILE = "solve_times.csv"
"""Solve times have their own file, so that a simulation's other files repeat exactly."""
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
INPUTS_FOLDER = "inputs"
"""This is a ROS 2 bag of all that the controller was given."""

TRACKING_COLUMNS = (
    *("trajectory_t", "trajectory_duration", "asked_x", "asked_y", "asked_z"),
    *("detour", "blocked"),
)
NOT_TRACKING = (math.nan,) * len(TRACKING_COLUMNS)
TEST_RATIO_COLUMNS = ("position_test_ratio", "attitude_test_ratio", "imu_test_ratio")
TESTED_SENSORS = ("mocap position", "mocap attitude", "IMU")  # in the order of those columns
COLUMNS = (
    *("t", "x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "heading"),
    *("reference_x", "reference_y", "reference_z", "goal_x", "goal_y", "goal_z", "goal_reached"),
    *("thrust_command", "roll_command", "pitch_command", "throttle", "thrust_constant"),
    *("clearance", "airborne", "iterations", "residual", "converged"),
    *TRACKING_COLUMNS,
    *TEST_RATIO_COLUMNS,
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
        *_tracking_numbers(step),
        *step.test_ratios,
    )
    status = Status(step.mode.value, step.reason, step.faults, step.nearest_obstacle)
    return Row(numbers, math.nan if plan is None else plan.solve_time, status)


def tracking_note(step: Step) -> str:
    """The TRACKING_COLUMNS for a bag, as a `scene` event: `FlightStatus` has no place for them."""
    note = {"kind": "scene", "t": round(step.time_s, 3), "obstacles": {}}
    return json.dumps({**note, "tracking": _tracking_numbers(step)})


def _tracking_numbers(step: Step) -> tuple[float, ...]:
    if step.tracking is None:
        return NOT_TRACKING
    time_s, duration_s, position, detour, blocked = step.tracking
    return (round(time_s, 6), duration_s, *position, float(detour), float(blocked))
