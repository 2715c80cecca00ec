"""Runs the table of `modes.py`, and keeps the data that belongs to its states."""

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import CONTROL_PERIOD_S, Authority
from mav_nmpc.estimation.state import MOCAP_LOST_S
from mav_nmpc.flight import modes
from mav_nmpc.flight.events import EventDetector, Observation, is_at
from mav_nmpc.flight.modes import MANUAL, NO_STATUS, SIGHTED, STEERED, Event, State, Transition
from mav_nmpc.flight.orders import Order
from mav_nmpc.flight.step import Mode
from mav_nmpc.flight.takeoff import Takeoff, preflight_problem

SHUTTING_DOWN = "the node is shutting down"
LOW_STICK = "the throttle stick is below our throttle; raise it to let the vehicle take off"

_TAKING_OFF = {State.SPINNING_UP, State.CLIMBING}
_UNDER_WAY = STEERED | _TAKING_OFF
_POINTLESS_ORDERS = {
    Event.TAKEOFF: (SIGHTED | _TAKING_OFF, "the vehicle is flying already"),
    Event.LAND: ({State.IDLE, State.DISARMED}, "the vehicle is on the ground already"),
    Event.HOLD: ({State.IDLE}, "the vehicle is on the ground"),
}
_REFUSALS = {
    Mode.WAITING: "there is no mocap or no status from the flight controller yet",
    Mode.DISARMED: "the vehicle is disarmed",
    Mode.OVERRIDDEN: "the pilot has control",
    Mode.BLIND_DESCENT: "mocap is lost",
}


class ModeMachine:
    """Takes orders and observations, and returns the transitions that they cause.

    `order` is the goal or trajectory in force, and `takeoff` lasts from the ramp to the end of the
    climb. `must_land` is the reason why no order to fly is taken until the vehicle is down.
    """

    def __init__(self, journal: Journal, airborne: bool) -> None:
        self.state, self.reason = State.WAITING_IN_AIR if airborne else State.WAITING, "started"
        self.order: Order | None = None
        self.takeoff: Takeoff | None = None
        self.must_land: str | None = None
        self.heading_goal = 0.0
        self._journal, self._detector = journal, EventDetector()

    def refusal(self, event: Event, seen: Observation) -> str | None:
        """Why this order cannot be taken now, if it cannot."""
        state, (_, config, authority, estimate, _) = self.state, seen
        pointless_in, why = _POINTLESS_ORDERS.get(event, ((), ""))
        if state in pointless_in:
            return why
        by_state = None if modes.transition(state, {event}) else _REFUSALS[state.mode]
        if event is Event.LAND or state.airborne:
            return by_state or (None if event is Event.LAND else self.must_land)
        stale = bool(authority and authority.stale)
        problem = preflight_problem(state, estimate.vehicle, stale, config)
        return problem or by_state or self.must_land

    def obey(
        self, event: Event, reason: str, order: Order | None, seen: Observation
    ) -> Transition | None:
        """Takes an order that has no `refusal`."""
        self.order = order or self.order
        change = self._take({event}, seen, reason)
        if order and order.heading is not None:
            self.heading_goal = order.heading
        return change

    def shut_down(self, seen: Observation) -> Transition | None:
        self.must_land = SHUTTING_DOWN
        return self._take({Event.LAND}, seen, SHUTTING_DOWN)

    def update(self, seen: Observation) -> Transition | None:
        """Makes the transition of this control step, if there is one."""
        before, authority = self.state, seen.authority or Authority()
        events = self._detector.detect(before, self.order, self.takeoff, seen)
        if Event.MUST_LAND in events:
            self.must_land = self.must_land or "there is too little thrust left"
        if self.must_land:
            events.add(Event.MUST_LAND)
        if before is State.SPINNING_UP and Event.OURS_ON_GROUND in events:
            self._journal.fault(seen.now_s, "throttle stick", authority.throttle_limited, LOW_STICK)
        change = self._take(events, seen)
        if self.takeoff and self.state is State.SPINNING_UP and authority.ours:
            self.takeoff.advance(CONTROL_PERIOD_S)
        if self.state in (State.TRACKING, State.FLYING) and seen.progress.heading is not None:
            self.heading_goal = seen.progress.heading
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
        if after not in (*_TAKING_OFF, State.FLYING, State.TRACKING):
            self.order = order if change.event is Event.AT_REST else None
            self._journal.clear("throttle stick")
        if after in (State.IDLE, State.DISARMED) and self.must_land != SHUTTING_DOWN:
            self.must_land = None
        if before is State.LANDING and after in MANUAL and seen.authority and seen.authority.stale:
            # The link has dropped, so it is not the pilot who has called this landing off.
            self.must_land = self.must_land or "it was landing when the link went down"

    def _log(self, change: Transition, seen: Observation, order_reason: str) -> None:
        before, after = self.state.mode, change.target.mode
        authority = seen.authority or Authority()
        if after is before:
            return
        cause = "switch, stick or failsafe" if authority.overridden else "throttle stick"
        takeover = NO_STATUS if authority.stale else f"the pilot took over by {cause}"
        arrived = self.order and is_at(seen.estimate.vehicle, self.order.goal)
        self.reason = change.reason.format(
            order=order_reason,
            must_land=self.must_land,
            takeover=takeover + ("; the goal is dropped" if self.order else ""),
            arrival="reached the goal" if arrived else "as near to the goal as it can get",
            blindness=f"no usable mocap for {MOCAP_LOST_S} s",
        )
        message = f"{before.value} -> {after.value}: {self.reason}"
        self._journal.say(seen.now_s, message, change.level)
