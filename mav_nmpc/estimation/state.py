"""The vehicle's state from mocap, with gaps bridged on the IMU and the model."""

import copy
import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S, MocapSample
from mav_nmpc.common.vectors import Quaternion, Vector3, vector3
from mav_nmpc.config.schema import Config, Model
from mav_nmpc.estimation.actuation import MOTOR_LAG_S, CommandHistory
from mav_nmpc.estimation.attitude_response import AttitudeResponse
from mav_nmpc.estimation.mocap_gate import MAX_BODY_RATE_RAD_S, AttitudeGate, PositionGate
from mav_nmpc.estimation.mocap_trial import JumpLedger, MocapTrial
from mav_nmpc.estimation.motion_filter import MotionFilter
from mav_nmpc.estimation.thrust import Thrust
from mav_nmpc.estimation.twist_check import TwistCheck
from mav_nmpc.estimation.values import Felt, Fix, FlightPhase, Leap, StateEstimate

MOCAP_LOST_S = 0.5  # Dead reckoning stays within a few centimetres for this long.
MODEL_NOISE, DISTURBANCE_NOISE, NO_MODEL_NOISE = 0.04, 0.4, 3.0
"""Variances per second. The root of the first two's ratio is the disturbance's bandwidth."""
UNKNOWN_THRUST_DOUBT = 30.0  # The first two grow by this factor until the EKF has a constant.
USUAL_MISS_M_S2, MISS_NOISE_S = 1.0, 0.3
"""The noise grows when the IMU feels what the model does not."""
LEAST_POSITION_VARIANCE = 0.003**2  # Markers flex by about this much, whatever the noise.
FIRST_SPEED_VARIANCE = 5.0**2  # The node may start in flight, at a speed that it does not know.
STAMP_NOISE_S = 0.002  # A fast vehicle's position is uncertain by its speed times this.
TWIST_VARIANCE, TWIST_GATE_M_S = 0.15**2, 0.4  # Drivers filter the twist, so it lags.
SAME_MOMENT_S = 0.005  # A twist that is older than the filter by more than this is not used.
FRESH_S, GAP_S = 0.1, 0.2  # With a period added, an attitude is fresh, or a run of samples broken.
COAST_AFTER_S, COAST_AFTER_PERIODS = 0.03, 1.5  # After their sum, the IMU takes over from mocap.
ATTITUDE_DOUBT_RAD, TURN_DOUBT_S = 0.12, 0.06  # Noise, and the longest turn that mocap may miss.
GYRO_DRIFT_RAD_S, MODEL_DRIFT_RAD_S = 0.1, 1.0  # The attitude drifts this fast with no mocap.
MAX_DISTURBANCE_M_S2 = 8.0  # More than this is a collision, which must not be learnt.
HOVERING_AFTER_S = 3.0  # A pilot who flies for this long with no mocap is taken to end in a hover.
SUNK_M = 0.1  # Dead reckoning that is this far under the floor has missed the touchdown.
EASING_M_S3, EASING_M_S2, EASED_M_S2 = 0.7, 0.2, 0.4 * GRAVITY_M_S2  # See `ease_down_if_sunk`.


class StepInputs(NamedTuple):
    """What one update of the state works with, besides samples that come `period_s` apart."""

    now_s: float
    phase: FlightPhase
    thrust: Thrust
    felt: Felt | None
    period_s: float
    config: Config


class StateEstimator:
    """Filters the mocap's samples on the model, and flies on without them when it must.

    In flight, a sample that is far from the prediction is refused. If that goes on, the mocap is
    lost, and it is believed again only when it has passed a `MocapTrial`. `slipped_m` adds up the
    small jumps that were accepted without one.
    """

    def __init__(self, journal: Journal, commands: CommandHistory) -> None:
        self.slipped_m = self._thrust_share = 0.0
        self._journal, self._commands = journal, commands
        self._response, self._twist = AttitudeResponse(commands), TwistCheck(journal)
        self._motion = MotionFilter((0.0, 0.0, 0.0), 0.0, FIRST_SPEED_VARIANCE)
        self._orientation = rotation.LEVEL
        self._sensed: Vector3 | None = None  # This is the IMU's acceleration in the present step.
        self._position_gate, self._attitude_gate = PositionGate(), AttitudeGate()
        self._trial, self._ledger, self._leap = MocapTrial(), JumpLedger(), Leap.NONE
        self._last_seen_s = self._refused_s = -math.inf
        self._seen_since_s, self._orientation_s, self._attitude_seen_s = math.inf, 0.0, 0.0
        self._lost, self._eased_down, self._has_filter, self._jumps = True, False, False, 0

    def estimate(self, model: Model) -> StateEstimate:
        motion, orientation = self._motion, self._orientation
        return StateEstimate(
            motion.time_s,
            vector3(motion.position),
            vector3(motion.velocity),
            orientation,
            rotation.tilt_of(orientation),
            rotation.heading_of(orientation),
            vector3(motion.disturbance) if model.adapt else (0.0, 0.0, 0.0),
            self._response.estimate(model),
            self._thrust_share,
            self._seen_since_s < math.inf,
            self._lost,
            self._leap,
            self._eased_down,
            self._seen_since_s,
            self._last_seen_s,
            self._position_gate.noise_m,
            self._jumps,
            self._attitude_gate.correcting,
        )

    @property
    def lift_m_s2(self) -> float:
        """The upward disturbance."""
        return self._motion.disturbance[2]

    @property
    def has_leapt(self) -> bool:
        """Whether a jump of the mocap is still being taken off its samples."""
        return self._ledger.is_used and bool(np.abs(self._ledger.withheld).max() > 1e-3)

    def give_up_lift(self, lift_m_s2: float) -> None:
        self._motion.nudge(lift_m_s2=-lift_m_s2)

    def assume_thrust(self, share: float) -> None:
        self._thrust_share = share

    def forget_disturbance(self) -> None:
        self._motion.forget_disturbance()

    def ease_down_if_sunk(self, phase: FlightPhase, floor_m: float) -> None:
        """Lets the floor take the weight slowly if it was not felt, in case it is not there yet.

        A false lift lowers the thrust on the model, and a false climb does so on the IMU.
        """
        is_sunk = phase.steered and self._lost and self._motion.position[2] < floor_m - SUNK_M
        if is_sunk:
            self._motion.nudge(EASING_M_S3 * SUPERVISION_S, EASING_M_S2 * SUPERVISION_S)
        self._eased_down = is_sunk and self.lift_m_s2 > EASED_M_S2

    def leave_mocap(self, fix: Fix | None) -> None:
        """Counts the mocap as lost, and goes on from the `fix`, which is in the recorded frame."""
        self._lost = True
        if fix:
            position = vector3((fix.position + self._ledger.followed).tolist())
            self._motion.move_to(position, fix.velocity)
            self._orientation = fix.orientation

    def return_to_mocap(self) -> None:
        """Starts anew from the next sample, because dead reckoning was on a wrong IMU."""
        self._has_filter, self._attitude_gate, self._leap = False, AttitudeGate(), Leap.NONE

    def as_recorded(self, sample: MocapSample) -> MocapSample:
        """Takes the accepted jumps off a sample, so that the record of a flight has none."""
        jumped = self._ledger.withheld + self._ledger.followed
        position = vector3((sample.position - jumped).tolist())
        return sample._replace(
            position=position, orientation=self._attitude_gate.corrected(sample.orientation)
        )

    def update(self, samples: list[MocapSample], given: StepInputs) -> list[MocapSample]:
        """Returns the samples that were believed, as recorded."""
        now_s, phase, _, felt, period_s, config = given
        dt, self._sensed = now_s - self._motion.time_s, None
        if felt and felt.specific_force:
            x, y, z = rotation.rotate(self._orientation, felt.specific_force)
            self._sensed = (x, y, z - GRAVITY_M_S2)
        if not phase.under_way and (self._leap is not Leap.NONE or self._ledger.is_used):
            self._ledger, self._leap = JumpLedger(), Leap.NONE
        believed = [taken for sample in samples if (taken := self._take(sample, given))]
        if self._seen_since_s == math.inf:
            return []
        self._predict(now_s, given)
        self._turn(now_s, given)
        if self._is_coasting(now_s, given):
            self._coast(dt, given)
        else:
            self._trial = MocapTrial()
        if self._ledger.is_used and self._leap is Leap.NONE and not self._lost:
            self._motion.shift(vector3(self._ledger.release(dt).tolist()), (0.0, 0.0, 0.0))

        tilt, heading = rotation.tilt_of(self._orientation), rotation.heading_of(self._orientation)
        is_known = now_s - self._attitude_seen_s < FRESH_S + period_s
        if phase.obeys and is_known and dt < FRESH_S:
            self._response.learn(tilt, heading, now_s, dt, config.model)
        elif not phase.spinning_up:  # A vehicle that is out of trim starts to tip before it lifts.
            self._response.follow(tilt, heading, phase.airborne)
        return believed

    def fork(self) -> "StateEstimator | None":
        """A copy to `preview` with, which leaves this one as it is. None unless all is well."""
        if self._lost or self.has_leapt or self._leap is not Leap.NONE:
            return None
        twin, journal = copy.copy(self), Journal()
        own = ("_motion", "_position_gate", "_attitude_gate", "_twist")
        vars(twin).update({name: _copied(getattr(self, name), journal) for name in own})
        ledger = copy.deepcopy(self._ledger) if self._ledger.is_used else JumpLedger()
        vars(twin).update(_journal=journal, _ledger=ledger)
        return twin

    def preview(self, samples: list[MocapSample], given: StepInputs) -> bool:
        """Like `update`, but it learns nothing, and returns False at any trouble with the mocap."""
        if not all(self._take(sample, given) for sample in samples):
            return False
        self._predict(given.now_s, given)
        self._turn(given.now_s, given)
        return not self._is_coasting(given.now_s, given)

    def _is_coasting(self, time_s: float, given: StepInputs) -> bool:
        unseen_s = time_s - self._last_seen_s
        return self._lost or unseen_s > COAST_AFTER_S + COAST_AFTER_PERIODS * given.period_s

    def _coast(self, dt: float, given: StepInputs) -> None:
        now_s, phase, noise_m = given.now_s, given.phase, self._position_gate.noise_m
        self._trial.drift(dt, on_imu=self._sensed is not None)
        if not self._lost and now_s - self._last_seen_s > MOCAP_LOST_S:
            self._lost = True
            has_leapt = now_s - self._refused_s < FRESH_S + given.period_s and phase.under_way
            if has_leapt:
                self._leap = Leap.ON_TRIAL if self._ledger.allows_trial(now_s) else Leap.AGAIN
        if not phase.under_way:
            self._motion.slow_down(1.0)
        elif not phase.steered and now_s - self._last_seen_s > HOVERING_AFTER_S:
            self._motion.slow_down(dt / HOVERING_AFTER_S)
        if not (
            phase.airborne
            and self._leap is not Leap.AGAIN
            and (passed := self._trial.verdict(now_s, noise_m))
        ):
            return
        offset, slip = passed
        is_near = self._leap is Leap.NONE and self._trial.is_near(offset, noise_m)
        has_room = self._ledger.has_room_for(offset)
        if self._leap is not Leap.TOO_FAR:
            self._leap = Leap.NONE if is_near or has_room else Leap.TOO_FAR
        self._position_gate.reopen()
        self._ledger.withhold(offset, followed=is_near)
        self._motion.shift(vector3((offset * is_near).tolist()), vector3(slip.tolist()))
        self._lost, self._last_seen_s, self._seen_since_s = False, now_s, now_s - GAP_S
        self.slipped_m += self._trial.doubt_m + noise_m
        if not is_near:
            self._note_jump(math.hypot(*offset), has_room, now_s)

    def _note_jump(self, size_m: float, is_followed: bool, now_s: float) -> None:
        self._jumps += is_followed
        outcome = "following it" if is_followed else "that is too far to follow"
        message = f"mocap moved the vehicle by {size_m:.2f} m and keeps it there; {outcome}"
        self._journal.warn(now_s, message, "mocap jump")

    def _take(self, raw: MocapSample, given: StepInputs) -> MocapSample | None:
        time_s, sample, motion = raw.stamp_s, raw, self._motion
        if self._ledger.is_used:
            sample = raw._replace(position=vector3((raw.position - self._ledger.withheld).tolist()))
        if not self._has_filter:
            motion.restart(sample.position, time_s, FIRST_SPEED_VARIANCE)
            self._orientation, self._has_filter, self._lost = sample.orientation, True, False
            self._seen_since_s = self._orientation_s = self._attitude_seen_s = time_s
        self._predict(time_s, given)
        error, variance = motion.surprise(sample.position, time_s)
        if self._lost and given.phase.under_way:
            self._trial.add(sample, error)
            return None
        if not self._take_position(sample, error, variance, given):
            self._refused_s = time_s
            return None
        if time_s - self._last_seen_s > GAP_S + given.period_s:
            self._seen_since_s = time_s
        self._last_seen_s, self._lost = time_s, False
        if self._take_attitude(sample.orientation, time_s, given) and sample.velocity:
            self._take_twist(sample, sample.velocity, given.config.mocap.twist_frame)
        recorded = self.as_recorded(raw) if self._ledger.is_used else raw
        is_as_seen = recorded.orientation is self._orientation
        return recorded if is_as_seen else recorded._replace(orientation=self._orientation)

    def _take_position(
        self, sample: MocapSample, error: Vector3, variance: float, given: StepInputs
    ) -> bool:
        gate, time_s, speed = (
            self._position_gate,
            sample.stamp_s,
            math.hypot(*self._motion.velocity),
        )
        if gate.admits(error, variance, speed, given.period_s):
            noise = max(gate.noise_m**2, LEAST_POSITION_VARIANCE)
            self._motion.correct_position(error, time_s, noise + (STAMP_NOISE_S * speed) ** 2)
            return True
        if not (change := gate.lasting_change(error, time_s)):
            return False
        if not given.phase.under_way:
            self._note_jump(math.hypot(*change.offset), True, given.now_s)
        elif change.is_slip(self._sensed is not None) and self._ledger.has_room_for(change.offset):
            self._ledger.note_slip(change.offset)
            self.slipped_m += math.hypot(*change.offset)
        else:
            return False
        self._motion.shift(change.offset, change.velocity)
        gate.reopen()
        return True

    def _take_attitude(self, measured: Quaternion, time_s: float, given: StepInputs) -> bool:
        """Returns whether the attitude was taken just as it was measured."""
        (now_s, phase, _, felt, _, _), gate = given, self._attitude_gate
        turning_s = min(abs(time_s - self._orientation_s), TURN_DOUBT_S)
        doubt = (
            ATTITUDE_DOUBT_RAD
            + max(MAX_BODY_RATE_RAD_S, 2 * math.hypot(*felt.rate) if felt else 0) * turning_s
        )
        doubt += (GYRO_DRIFT_RAD_S if felt else MODEL_DRIFT_RAD_S) * (
            time_s - self._attitude_seen_s
        )
        self._turn(time_s, given, on_model=False)
        admitted = gate.admit(
            measured, self._orientation, doubt, time_s, phase.under_way or gate.correcting
        )
        if admitted is measured and rotation.angle_between(measured, self._orientation) >= doubt:
            self._jumps += 1
            advice = "check the heading before you take off"
            message = f"the mocap attitude jumped on the ground; {advice}"
            self._journal.warn(now_s, message, "attitude jump")
        message = (
            "the mocap attitude jumped and stays there, as when markers are mistaken; flying on "
            "with the jump taken off"
        )
        self._journal.fault(now_s, "mocap attitude", gate.correcting, message)
        if admitted:
            self._orientation = admitted
            self._orientation_s = self._attitude_seen_s = time_s
        return admitted is measured

    def _take_twist(self, sample: MocapSample, twist: Vector3, frame: str) -> None:
        velocity = self._twist.world_velocity(twist, sample, sample.stamp_s, frame)
        if velocity and sample.stamp_s >= self._motion.time_s - SAME_MOMENT_S:
            (x, y, z), (our_x, our_y, our_z) = velocity, self._motion.velocity
            if math.hypot(*(error := (x - our_x, y - our_y, z - our_z))) < TWIST_GATE_M_S:
                self._motion.correct_velocity(error, TWIST_VARIANCE)

    def _predict(self, time_s: float, given: StepInputs) -> None:
        """Moves the filter on by the model, or by the IMU while there are no samples."""
        motion, config, phase, sensed = self._motion, given.config, given.phase, self._sensed
        dt = time_s - motion.time_s
        if dt <= 0.0:
            return
        throttle = self._commands.at(time_s - dt / 2 - config.model.delay).throttle
        missing = throttle**config.thrust.exponent - self._thrust_share
        self._thrust_share += -math.expm1(-dt / MOTOR_LAG_S) * missing
        expected, noise, disturbance_noise = (0.0, 0.0, 0.0), MODEL_NOISE, 0.0
        if phase.obeys:
            doubt = 1.0 if given.thrust.known else UNKNOWN_THRUST_DOUBT
            expected = self._modelled_acceleration(given)
            noise, disturbance_noise = doubt * MODEL_NOISE, doubt * DISTURBANCE_NOISE
        elif not sensed or not phase.at_rest:
            noise = NO_MODEL_NOISE
        if sensed and phase.under_way and self._is_coasting(time_s, given):
            if phase.obeys:
                motion.learn_disturbance(sensed, expected, share=min(dt / MOCAP_LOST_S, 1.0))
            motion.predict(time_s, sensed, MODEL_NOISE)
            return
        miss = max(math.dist(sensed, expected) - USUAL_MISS_M_S2, 0.0) if sensed else 0.0
        added = MISS_NOISE_S * miss**2
        disturbance_noise += phase.obeys * added * DISTURBANCE_NOISE / MODEL_NOISE
        motion.predict(time_s, expected, noise + added, disturbance_noise)

    def _modelled_acceleration(self, given: StepInputs) -> Vector3:
        thrust = given.thrust.constant * self._thrust_share
        axis = rotation.thrust_axis(self._orientation)
        self._motion.limit_disturbance(MAX_DISTURBANCE_M_S2)
        v, d, drag = self._motion.velocity, self._motion.disturbance, given.config.model.drag
        return (
            thrust * axis[0] - drag[0] * v[0] + d[0],
            thrust * axis[1] - drag[1] * v[1] + d[1],
            thrust * axis[2] - drag[2] * v[2] + d[2] - GRAVITY_M_S2,
        )

    def _turn(self, time_s: float, given: StepInputs, on_model: bool = True) -> None:
        """Brings the attitude up to that time, on the gyro or else on the model."""
        orientation, dt = self._orientation, time_s - self._orientation_s
        if given.felt:
            self._orientation = rotation.turned(orientation, given.felt.rate, dt)
        elif not on_model:
            return
        elif given.phase.obeys:
            tilt, heading = rotation.tilt_of(orientation), rotation.heading_of(orientation)
            response = self._response.estimate(given.config.model)
            tilt = response.tilt_after(tilt, self._commands, time_s - dt, dt)
            roll, pitch = rotation.tilt_of_axis(rotation.axis_of_tilt(tilt), heading)
            self._orientation = rotation.from_angles(roll, pitch, heading)
        self._orientation_s = time_s


def _copied(part: object, journal: Journal) -> object:
    """The copy has lists and dictionaries of its own, and writes to that journal."""
    twin = copy.copy(part)
    for name, value in vars(part).items():
        if isinstance(value, list | dict | Journal):
            vars(twin)[name] = journal if isinstance(value, Journal) else value.copy()
    return twin
