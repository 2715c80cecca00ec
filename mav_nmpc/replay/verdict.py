"""Decides whether a fault would have grounded the vehicle of a replayed flight."""

import math
from typing import NamedTuple

from mav_nmpc.flight.step import Step
from mav_nmpc.replay.controller import ReplayedController

SETTLING_S = 0.5  # The checks before a take-off need this much data to find anything.
STANDING_S = 1.5  # A vehicle that stood for less has had no fair chance to pass them.


class Grounded(NamedTuple):
    """The first fault that grounds the vehicle. `faults` names all that stood at that time."""

    time_s: float
    reason: str
    faults: tuple[str, ...]


class Judge:
    """Watches each step. A vehicle is grounded if it must come down, or could never take off."""

    def __init__(self, controller: ReplayedController) -> None:
        self.has_flown = False
        self._controller = controller
        self._brought_down: Grounded | None = None
        self._kept_down: Grounded | None = None
        self._was_ready = False
        self._seen_since_s = math.inf
        self._stood_s = 0.0

    @property
    def grounded(self) -> Grounded | None:
        was_refused = not self._was_ready and self._stood_s >= STANDING_S
        return (self._kept_down if was_refused else None) or self._brought_down

    def watch(self, step: Step) -> None:
        if self._brought_down is None and (reason := self._controller.reason_to_come_down()):
            self._brought_down = Grounded(step.time_s, reason, step.faults)
        self.has_flown |= step.airborne
        if step.position is not None and not (self.has_flown or self._was_ready):
            self._check_take_off(step)

    def _check_take_off(self, step: Step) -> None:
        self._seen_since_s = min(self._seen_since_s, step.time_s)
        self._stood_s = step.time_s - self._seen_since_s
        if self._stood_s < SETTLING_S:
            return
        problem = self._controller.reason_to_stay_down(step.time_s)
        self._was_ready = problem is None
        if problem and self._kept_down is None:
            self._kept_down = Grounded(step.time_s, f"it cannot take off: {problem}", step.faults)
