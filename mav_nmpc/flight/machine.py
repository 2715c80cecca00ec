"""Runs the table of `modes.py`, and keeps the data that belongs to its states."""

import math

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.rotation import up_in_body
from mav_nmpc.common.signals import SUPERVISION_S, Authority
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.estimation.tracking import MOCAP_LOST_S
from mav_nmpc.estimation.values import Jump
from mav_nmpc.flight import landing, modes
from mav_nmpc.flight.events import EventDetector, Observation, is_at, unfitness
from mav_nmpc.flight.ground import OVER_RAD
from mav_nmpc.flight.landing import Grounding, LandingSense, Until
from mav_nmpc.flight.modes import (
    BLIND,
    MANUAL,
    NO_STATUS,
    SIGHTED,
    STEERED,
    Event,
    State,
    Transition,
)
from mav_nmpc.flight.orders import Order
from mav_nmpc.flight.preflight import Preflight
from mav_nmpc.flight.reserves import LOW_STICK
from mav_nmpc.flight.step import Mode
from mav_nmpc.flight.takeoff import Takeoff

LOW_STICK_S = 0.8  # A pilot who raises the stick with the ramp holds it back for less than this.
SWINGING_M = 0.3  # A vehicle that hangs in a net stays this near to where it was stopped.
TOUCHING_M = 0.08  # A landing that is this near to its surface can no longer be called off.

TOUCHING_DOWN = "the vehicle is touching down; wait 3 s, and give the order again"
POSE_REPEATS = "the pose does not change, which could hide a take-off on this throttle"
WAS_STOPPED = "it has crashed or hung, and has not been disarmed since"

_AIRBORNE_EVENTS = {Event.OURS_IN_AIR, Event.TAKEN_IN_AIR, Event.FALLING}
_TAKING_OFF = {State.SPINNING_UP, State.CLIMBING}
_UNDER_WAY = STEERED | _TAKING_OFF
_POINTLESS_ORDERS = {
    Event.TAKEOFF: (SIGHTED | _TAKING_OFF, "the vehicle is flying already"),
    Event.LAND: (
        {State.IDLE, State.STOPPED, State.DISARMED},
        "the vehicle is on the ground already",
    ),
    Event.HOLD: ({State.IDLE}, "the vehicle is on the ground"),
}
_REFUSALS = {
    Mode.WAITING: "there is no mocap or no status from the flight controller yet",
    Mode.DISARMED: "the vehicle is disarmed",
    Mode.OVERRIDDEN: "the pilot has control",
    Mode.BLIND_DESCENT: "mocap is lost",
}


def _is_touching(seen: Observation) -> bool:
    ground = seen.estimate.ground
    height_m = seen.estimate.vehicle.position[2] - ground.surface_m
    return ground.may_stand and (ground.rest_height_m is None or height_m < TOUCHING_M)


def _hangs_at(stopped_at: Vector3, state: State, seen: Observation) -> bool:
    """Whether a vehicle that was stopped before a pause has not been flown off since."""
    vehicle = seen.estimate.vehicle
    is_tilted = up_in_body(vehicle.orientation)[2] < math.cos(OVER_RAD)
    if state is State.WITHHELD:  # Its pilot may hover at that place, but not at such a tilt.
        return is_tilted and seen.estimate.ground.is_still and not vehicle.lost
    return is_tilted or math.dist(vehicle.position, stopped_at) < SWINGING_M


class ModeMachine:
    """Takes orders and observations, and returns the transitions that they cause.

    `order` is the goal or trajectory in force, and `takeoff` lasts from the ramp to the end of the
    climb. `grounding` is the reason why it must land, and takes no order to fly.
    """

    def __init__(self, journal: Journal, preflight: Preflight, airborne: bool) -> None:
        self.state, self.reason = State.WAITING_IN_AIR if airborne else State.WAITING, "started"
        self.order: Order | None = None
        self.takeoff: Takeoff | None = None
        self.grounding: Grounding | None = None
        self.heading_goal = 0.0
        self._stopped_at: Vector3 | None = None
        self._call_off: tuple[Event, str] | None = None  # This order waits for the next step.
        self._journal, self._preflight, self._landing = journal, preflight, LandingSense()
        self.touchdown = self._landing.blind
        self._detector, self._straining = EventDetector(self._landing), Stopwatch()

    def inherit(self, before: "ModeMachine") -> None:
        """After a pause, a vehicle that had to land or was landing still has to."""
        self.grounding = before.grounding
        self._stopped_at = before._stopped_at
        was_asked = before._call_off is not None and before._call_off[0] is Event.LAND
        was_landing = was_asked or before.state in (State.LANDING, State.BLIND_LANDING)
        if self.grounding is None and was_landing:
            self.grounding = landing.INTERRUPTED

    def refusal(self, event: Event, seen: Observation) -> str | None:
        """Why this order cannot be taken now, if it cannot."""
        state, grounding = self.state, self.grounding
        pointless_in, why = _POINTLESS_ORDERS.get(event, ((), ""))
        if state in pointless_in:
            return why
        by_state = None
        if not modes.transition(state, {event}):
            by_state = _REFUSALS.get(state.mode, f"the vehicle is {state.mode.value}")
        if event is Event.LAND:
            return by_state
        if grounding and grounding.until is Until.DISARMED:
            return f"{grounding.reason}; it must be disarmed before it flies again"
        if state is State.LANDING and not grounding and _is_touching(seen):
            return TOUCHING_DOWN  # To steer on the floor would drag it along, or tip it over.
        problem = None if state.airborne else self._preflight.problem(state, seen)
        return problem or by_state or (grounding.reason if grounding else None)

    def obey(
        self, event: Event, reason: str, order: Order | None, seen: Observation
    ) -> Transition | None:
        """Takes an order that has no `refusal`."""
        self.order = order or self.order
        self._call_off = None
        if self.state is State.SPINNING_UP and event in (Event.HOLD, Event.LAND):
            # It may have lifted since the last step, above all if that is late. Idle would drop it.
            self._call_off = (event, reason)
            self.order = None
            return None
        change = self._take({event}, seen, reason)
        if order and order.heading is not None:
            self.heading_goal = order.heading
        return change

    def shut_down(self, seen: Observation) -> Transition | None:
        self._ground(landing.SHUTTING_DOWN, seen)
        return self.obey(Event.LAND, landing.SHUTTING_DOWN.reason, None, seen)

    def update(self, seen: Observation) -> Transition | None:
        """Makes the transition of this control step, if there is one."""
        before, authority = self.state, seen.authority or Authority()
        self.touchdown.update(before in BLIND, seen.estimate, seen.config.arena.min[2], seen.now_s)
        events = self._detector.detect(before, self.order, self.takeoff, seen)
        # The sensors hear of a disarming a step later, and must not renew the ban that it lifted.
        if before is not State.DISARMED or authority.armed:
            by_sensors = landing.grounding_by_sensors(seen.estimate, seen.guard)
            self._ground(by_sensors or seen.shortage, seen)
        if self.grounding is None:
            self._stopped_at = None
        if self._stopped_at and before is not State.STOPPED and events & _AIRBORNE_EVENTS:
            hangs = Event.TAKEN_IN_AIR not in events and _hangs_at(self._stopped_at, before, seen)
            events = {Event.BORNE if hangs else Event.UNFIT}
        if self.grounding:
            events.add(Event.MUST_LAND)
        change = self._take(events, seen)
        if self._call_off and not change:
            event, reason = self._call_off
            self._call_off = None
            change = self._take({event}, seen, reason)
        if self.takeoff and self.state is State.SPINNING_UP and authority.ours:
            self.takeoff.advance(SUPERVISION_S, seen.estimate.thrust.stick)
        self._report_stick(authority, seen)
        self._report_unfitness(seen)
        if self.state in (State.TRACKING, State.FLYING) and seen.progress.heading is not None:
            self.heading_goal = seen.progress.heading
        if self.state is State.STOPPED:
            self._stopped_at = seen.estimate.vehicle.position
        elif before is State.STOPPED:
            self._stopped_at = None
        return change

    def _take(self, events: set[Event], seen: Observation, reason: str = "") -> Transition | None:
        before, change = self.state, modes.transition(self.state, events)
        if change:
            self._log(change, seen, reason)
            self._update_data(change, seen)
            self.state = change.target
        if before not in _UNDER_WAY or self.state not in _UNDER_WAY:
            self.heading_goal = seen.estimate.vehicle.heading
        return change

    def _update_data(self, change: Transition, seen: Observation) -> None:
        before, after, order = self.state, change.target, self.order
        if after not in _TAKING_OFF:
            self.takeoff = None
        elif before is State.IDLE:
            goal_height_m = order.first_height_m if order else None
            self.takeoff = Takeoff(seen.estimate, goal_height_m, seen.config)
        if after not in (*_TAKING_OFF, State.FLYING, State.TRACKING, State.CHECKING_MOCAP):
            self.order = order if change.event is Event.AT_REST else None
        lifted = {State.IDLE: Until.LANDED, State.DISARMED: Until.DISARMED}.get(after, 0)
        if self.grounding and self.grounding.until <= lifted:
            self._journal.clear(self.grounding.fault)
            self.grounding = None
        if after is State.STOPPED:
            self._ground(landing.STOPPED, seen)
        elif change.event is Event.FALLING and not seen.estimate.ground.is_off_floor:
            self._ground(landing.HOPPED, seen)
        elif change.event is Event.TOUCHED_DOWN and seen.estimate.vehicle.jump is Jump.ON_PROBATION:
            self._ground(landing.JUMPED, seen)
        elif (
            before is State.LANDING and after in MANUAL and seen.authority and seen.authority.stale
        ):
            self._ground(landing.LINK_LOST, seen)  # It is not the pilot who has called it off.

    def _ground(self, grounding: Grounding | None, seen: Observation) -> None:
        before = self.grounding
        is_reworded = (
            grounding
            and before
            and grounding.until == before.until
            and not before.fault
            and (grounding is landing.STOPPED or not grounding.fault)
        )
        if grounding and (before is None or grounding.until > before.until or is_reworded):
            self.grounding = grounding
            self._journal.fault(
                seen.now_s, grounding.fault, bool(grounding.fault), grounding.reason
            )

    def _report_unfitness(self, seen: Observation) -> None:
        cause = None
        if self.state is State.WITHHELD:
            cause = WAS_STOPPED if self._stopped_at else unfitness(self.state, seen)
        elif self.state is State.WAITING and seen.authority and seen.authority.armed:
            is_frozen = seen.estimate.sensors.mocap_liveness.repeats
            cause = POSE_REPEATS if is_frozen else None
        message = f"do not hand the vehicle over, since {cause}; we send no commands meanwhile"
        self._journal.fault(seen.now_s, "cannot take over", cause is not None, message)

    def _report_stick(self, authority: Authority, seen: Observation) -> None:
        """This is for the ramp. In flight, `reserves.py` watches the stick."""
        ramp = self.takeoff if self.state is State.SPINNING_UP else None
        is_low = ramp is not None and (authority.throttle_limited or ramp.held_s > 0)
        lasts = self._straining.held_s(is_low, seen.now_s) > LOW_STICK_S
        if self.state not in SIGHTED:
            self._journal.fault(seen.now_s, "throttle stick", lasts, LOW_STICK)

    def _log(self, change: Transition, seen: Observation, order_reason: str) -> None:
        before, after = self.state.mode, change.target.mode
        authority = seen.authority or Authority()
        if after is before:
            return
        cause = "switch, stick or failsafe" if authority.overridden else "throttle stick"
        takeover = NO_STATUS if authority.stale else f"the pilot took over by {cause}"
        health = seen.estimate.sensors.health
        arrived = self.order and is_at(seen.estimate.vehicle, self.order.goal)
        self.reason = change.reason.format(
            order=order_reason,
            must_land=self.grounding and self.grounding.reason,
            resumed_landing=self.grounding.reason
            if self.grounding
            else "it was landing when mocap was lost",
            takeover=takeover + ("; the goal is dropped" if self.order else ""),
            arrival="reached the goal" if arrived else "as near to the goal as it can get",
            blindness=health.cause if health.grounds else f"no usable mocap for {MOCAP_LOST_S} s",
        )
        message = f"{before.value} -> {after.value}: {self.reason}"
        self._journal.say(seen.now_s, message, change.level)
