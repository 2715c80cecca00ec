"""Works out which events of the mode table hold in a control step."""

import math
from typing import NamedTuple

from mav_nmpc.common.rotation import angles_of_up, up_in_body
from mav_nmpc.common.signals import Authority
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.thrust import LEAST_HOVER_THROTTLE, MAX_THROTTLE
from mav_nmpc.estimation.values import Jump, Liveness, StateEstimate, Status
from mav_nmpc.flight.ground import lies_over
from mav_nmpc.flight.guard import Verdict
from mav_nmpc.flight.landing import Grounding, LandingSense
from mav_nmpc.flight.modes import STEERED, UNDECIDED, Event, State
from mav_nmpc.flight.orders import ARENA_SLACK_M, STREAM_S, Order, arena_text, is_in_arena
from mav_nmpc.flight.takeoff import Takeoff
from mav_nmpc.planning.tasks import Progress

MOCAP_BACK_S = 0.2  # Mocap must be back for this long, so that one stray sample changes nothing.
FIRST_LOOK_S = 0.6  # A vehicle that is high up at the start is watched for motion this long.
HOVERING_SHARE = 0.95  # A pilot who hovers keeps the stick above this share of the hover throttle.
POWERED_SHARE = 0.7  # A pilot who flies has it above this share, but for moments.
STICK_TAKEOVER_S = 0.5  # Shorter throttle overrides happen in normal climbs.
BRUSH_S = 2.0
"""A brush of a stick overrides us for a second. To stop our commands for that would send the
throttle to the raised stick, so they go on for this long."""
UNHEARD_S = 1.0  # An unheard take-off is given up, or it would start whenever the link returned.
UNWATCHED_S = 0.1  # A gap of the IMU that is shorter than this is routine.
UPRIGHT_RAD = 0.6  # A vehicle that drops at a greater tilt is toppling, and is not caught.
JUST_IDLE_S = 1.0  # A fall this soon after our idle is caught, wherever the mocap has the vehicle.
LYING_OVER_S = 0.3  # A vehicle that rocks as it lands is tilted for less than this.
CLEAR_BELOW_TOP_M = 0.2  # A waiting order starts this far below the top of the climb.
ARRIVED_M, ARRIVED_M_S = 0.1, 0.15  # These are well above what mocap noise and gusts cause.
END_IS_GOAL_M = 0.8 * ARRIVED_M  # A route that ends this near to the goal can still arrive at it.
SETTLING_S = 0.5  # The vehicle gets this long to catch up with the end of a trajectory.


class Observation(NamedTuple):
    """All that the modes are told. `authority` is None until the autopilot has been heard."""

    now_s: float
    config: Config
    authority: Authority | None
    estimate: Estimate
    progress: Progress
    guard: Verdict
    shortage: Grounding | None
    range_sensor_problem: str = ""


class EventDetector:
    """Keeps the timers of the events that need a condition to last."""

    def __init__(self, landing: LandingSense) -> None:
        self._stick_free, self._heard, self._over = Stopwatch(), Stopwatch(), Stopwatch()
        self._unwatched = Stopwatch()
        self._steered_s = -math.inf
        self._maybe_flying, self._landing = Stopwatch(), landing

    def detect(
        self, state: State, order: Order | None, takeoff: Takeoff | None, seen: Observation
    ) -> set[Event]:
        now_s, _, authority, estimate, _, guard, *_ = seen
        if authority is None:
            return set()
        is_limited = authority.throttle_limited and state.airborne
        stick_s = self._stick_free.since_s(not is_limited, now_s)
        unheard_s = self._heard.since_s(authority.offboard or state is not State.SPINNING_UP, now_s)
        holder = _who_has_it(state, authority, stick_s > STICK_TAKEOVER_S, estimate, now_s)
        is_offered = holder is Event.TAKEN_IN_AIR or (
            holder is Event.OURS_IN_AIR and state not in STEERED
        )
        if state in STEERED:
            # Dead reckoning that has gone through the floor is unfit to take it back on.
            self._steered_s = -math.inf if self._landing.blind.is_down_unfelt else now_s
        if is_offered and now_s - self._steered_s > BRUSH_S and unfitness(state, seen):
            return {Event.UNFIT}
        is_untried = estimate.sensors.mocap_liveness is Liveness.UNKNOWN
        if is_offered and state is State.WAITING and is_untried:
            return set()
        if holder not in (Event.OURS_IN_AIR, Event.OURS_ON_GROUND):
            return {holder} if holder else set()
        vehicle, _, ground, sensors = estimate
        tilt = angles_of_up(up_in_body(vehicle.orientation))
        is_still = ground.is_still and not vehicle.lost
        # The estimate's own tilt follows the IMU, so it would be no second witness.
        is_over = not state.airborne and lies_over(
            sensors.believed_imu, angles_of_up(up_in_body(sensors.tracked_attitude)), is_still
        )
        is_newly_idle = (
            self._maybe_flying.since_s(state.airborne or state is State.WAITING, now_s)
            < JUST_IDLE_S
        )
        falls = (ground.is_falling and ground.is_off_floor) or (
            ground.has_dropped and (ground.is_off_floor or is_newly_idle)
        )
        is_back = not vehicle.lost and now_s - vehicle.seen_since_s >= MOCAP_BACK_S
        is_unwatched = sensors.mocap_liveness is Liveness.FROZEN and sensors.believed_imu is None
        holds = {
            holder: True,
            Event.FALLING: falls and math.hypot(*tilt) < UPRIGHT_RAD,
            Event.LIFTED: ground.has_lifted,
            Event.STATUS_STOPPED: authority.stale,
            Event.UNHEARD: unheard_s > UNHEARD_S,
            Event.UNWATCHED: self._unwatched.held_s(is_unwatched, now_s) > UNWATCHED_S,
            Event.FULL_THROTTLE: takeoff is not None and takeoff.throttle > MAX_THROTTLE,
            Event.BORNE: guard is Verdict.BORNE or self._over.held_s(is_over, now_s) > LYING_OVER_S,
            Event.MOCAP_JUMPED: vehicle.lost and vehicle.jump is Jump.ON_PROBATION,
            Event.BACK_FOR_TRAJECTORY
            if order and order.trajectory
            else Event.BACK_FOR_GOAL: is_back and bool(order),
            Event.ATTITUDE_JUMPED: sensors.health.attitude.status is Status.ON_PROBATION,
            Event.MOCAP_LOST: vehicle.lost,
            Event.MOCAP_BACK: is_back,
            Event.SEEN_ON_GROUND: is_back and ground.may_stand,
        }
        if state in STEERED:
            holds[Event.TOUCHED_DOWN] = self._landing.has_touched_down(state, estimate, now_s)
        return {event for event in holds if holds[event]} | _progress(state, order, takeoff, seen)


def unfitness(state: State, seen: Observation) -> str | None:
    """Why we could not fly the vehicle if the pilot handed it over now, if we could not."""
    vehicle, health = seen.estimate.vehicle, seen.estimate.sensors.health
    if health.grounds and health.imu.status is not Status.FAILED:
        return health.cause
    # It may have been landed while it was not seen, and that takes a while to show.
    is_new = state is State.WITHHELD and seen.now_s - vehicle.seen_since_s < FIRST_LOOK_S
    # A pose that froze before we first saw it has not been found lost, but no hover is so still.
    is_frozen = seen.estimate.sensors.mocap_liveness.repeats
    if vehicle.lost or is_new or is_frozen:
        return "the mocap does not show where it is"
    if not is_in_arena(vehicle.position, seen.config, ARENA_SLACK_M):
        return f"it is outside the arena, {arena_text(seen.config)}"
    return None


def _who_has_it(
    state: State, authority: Authority, by_stick: bool, estimate: Estimate, now_s: float
) -> Event | None:
    """None while it is too early to tell whether the vehicle flies."""
    (vehicle, thrust, ground, _), airborne = estimate, state.airborne
    taken = authority.overridden or by_stick
    if not authority.armed:
        return Event.DISARMED
    # The pilot's stick tells a still vehicle that stands on something from one that hovers.
    least_throttle = POWERED_SHARE * thrust.hover_throttle if thrust.informed else 0.0
    is_powered = (thrust.stick or 0.0) >= max(least_throttle, LEAST_HOVER_THROTTLE)
    # A pose may repeat on the floor. While the pilot gives it power, that may hide a take-off.
    is_frozen = estimate.sensors.mocap_liveness.repeats
    is_on_sticks = taken or (state is State.WAITING and not authority.offboard)
    may_be_up = (is_powered or authority.in_air) and is_on_sticks
    is_unseen = (vehicle.lost and (taken or state in UNDECIDED)) or (is_frozen and may_be_up)
    if not vehicle.started or (is_unseen and not airborne):
        return Event.TAKEN_UNSEEN if taken and not authority.stale else Event.UNSEEN
    if authority.in_air and not ground.may_stand and (taken or state in UNDECIDED):
        # An autopilot can hold a vehicle as still as a table would. But it goes by its thrust
        # alone, so it is not believed where the vehicle may stand.
        return Event.TAKEN_IN_AIR if taken else Event.OURS_IN_AIR
    if state in UNDECIDED and not airborne and ground.is_off_floor:
        # With no command in force, the motors run at the pilot's stick.
        at_hover = thrust.known and (thrust.stick or 0.0) > HOVERING_SHARE * thrust.hover_throttle
        may_hover = at_hover or (is_frozen and (thrust.stick or 0.0) >= LEAST_HOVER_THROTTLE)
        airborne = ground.is_moving or (may_hover and not authority.offboard)
        if not airborne and now_s - vehicle.seen_since_s < FIRST_LOOK_S:
            return None
    is_idling = thrust.stick is not None and thrust.stick < LEAST_HOVER_THROTTLE
    if taken and is_powered and not ground.may_stand:
        return Event.TAKEN_IN_AIR
    stands = ground.is_still and not vehicle.lost and (ground.may_stand or is_idling)
    if not taken:
        has_landed = state is State.WITHHELD and stands
        return Event.OURS_IN_AIR if airborne and not has_landed else Event.OURS_ON_GROUND
    if stands or (ground.is_still and not airborne):
        return Event.TAKEN_ON_GROUND
    airborne = airborne or ground.has_risen or (ground.is_off_floor and ground.is_moving)
    return Event.TAKEN_IN_AIR if airborne else Event.TAKEN_ON_GROUND


def _progress(
    state: State, order: Order | None, takeoff: Takeoff | None, seen: Observation
) -> set[Event]:
    """The events that end a climb, a flight to a goal, or a trajectory."""
    vehicle, end = seen.estimate.vehicle, seen.progress.resting_point
    if state is State.CLIMBING and takeoff:
        # Neighbours may push the vehicle aside, so only its height counts.
        height_m, is_level = vehicle.position[2], abs(vehicle.velocity[2]) < ARRIVED_M_S
        at_top = end is not None and abs(end[2] - height_m) < ARRIVED_M and is_level
        if order and (at_top or takeoff.top_m - height_m < CLEAR_BELOW_TOP_M):
            return {Event.CLEAR_FOR_TRAJECTORY if order.trajectory else Event.CLEAR_FOR_GOAL}
        return {Event.AT_TOP} if at_top else set()
    is_settled = order is not None and seen.now_s - order.given_s > STREAM_S
    if state is State.FLYING and order and is_settled and end is not None:
        place = order.goal if math.dist(end, order.goal) < END_IS_GOAL_M else end
        return {Event.AT_REST} if is_at(vehicle, place) else set()
    return {Event.TRAJECTORY_ENDED} if seen.now_s > seen.progress.end_s + SETTLING_S else set()


def is_at(vehicle: StateEstimate, point: Vector3 | Array) -> bool:
    is_near = math.dist(vehicle.position, point) <= ARRIVED_M
    return is_near and math.hypot(*vehicle.velocity) < ARRIVED_M_S
