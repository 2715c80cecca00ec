"""Decides whether a fault would have grounded the vehicle of a replayed flight."""

from operator import attrgetter
from typing import NamedTuple

from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.flight.orders import ARENA_SLACK_M, is_in_arena
from mav_nmpc.flight.step import Step
from mav_nmpc.replay.controller import ReplayedController

REFUSED_S = 1.0  # A vehicle that is knocked, or whose sensors have just come up, is ready by then.


class Grounded(NamedTuple):
    """The first fault that grounds the vehicle. `faults` names all that stood at that time."""

    time_s: float
    reason: str
    faults: tuple[str, ...]


class Judge:
    """Watches each step. A vehicle is grounded if it must come down, or could not have taken off.

    The latter goes by the last moment before it first flies, or else by the end of the recording.
    """

    def __init__(self, controller: ReplayedController, was_ours: bool) -> None:
        self.has_flown = False
        self.was_short_of_thrust = False
        self._was_ours = was_ours
        self._controller = controller
        self._brought_down: Grounded | None = None
        self._kept_down: Grounded | None = None
        self._unready = Stopwatch()

    @property
    def grounded(self) -> Grounded | None:
        found = filter(None, (self._kept_down, self._brought_down))
        return min(found, key=attrgetter("time_s"), default=None)

    def watch(self, step: Step) -> None:
        first = self._brought_down
        # A disagreement is put down to the mocap, until the commands have shown otherwise.
        is_overturned = first and "mocap wrong" in first.faults and "IMU wrong" in step.faults
        if (first is None or is_overturned) and (
            reason := self._controller.reason_to_come_down(self._was_ours)
        ):
            time_s = first.time_s if first else step.time_s
            self._brought_down = Grounded(time_s, reason, step.faults)
        self.was_short_of_thrust |= self._controller.is_short_of_thrust
        self.has_flown |= step.airborne
        if not self.has_flown:
            self._check_take_off(step)

    def _check_take_off(self, step: Step) -> None:
        problem = self._controller.reason_to_stay_down(step.time_s)
        unready_s = self._unready.held_s(problem is not None, step.time_s)
        # The noise of a mocap in millimetres looks like a flight, long before REFUSED_S is over.
        config = self._controller.config
        is_outside = step.position and not is_in_arena(step.position, config, ARENA_SLACK_M)
        if problem is None:
            self._kept_down = None
        elif (is_outside or unready_s > REFUSED_S) and self._kept_down is None:
            since_s = step.time_s - unready_s
            self._kept_down = Grounded(since_s, f"it cannot take off: {problem}", step.faults)
