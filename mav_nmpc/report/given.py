"""The orders of a flight, as they were given."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.flight.orders import STREAM_S, TO_ITS_START, Stage, Title, title_of_goal
from mav_nmpc.recording.log import FlightLog

STREAMED = (OrderKind.GOAL, OrderKind.FOLLOW)


@dataclass
class Given:
    """One order, or a stream of setpoints under the title of its last.

    `row` is the first control step that knew of it. `failure` has the time and the reason, if
    somebody waited for the order and was told that it had failed.
    """

    time_s: float
    row: int
    title: Title
    stage: Stage = Stage.ACCEPTED
    reason: str = ""
    count: int = 1
    failure: tuple[float, str] | None = None


def given_orders(log: FlightLog, flown: list[dict[str, Any]]) -> list[Given]:
    """Orders from before the record of them begins are read from where the vehicle was going.

    That is so for all orders of an earlier release, and for those before a bag was started.
    """
    recorded = [given for event in log.of_kind("order") if (given := _from_event(event, log))]
    first_row = next((each.row for each in recorded if each.stage is Stage.ACCEPTED), np.inf)
    shown = _goals_shown(log) + _trajectories_shown(log, flown)
    earlier = [each for each in shown if each.row < first_row]
    return _folded(sorted(earlier + recorded, key=lambda each: each.row))


def _folded(entries: list[Given]) -> list[Given]:
    """Makes one order of each stream, and puts each failure with its order."""
    found: list[Given] = []
    newest: dict[Stage, tuple[Given, float]] = {}  # with the time of its last setpoint
    for given in entries:
        if given.stage is Stage.FAILED:
            if Stage.ACCEPTED in newest:
                newest[Stage.ACCEPTED][0].failure = (given.time_s, given.reason)
            continue
        before, before_s = newest.get(given.stage, (given, -np.inf))
        is_alike = (before.title.kind, before.reason) == (given.title.kind, given.reason)
        if given.title.kind in STREAMED and is_alike and 0 < given.time_s - before_s < STREAM_S:
            before.title = given.title
            before.count += 1
            newest[given.stage] = (before, given.time_s)
        else:
            found.append(given)
            newest[given.stage] = (given, given.time_s)
    return found


def _from_event(event: dict[str, Any], log: FlightLog) -> Given | None:
    try:
        step_s = np.inf if event["step_t"] is None else event["step_t"]
        row = int(np.searchsorted(log.columns["t"], step_s - 1e-6))
        goal = event["goal"] and vector3([float(each) for each in event["goal"]])
        title = Title(OrderKind(event["order"]), event["name"], goal)
        return Given(event["t"], row, title, Stage(event["stage"]), event["reason"])
    except (KeyError, TypeError, ValueError):
        note = f"The record of an order at {event['t']:.2f} s is damaged, and was left out."
        log.note_gap(note)
        return None


def _goals_shown(log: FlightLog) -> list[Given]:
    times_s = log.columns["t"]
    goals = log.vectors("goal_")
    modes = log.status_at("mode", times_s)
    reasons = log.status_at("reason", times_s)
    has_goal = np.isfinite(goals).all(axis=1) & (modes != "tracking")
    changed = np.concatenate([[True], (goals[1:] != goals[:-1]).any(axis=1) | ~has_goal[:-1]])
    found = []
    for start, end in pairwise([*np.flatnonzero(changed | ~has_goal).tolist(), len(times_s)]):
        is_own = has_goal[start] and reasons[start] != TO_ITS_START
        if is_own and not _belongs_to_trajectory(goals, modes, start, end):
            title = title_of_goal(vector3(goals[start].tolist()))
            found.append(Given(float(times_s[start]), start, title))
    return found


def _belongs_to_trajectory(goals: Array, modes: np.ndarray, start: int, end: int) -> bool:
    """Whether these rows are the take-off before a trajectory or the hold after it.

    Both have the trajectory's end as their goal, which must not count as a goal of its own.
    """
    beside = [start - 1] if start else []
    if end < len(modes) and modes[end - 1] == "taking_off":
        beside.append(end)
    return any(modes[row] == "tracking" and (goals[row] == goals[start]).all() for row in beside)


def _trajectories_shown(log: FlightLog, flown: list[dict[str, Any]]) -> list[Given]:
    title = Title(OrderKind.FOLLOW, "trajectory")
    starts_s = [each["start_s"] for each in flown]
    rows = np.searchsorted(log.columns["t"], np.subtract(starts_s, 1e-6)).tolist()
    return [Given(start_s, row, title) for start_s, row in zip(starts_s, rows, strict=True)]
