"""Judges whether each order was carried out. In a simulation, it goes by the true position."""

import math
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.flight.events import ARRIVED_M
from mav_nmpc.flight.orders import Stage
from mav_nmpc.flight.outcome import MOST_MISSED_S
from mav_nmpc.recording.log import UNDER_WAY, FlightLog
from mav_nmpc.report.given import Given, given_orders
from mav_nmpc.report.tracking import errors_m

TRULY_THERE_M = 2 * ARRIVED_M  # The controller's own test, and as much for its estimate's error.
SAME_GOAL_SHARE = 1e-6  # `flight.csv` has seven digits.
DONE, FAILED, NEEDLESS = "done", "failed", "needless"
OUTLIVES = {
    OrderKind.TAKEOFF: (OrderKind.GOAL, OrderKind.FOLLOW),
    OrderKind.LAND: (OrderKind.LAND,),
}
"""An order ends when the next is accepted, unless that one only goes on with it."""


class Ending(NamedTuple):
    """When and how an order ended. `reason` is empty for one that is done."""

    time_s: float
    outcome: str = DONE
    reason: str = ""


def judged_orders(log: FlightLog, flown: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """`flown` has the flight's `trajectories`."""
    judge = _Judge(log, flown)
    orders = given_orders(log, flown)
    judged = []
    for index, given in enumerate(orders):
        kept_by = OUTLIVES.get(given.title.kind, ())
        later = (orders[each] for each in range(index + 1, len(orders)))
        successor = next(
            (it for it in later if it.stage is Stage.ACCEPTED and it.title.kind not in kept_by),
            None,
        )
        ending = judge.ending(given, successor)
        stream = f"stream of {given.count} orders up to " if given.count > 1 else ""
        judged.append(
            {
                "kind": given.title.kind.value,
                "name": stream + given.title.name,
                "goal": given.title.goal and [round(each, 4) for each in given.title.goal],
                "given_s": round(given.time_s, 3),
                "ended_s": round(float(ending.time_s), 3),
                "outcome": ending.outcome,
                "reason": ending.reason or None,
            }
        )
    return judged


def is_missed(order: dict[str, Any]) -> bool:
    """Whether it was not carried out."""
    return order["outcome"] not in (DONE, NEEDLESS)


class _Judge:
    """Holds the signals by which orders are judged."""

    def __init__(self, log: FlightLog, flown: list[dict[str, Any]]) -> None:
        self._log = log
        self._times_s = log.columns["t"]
        self._positions = log.vectors("")
        self._goals = log.vectors("goal_")
        self._is_airborne = log.columns["airborne"] > 0
        self._is_tracking = np.isfinite(errors_m(log))
        self._modes = log.status_at("mode", self._times_s)
        self._reasons = log.status_at("reason", self._times_s)
        self._flown = flown

    def ending(self, given: Given, successor: Given | None) -> Ending:
        kind = given.title.kind
        if given.stage is not Stage.ACCEPTED:
            outcome = NEEDLESS if self._is_needless(given) else given.stage.value
            return Ending(given.time_s, outcome, given.reason)
        if given.failure:
            return Ending(given.failure[0], FAILED, given.failure[1])
        if kind is OrderKind.HOLD:
            return Ending(given.time_s)
        rows = np.arange(given.row, successor.row if successor else len(self._times_s))
        if kind is OrderKind.GOAL:
            return self._of_goal(given, rows, successor)
        if kind is OrderKind.FOLLOW:
            return self._of_trajectory(given, rows, successor)
        modes = self._modes[rows]
        if kind is OrderKind.TAKEOFF:
            is_done = self._is_airborne[rows]
            return self._first(rows[is_done]) or self._cut(rows[modes != "taking_off"], successor)
        is_dropped = ~np.isin(modes, ("landing", "blind_descent", "taking_off"))
        return self._first(rows[~self._is_airborne[rows]]) or self._cut(rows[is_dropped], successor)

    def _is_needless(self, given: Given) -> bool:
        """Whether a refused order asked for what was so already."""
        row = min(given.row, len(self._times_s) - 1)
        if given.title.kind is OrderKind.TAKEOFF:
            return self._modes[row] in UNDER_WAY
        is_down = self._modes[row] in ("idle", "disarmed")
        return is_down and given.title.kind in (OrderKind.LAND, OrderKind.HOLD)

    def _of_goal(self, given: Given, rows: np.ndarray, successor: Given | None) -> Ending:
        goal = given.title.goal or (math.nan,) * 3
        is_pursued = np.isclose(self._goals[rows], goal, rtol=SAME_GOAL_SHARE).all(axis=1)
        distances_m = np.linalg.norm(self._positions[rows] - goal, axis=1)
        is_believed = is_pursued & (self._log.columns["goal_reached"][rows] > 0)
        if reached := self._first(rows[is_believed & (distances_m <= TRULY_THERE_M)]):
            return reached
        if is_believed.any():
            away_m = distances_m[is_believed].min()
            reason = f"the controller took it for reached, but the vehicle was {away_m:.2f} m away"
            return Ending(self._times_s[rows[is_believed][0]], FAILED, reason)
        since = rows[is_pursued][-1] if is_pursued.any() else given.row
        dropped = rows[(rows >= since) & np.isnan(self._goals[rows, 0])]
        ending = self._cut(dropped, successor)
        if len(dropped) or not np.isfinite(distances_m[-1:]).any():
            return ending
        where = f"{distances_m[-1]:.2f} m away"
        if self._modes[rows[-1]] == "holding":
            where += f", {self._reasons[rows[-1]]}"
        return ending._replace(reason=f"{ending.reason}, with the vehicle {where}")

    def _of_trajectory(self, given: Given, rows: np.ndarray, successor: Given | None) -> Ending:
        tracked = rows[self._is_tracking[rows]]
        since = tracked[-1] if len(tracked) else given.row
        cut = self._cut(rows[(rows >= since) & np.isnan(self._goals[rows, 0])], successor)
        if not len(tracked):
            return cut._replace(reason=f"{cut.reason}, and none of it was flown")
        columns = self._log.columns
        left_s = columns["trajectory_duration"][since] - columns["trajectory_t"][since]
        if left_s > MOST_MISSED_S:
            return cut._replace(reason=f"{cut.reason}, with {left_s:.1f} s of it left")
        first_s, last_s = self._times_s[tracked[[0, -1]]]
        for flown in self._flown:
            end_s = flown["start_s"] + flown["flown_s"]
            if flown["problem"] and flown["start_s"] <= last_s and first_s <= end_s + 1e-3:
                return Ending(last_s, FAILED, flown["problem"])
        return Ending(last_s)

    def _first(self, rows: np.ndarray) -> Ending | None:
        return Ending(self._times_s[rows[0]]) if len(rows) else None

    def _cut(self, dropped: np.ndarray, successor: Given | None) -> Ending:
        """What ended an order that was not done. In the `dropped` rows, it was pursued no more."""
        if len(dropped):
            mode = self._modes[dropped[0]].replace("_", " ")
            reason = f"{self._reasons[dropped[0]]} (the mode became {mode})"
            return Ending(self._times_s[dropped[0]], FAILED, reason)
        if successor:
            reason = f"another order replaced it ({successor.title.name})"
            return Ending(successor.time_s, FAILED, reason)
        is_simulated = self._log.of_kind("truth") and not self._log.gap
        reason = "the time ran out" if is_simulated else "the recording ended"
        return Ending(self._times_s[-1], FAILED, reason)
