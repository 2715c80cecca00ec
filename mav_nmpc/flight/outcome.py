"""Follows an order that somebody waits for, until it is done or has failed."""

import math
from collections.abc import Hashable

from mav_nmpc.common.journal import point_text
from mav_nmpc.common.requests import OrderKind, OrderStatus, Request
from mav_nmpc.common.rotation import heading_of
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.flight.events import ARRIVED_M_S
from mav_nmpc.flight.landing import STOPPED
from mav_nmpc.flight.orders import ARENA_MARGIN, Title
from mav_nmpc.flight.step import Mode, Step

MOST_TRACKING_ERROR_M = 0.5  # With a larger RMS error, a trajectory does not count as flown.
MOST_MISSED_S = 0.5  # Nor does it if more than this of it is missed.
MOST_BLOCKED_SHARE = 0.5  # Detours excuse no trajectory that lies mostly inside obstacles.
TURNED_RAD = 0.05
PATIENCE_S = 30.0  # Without progress for this long, an order is given up.
SETTLED_S = 2.0  # This is enough if the vehicle is at rest, and nothing around it can make way.
CELL_M, NEARER_M, NEARER_RAD = 0.5, 0.1, 0.02
"""Progress is a cell, a distance or an angle to turn that this order has not seen yet. These are
finite in number, so every order ends, however long the way round."""

_UNDER_WAY = {
    OrderKind.TAKEOFF: {Mode.TAKING_OFF},
    OrderKind.LAND: {Mode.TAKING_OFF, Mode.LANDING, Mode.BLIND_DESCENT},
    OrderKind.HOLD: {Mode.TAKING_OFF, Mode.HOLDING},
}


class Errors:
    """Sums up the distances from a trajectory, and judges them. The report does so too."""

    def __init__(self) -> None:
        self._squares_m2, self._counts, self._blocked = [0.0, 0.0], [0, 0], 0

    def add(self, distance_m: float, detour: bool, blocked: bool) -> None:
        self._squares_m2[detour] += distance_m**2
        self._counts[detour] += 1
        self._blocked += blocked

    @property
    def rms_m(self) -> float:
        return math.sqrt(sum(self._squares_m2) / max(sum(self._counts), 1))

    @property
    def rms_without_detours_m(self) -> float:
        return math.sqrt(self._squares_m2[False] / max(self._counts[False], 1))

    @property
    def problem(self) -> str | None:
        """Why the trajectory does not count as flown, if it does not."""
        if self.rms_without_detours_m > MOST_TRACKING_ERROR_M:
            return f"the error was {self}, where {MOST_TRACKING_ERROR_M} m is the most"
        share = self._blocked / max(sum(self._counts), 1)
        if share > MOST_BLOCKED_SHARE and self.rms_m > MOST_TRACKING_ERROR_M:
            return f"obstacles blocked {share:.0%} of it, and the error was {self.rms_m:.2f} m RMS"
        return None

    def __str__(self) -> str:
        aside = ", detours round obstacles aside" if self._counts[True] else ""
        return f"{self.rms_without_detours_m:.2f} m RMS{aside}"


class OrderMonitor:
    """Judges one order by the control steps. Any thread may read `status`.

    `is_given_up` means that the vehicle still pursues an order that nobody waits for any more.
    `is_at_start` means that it has flown to the start of a trajectory, which can begin.
    """

    def __init__(self, request: Request, title: Title, answer: OrderStatus, now_s: float) -> None:
        self.request = request
        self.title = title
        self.status = answer
        self.failure = ""  # Once it has failed, this says why.
        self.is_given_up = self.is_at_start = False
        self._approaches = request.trajectory is not None and request.start_s is None
        self._seen: set[Hashable] = set()
        self._progress_s = now_s
        self._errors = Errors()
        self._joined_s = math.inf  # This is on the trajectory's own clock.

    @property
    def has_joined(self) -> bool:
        """Whether any of its trajectory has been tracked."""
        return self._joined_s < math.inf

    def fail(self, reason: str, give_up: bool = False) -> None:
        if not self.status.done:
            self.is_given_up = give_up and self.request.kind is not OrderKind.LAND
            self.failure = reason
            self._end(False, f"{self.title.name} failed: {reason}")

    def begin_tracking(self) -> None:
        self._approaches = self.is_at_start = False
        self._seen.clear()

    def update(self, step: Step, is_world_still: bool, blocker: str) -> None:
        """`blocker` names what the goal lies in, if anything."""
        if self.status.done:
            return
        self._count_error(step)
        kind, has_goal = self.request.kind, self.request.kind not in _UNDER_WAY
        if not has_goal and _is_done(kind, step):
            self._end(True, f"{self.title.name} done, at {point_text(step.position or ())}")
        elif step.goal is None if has_goal else step.mode not in _UNDER_WAY[kind]:
            self.fail(f"{step.reason} (the mode is now {step.mode.value})")
        elif step.goal_reached and self._turn_left(step) < TURNED_RAD:
            self._arrive(step)
        else:
            stays = is_world_still or blocker == ARENA_MARGIN
            is_settled = has_goal and step.mode is Mode.HOLDING and stays
            if self._stalled_s(step) > (SETTLED_S if is_settled else PATIENCE_S):
                self._stall(step, blocker)

    def _end(self, success: bool, message: str) -> None:
        self.status = self.status._replace(done=True, success=success, message=message)

    def _count_error(self, step: Step) -> None:
        status, tracking = self.status, step.tracking
        if step.position and step.goal:
            status = status._replace(distance_m=math.dist(step.position, step.goal))
        if step.position and tracking:
            self._joined_s = min(self._joined_s, tracking.time_s)
            away_m = math.dist(step.position, tracking.position)
            self._errors.add(away_m, tracking.detour, tracking.blocked)
            error_m = self._errors.rms_without_detours_m
            share = tracking.time_s / tracking.duration_s if tracking.duration_s else 1.0
            status = status._replace(error_m=error_m, progress=min(max(share, 0.0), 1.0))
        elif self.has_joined and step.mode in (Mode.TRACKING, Mode.FLYING):
            status = status._replace(progress=1.0)
        self.status = status

    def _turn_left(self, step: Step) -> float:
        trajectory, orientation = self.request.trajectory, self.request.orientation
        if self._approaches and trajectory and trajectory.headings is not None:
            wanted = float(trajectory.headings[0])
        elif math.hypot(*orientation) > 1e-6:
            wanted = heading_of(orientation)
        else:
            return 0.0
        return abs(math.remainder(wanted - step.heading, math.tau))

    def _stalled_s(self, step: Step) -> float:
        position: Vector3 = step.position or (0.0, 0.0, 0.0)
        marks = {
            tuple(value // CELL_M for value in position),
            ("distance", self.status.distance_m // NEARER_M),
            ("turn", self._turn_left(step) // NEARER_RAD),
        }
        self._progress_s += SUPERVISION_S * step.takes_turns  # A wait for its turn is no stall.
        if step.mode is Mode.TRACKING or not marks <= self._seen:
            self._seen |= marks
            self._progress_s = step.time_s
        return step.time_s - self._progress_s

    def _arrive(self, step: Step) -> None:
        if self._approaches:
            self.is_at_start = True
        elif self.request.trajectory is None:
            self._end(True, f"{self.title.name} reached")
        elif self._joined_s > MOST_MISSED_S:
            self.fail("it had begun before the vehicle could join it")
        elif problem := self._errors.problem:
            self.fail(problem)
        else:
            self._end(True, f"{self.title.name} flown, with an error of {self._errors}")

    def _stall(self, step: Step, blocker: str) -> None:
        away_m, has_route = self.status.distance_m, "no route" not in step.faults
        is_as_near_as_can_be = step.mode is Mode.HOLDING and has_route
        is_near_enough = away_m <= MOST_TRACKING_ERROR_M
        if self.request.trajectory and is_as_near_as_can_be and is_near_enough:
            self._arrive(step)
            return
        place = "its start" if self._approaches else "its end" if self.request.trajectory else "it"
        faults = f" (faults: {', '.join(step.faults)})" if step.faults else ""
        cause = f"the vehicle has made no progress for {PATIENCE_S:g} s{faults}"
        if step.goal_reached:
            cause = (
                f"the vehicle is there, but cannot turn the last {self._turn_left(step):.2f} rad"
            )
        elif step.goal:
            cause = f"{place} is inside {blocker}" if blocker else cause
            cause = cause if has_route else f"there is no route to {place}"
            cause = f"the way is blocked by {', '.join(step.blockers)}" if step.blockers else cause
            cause += f"; the vehicle stops {away_m:.2f} m away"
        self.fail(cause, give_up=True)


def _is_done(kind: OrderKind, step: Step) -> bool:
    """Whether an order that has no goal is done."""
    if kind is OrderKind.TAKEOFF:
        return step.mode is Mode.HOLDING
    if step.mode is Mode.IDLE:
        return STOPPED.fault not in step.faults
    is_at_rest = step.mode is Mode.HOLDING and math.hypot(*step.velocity or ()) < ARRIVED_M_S
    return kind is OrderKind.HOLD and is_at_rest
