"""The flight modes, and every change between them."""

import logging
import math

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.estimation.rotation import thrust_axis
from mav_nmpc.estimation.state import StateEstimator
from mav_nmpc.guide.route import Pace
from mav_nmpc.journal import Journal, point_text
from mav_nmpc.pilot.ground import GroundSense, Ramp
from mav_nmpc.pilot.navigator import CLIMB_M_S, Navigator, stop_point
from mav_nmpc.pilot.orders import STREAM_S, arena_text, is_in_arena
from mav_nmpc.pilot.step import CONTROL_PERIOD_S, Mode
from mav_nmpc.pilot.thrust import MAX_THROTTLE, ThrustModel
from mav_nmpc.signals import Authority, Trajectory
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.vectors import Array, Vector3

MOCAP_LOST_S = 0.5
UNHEEDED_S = 1.0
FIRST_LOOK_S = 0.6
STICK_TAKEOVER_S = 0.5  # a throttle stick that wins for less has only clipped a climb
BLIND_OVERSHOOT_M = 0.1  # under the floor, by dead reckoning
BLIND_EASING_M_S3, BLIND_EASING_M_S2 = 0.7, 0.2
MAX_REST_TILT_RAD = 0.35
FIRST_CLIMB_M = 0.5
ARRIVED_M = 0.1
ARRIVED_M_S = 0.15
SHUTTING_DOWN = "the node is shutting down"
NO_STATUS = "the flight controller's status has stopped"

_IN_FLIGHT = (Mode.TAKING_OFF, Mode.HOLDING, Mode.FLYING, Mode.TRACKING, Mode.LANDING)
_DESCENDING = (Mode.LANDING, Mode.BLIND_DESCENT)
_REFUSALS = {
    Mode.WAITING: "there is no mocap or no status from the flight controller yet",
    Mode.DISARMED: "the vehicle is disarmed",
    Mode.OVERRIDDEN: "the pilot has control",
    Mode.BLIND_DESCENT: "mocap is lost",
}


class StateMachine:
    def __init__(
        self,
        config: Config,
        journal: Journal,
        estimator: StateEstimator,
        thrust: ThrustModel,
        navigator: Navigator,
        airborne: bool,
    ) -> None:
        self.config = config
        self.mode, self.reason = Mode.WAITING, "started"
        self.airborne = airborne
        self.hands_off = False  # while waiting: send nothing, not even idle
        self.authority: Authority | None = None
        self.status_is_stale = False
        self.ground = GroundSense(estimator)
        self.ramp: Ramp | None = None
        self.goal: Vector3 | None = None
        self.heading_goal = 0.0
        self.must_land: str | None = None  # why no order to fly is taken
        self.pace = Pace(1.0, 3.0, 2.0)
        self._journal, self._estimator = journal, estimator
        self._thrust, self._navigator = thrust, navigator
        self._trajectory: tuple[Trajectory, float] | None = None
        self._climb_to_m = 0.0
        self._stick_free_s = self._heeded_s = self._sent_s = 0.0
        self._was_landing = False
        self._hover_thrust_share = 1.0  # throttle^exponent in the last hover before a descent

    # Orders. Each returns why it was refused, if it was.

    def refusal(self) -> str | None:
        on_ground = None if self.airborne else self._take_off_problem()
        return on_ground or _REFUSALS.get(self.mode) or self.must_land

    def _take_off_problem(self) -> str | None:
        estimator, raw = self._estimator, self._estimator.last_raw
        if raw and not is_in_arena(raw.position, self.config, slack_m=0.2):
            return (
                f"the vehicle is at {point_text(raw.position)}, outside the arena, "
                f"{arena_text(self.config)}; check the arena, and that the mocap's units are "
                "metres, not millimetres"
            )
        if self.mode is Mode.IDLE and self._journal.now_s - estimator.last_seen_s > 0.3:
            return _REFUSALS[Mode.BLIND_DESCENT]
        if self.status_is_stale:
            return NO_STATUS
        if estimator.distrusts_attitude and not self.ramp:
            return "the mocap attitude has jumped; fix the body, and restart if the fault stays"
        x, y, z = thrust_axis(estimator.orientation)
        if (tilt := math.atan2(math.hypot(x, y), z)) > MAX_REST_TILT_RAD:
            return (
                f"the mocap shows a tilt of {math.degrees(tilt):.0f} degrees; stand the vehicle "
                "level, and check that the mocap's body has x forward and z up"
            )
        return None

    def fly_to(self, goal: Vector3, heading: float | None) -> str | None:
        if refusal := self.refusal():
            return refusal
        self.goal, self._trajectory = goal, None
        self._set_out(goal[2], f"goal {point_text(goal)}")
        self.heading_goal = self.heading_goal if heading is None else heading
        return None

    def follow(self, trajectory: Trajectory, start_s: float) -> str | None:
        if refusal := self.refusal():
            return refusal
        self.goal, self._trajectory = (
            tuple(trajectory.positions[-1].tolist()),
            (trajectory, start_s),
        )
        self._set_out(trajectory.positions[0, 2], "a trajectory")
        return None

    def take_off(self) -> str | None:
        if self.mode in _IN_FLIGHT:
            return "the vehicle is flying already"
        if refusal := self.refusal():
            return refusal
        self._start_ramp(self.config.takeoff.height, "asked to")
        return None

    def land(self, reason: str) -> str | None:
        if self.mode in (Mode.IDLE, Mode.DISARMED):
            return "the vehicle is on the ground already"
        if self.mode is Mode.BLIND_DESCENT:
            self._was_landing = True
            return None
        if self.mode not in _IN_FLIGHT:
            return _REFUSALS[self.mode]
        if not self.airborne:
            self._stand(Mode.IDLE, reason)
        elif self.mode is not Mode.LANDING:
            self._change(Mode.LANDING, reason)
            self._navigator.land_near(self._stop_point(), self.ground.rest_height_m)
        return None

    def hold(self) -> str | None:
        if (
            refusal := self.refusal()
            if self.mode is not Mode.IDLE
            else "the vehicle is on the ground"
        ):
            return refusal
        if self.airborne:
            self._hold("asked to")
        else:
            self._stand(Mode.IDLE, "asked to hold before it had lifted")
        return None

    # Changes that the flight itself brings about.

    def doubt_status(self, link_down: bool) -> None:
        """With the link down, our commands do not arrive either, and the radio has the vehicle."""
        if self.authority:
            self.status_is_stale = True
            self.authority = self.authority._replace(
                overridden=self.authority.overridden or link_down
            )

    def update(self, now_s: float) -> None:
        authority, estimator = self.authority, self._estimator
        if authority is None:
            return
        if not (authority.throttle_limited and self.airborne):
            self._stick_free_s = now_s
        if authority.offboard or self.ramp is None:
            self._heeded_s = now_s
        overridden = authority.overridden or now_s - self._stick_free_s > STICK_TAKEOVER_S
        unseen = not self.airborne and now_s - estimator.last_seen_s > MOCAP_LOST_S
        if not authority.armed:
            self._stand(Mode.DISARMED, "the flight controller is disarmed")
            self.ground.note_rest()
        elif not estimator.started or (unseen and (overridden or self.mode is Mode.WAITING)):
            # The pilot may have taken off unseen, and then idle would drop the vehicle.
            self._change(Mode.WAITING, "armed, but there is no mocap")
            self.hands_off |= overridden and not self.status_is_stale
        elif self._is_still_looking(now_s):
            pass
        elif overridden:
            self._watch_the_pilot(authority)
        elif self.mode in (Mode.WAITING, Mode.DISARMED, Mode.OVERRIDDEN):
            self._take_control()
        elif self.mode is Mode.IDLE:
            self._while_idle()
        elif not self.airborne:
            self._while_ramping(authority, now_s)
        else:
            self._while_flying(now_s)

    def _is_still_looking(self, now_s: float) -> bool:
        """A vehicle that is up high at the start flies if it moves. Idle would drop it."""
        if self.mode is not Mode.WAITING or self.airborne:
            return False
        high = self.ground.is_off_floor(self.config.arena.min[2])
        self.airborne = high and self.ground.is_moving()
        return high and not self.airborne and now_s - self._estimator.seen_since_s < FIRST_LOOK_S

    def _watch_the_pilot(self, authority: Authority) -> None:
        ground, was = self.ground, self.mode
        if was is not Mode.OVERRIDDEN:
            cause = "switch, stick or failsafe" if authority.overridden else "throttle stick"
            reason = NO_STATUS if self.status_is_stale else f"the pilot took over by {cause}"
            if self.status_is_stale and was is Mode.LANDING:  # no pilot has called it off
                self.must_land = self.must_land or "it was landing when the link went down"
            dropped = "; the goal is dropped" if self.goal else ""
            self._change(Mode.OVERRIDDEN, reason + dropped, logging.WARNING)
            self._navigator.drift()
        off_floor = ground.is_off_floor(self.config.arena.min[2])
        if ground.is_still and (not self.airborne or ground.may_stand(self.config.arena.min[2])):
            self.airborne = False
            ground.note_rest()
        elif ground.has_risen or (off_floor and ground.is_moving()):
            self.airborne = True
        self.heading_goal = self._estimator.heading

    def _take_control(self) -> None:
        if self.airborne:
            self._hold(
                "the pilot handed back" if self.mode is Mode.OVERRIDDEN else "started in the air"
            )
            self.heading_goal = self._estimator.heading
        else:
            self._stand(Mode.IDLE, "armed and at rest")

    def _while_idle(self) -> None:
        # Idle is all that tells a table from a perfect hover.
        if self.ground.is_falling and self.ground.is_off_floor(self.config.arena.min[2]):
            self.airborne, self.heading_goal = True, self._estimator.heading
            self._change(
                Mode.HOLDING, "the vehicle is falling, so it is in the air", logging.WARNING
            )
            x, y, z = self._estimator.position
            self._navigator.go_to((x, y, max(z, self.ground.rest_height_m or z)))
        else:
            self.ground.note_rest()

    def _while_ramping(self, authority: Authority, now_s: float) -> None:
        ramp = self.ramp
        self._journal.fault(
            "throttle stick",
            authority.throttle_limited,
            "the throttle stick is below our throttle; raise it to let the vehicle take off",
        )
        if ramp and self.ground.has_lifted:
            self._thrust.take_lift_off(ramp.hover_throttle(self.config.model.delay))
            self.airborne, self.ramp = True, None
            x, y, _ = self._estimator.position
            self._navigator.go_to((x, y, self._climb_to_m), CLIMB_M_S)
        elif now_s - self._estimator.last_seen_s > MOCAP_LOST_S:
            self._stand(Mode.IDLE, "mocap was lost before lift-off", logging.WARNING)
        elif self.status_is_stale:
            self._stand(Mode.IDLE, NO_STATUS, logging.WARNING)
        elif now_s - self._heeded_s > UNHEEDED_S:
            # Else it would take off whenever the link came back.
            self._stand(Mode.IDLE, "the flight controller does not hear us", logging.WARNING)
        elif ramp and ramp.throttle > MAX_THROTTLE:
            self._stand(Mode.IDLE, "the vehicle does not lift at full throttle", logging.ERROR)
        elif ramp and authority.ours:
            ramp.advance(CONTROL_PERIOD_S)

    def _while_flying(self, now_s: float) -> None:
        estimator, navigator = self._estimator, self._navigator
        blind = now_s - estimator.last_seen_s > MOCAP_LOST_S
        if self.mode not in _DESCENDING:
            self._hover_thrust_share = self._thrust.hover_thrust / self._thrust.constant
        if self._thrust.is_exhausted(self.mode is not Mode.BLIND_DESCENT, now_s):
            self.must_land = self.must_land or "there is too little thrust left"
        if self._has_landed(blind, now_s):
            self._stand(Mode.IDLE, "touched down")
            estimator.motion.disturbance = [0.0, 0.0, 0.0]
        elif blind and self.mode is not Mode.BLIND_DESCENT:
            self._descend_blind()
        elif self.mode is Mode.BLIND_DESCENT:
            if not blind and now_s - estimator.seen_since_s > 0.2:
                self._recover_sight()
        elif self.must_land and self.mode is not Mode.LANDING:
            self.land(self.must_land)
        elif self.mode is Mode.TAKING_OFF:
            self._while_climbing()
        elif (
            self.mode is Mode.FLYING
            and now_s - self._sent_s > STREAM_S
            and self._has_come_to_rest()
        ):
            goal = self.goal
            self._change(
                Mode.HOLDING,
                "reached the goal" if self.is_at(goal) else "as near to the goal as it can get",
            )
            self.goal = goal
        elif self.mode is Mode.TRACKING:
            heading = navigator.tracker.heading(now_s)
            self.heading_goal = self.heading_goal if heading is None else heading
            if self.goal and now_s > navigator.tracker.end_s + 0.5:
                self._trajectory = None
                self._go("the trajectory has ended")

    def _while_climbing(self) -> None:
        climb_m, end = self._climb_to_m - self._estimator.position[2], self._navigator.resting_point
        # Neighbours may push it aside, so only the height counts.
        at_top = end is not None and abs(end[2] - self._estimator.position[2]) < ARRIVED_M
        at_top = at_top and abs(self._estimator.velocity[2]) < ARRIVED_M_S
        if self.goal is not None and (at_top or climb_m < 0.2):
            self._go("clear of the ground")
        elif at_top:
            self._change(Mode.HOLDING, "took off")

    def _descend_blind(self) -> None:
        self._was_landing = self.mode is Mode.LANDING
        self._change(Mode.BLIND_DESCENT, f"no usable mocap for {MOCAP_LOST_S} s", logging.ERROR)
        self._navigator.sink_blind(self._stop_point(), self.ground.rest_height_m)

    def _recover_sight(self) -> None:
        self._hold("mocap is back")
        if self._was_landing:
            self.land("it was landing when mocap was lost")
        elif self.ground.may_stand(self.config.arena.min[2]):
            self.land("it is down already")

    def _has_landed(self, blind: bool, now_s: float) -> bool:
        estimator = self._estimator
        if blind and estimator.position[2] < self.config.arena.min[2] - BLIND_OVERSHOOT_M:
            # The floor was not felt. Let it take the weight slowly, in case it is not there yet:
            # the model heeds the first of these, and dead reckoning on the IMU the second.
            estimator.motion.disturbance[2] += BLIND_EASING_M_S3 * CONTROL_PERIOD_S
            estimator.motion.velocity[2] += BLIND_EASING_M_S2 * CONTROL_PERIOD_S
            if estimator.motion.disturbance[2] > 0.4 * GRAVITY_M_S2:
                return True
        share = estimator.thrust_share / self._hover_thrust_share
        return self.ground.has_touched_down(
            share if self.mode in _DESCENDING else 1.0, blind, now_s
        )

    def is_at(self, point: Vector3 | Array | None) -> bool:
        if point is None or math.dist(self._estimator.position, point) > ARRIVED_M:
            return False
        return math.hypot(*self._estimator.velocity) < ARRIVED_M_S

    def _has_come_to_rest(self) -> bool:
        point = self._navigator.resting_point
        near_goal = (
            point is not None and self.goal and math.dist(point, self.goal) < 0.8 * ARRIVED_M
        )
        return self.is_at(self.goal if near_goal else point)

    # Entering a mode.

    def _change(self, mode: Mode, reason: str, level: int = logging.INFO) -> None:
        if mode not in (Mode.TAKING_OFF, Mode.FLYING, Mode.TRACKING):
            self.goal = self._trajectory = self.ramp = None
            self._journal.fault("throttle stick", False)
        if mode is not self.mode:
            self._journal.say(f"{self.mode.value} -> {mode.value}: {reason}", level)
            self.mode, self.reason, self.hands_off = mode, reason, False

    def _stand(self, mode: Mode, reason: str, level: int = logging.INFO) -> None:
        self._change(mode, reason, level)
        self._navigator.drift()
        self.airborne = False
        if self.must_land != SHUTTING_DOWN:
            self.must_land = None

    def _hold(self, reason: str) -> None:
        self._change(Mode.HOLDING, reason)
        self._navigator.go_to(self._stop_point())

    def _set_out(self, height_m: float, reason: str) -> None:
        self._sent_s = self._journal.now_s
        if self.mode is Mode.IDLE:
            rise_m = height_m - self._estimator.position[2]
            self._start_ramp(min(max(rise_m, 0.25), FIRST_CLIMB_M), reason)
        elif self.mode is not Mode.TAKING_OFF:
            self._go(reason)

    def _start_ramp(self, rise_m: float, reason: str) -> None:
        thrust = self._thrust
        self.ramp = Ramp(thrust.throttle(thrust.hover_thrust) if thrust.informed else None)
        self._climb_to_m = self._estimator.position[2] + rise_m
        self.heading_goal = self._estimator.heading
        self._change(Mode.TAKING_OFF, reason)

    def _go(self, reason: str) -> None:
        if self._trajectory:
            self._change(Mode.TRACKING, reason)
            self._navigator.follow(*self._trajectory)
        elif self.goal:
            self._change(Mode.FLYING, reason)
            self._navigator.go_to(self.goal)

    def _stop_point(self) -> Array:
        return stop_point(
            np.array([*self._estimator.position, *self._estimator.velocity]), self.pace
        )
