"""The vehicle's state from mocap, with gaps bridged on the IMU and the model."""

import math
from collections import deque
from typing import NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.signals import CONTROL_PERIOD_S, Authority, MocapSample
from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3, clamp, vector3
from mav_nmpc.config.schema import Config, Model
from mav_nmpc.estimation.actuation import MOTOR_LAG_S, CommandHistory
from mav_nmpc.estimation.attitude_response import AttitudeResponse, Response
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.mocap_gate import MAX_BODY_RATE_RAD_S, AttitudeGate, PositionGate
from mav_nmpc.estimation.motion_filter import AXES, MotionFilter
from mav_nmpc.estimation.sample_clock import SampleClock
from mav_nmpc.estimation.thrust import Thrust
from mav_nmpc.estimation.twist_check import TwistCheck
from mav_nmpc.solver.model import GRAVITY_M_S2

MOCAP_LOST_S = 0.5  # Dead reckoning stays within a few centimetres for this long.
MODEL_NOISE, DISTURBANCE_NOISE, NO_MODEL_NOISE = 0.04, 0.4, 3.0
"""Variances per second. The root of the first two's ratio is the disturbance's bandwidth."""
UNKNOWN_THRUST_DOUBT = 30.0  # The first two grow by this factor until the EKF has a constant.
LEAST_POSITION_VARIANCE = 0.003**2  # Markers flex by about this much, whatever the noise.
FIRST_SPEED_VARIANCE = 2.0**2  # The node may start in flight, at a speed that it does not know.
WAITING_SAMPLES = 200  # If the control steps stall, older samples than these would be stale anyway.
SHORTEST_STEP_S = CONTROL_PERIOD_S / 5  # A shorter step shows too little change of speed.
STAMP_NOISE_S = 0.002  # A fast vehicle's position is uncertain by its speed times this.
TWIST_VARIANCE, TWIST_GATE_M_S = 0.15**2, 0.4  # Drivers filter the twist, so it lags.
SAME_MOMENT_S = 0.005  # A twist that is older than the filter by more than this is not used.
JITTER_RUN = 10  # So many samples in a row all differ only if the mocap is noisy.
FROZEN_M, FROZEN_M_S = 0.1, 0.05  # A pose cannot repeat this far from us, or at this speed.
STIRRED_M_S2, STIRRED_RAD_S = 1.2, 0.2  # The IMU of a vehicle that stands shows less.
STALE_S = 0.1  # What a stalled link delivers this late tells nothing of the present.
GAP_S = 0.2  # A longer silence breaks the mocap's run of samples.
COAST_AFTER_S, COAST_AFTER_PERIODS = 0.03, 1.5  # After their sum, the IMU takes over from mocap.
ATTITUDE_DOUBT_RAD, TURN_DOUBT_S = 0.12, 0.06  # Noise, and the longest turn that mocap may miss.
GYRO_DRIFT_RAD_S, MODEL_DRIFT_RAD_S = 0.1, 1.0  # The attitude drifts this fast with no mocap.
IMU_BIAS_TIME_S, MAX_BIAS_STEP_M_S = 8.0, 0.2  # The bias is learnt slowly, and not from outliers.
CALM_M_S2, CALM_AFTER_S = 1.0, 0.5  # It is learnt only in flight that is this calm for this long.
MAX_DISTURBANCE_M_S2 = 8.0  # More than this is a collision, which must not be learnt.
SUNK_M = 0.1  # Dead reckoning that is this far under the floor has missed the touchdown.
EASING_M_S3, EASING_M_S2, EASED_M_S2 = 0.7, 0.2, 0.4 * GRAVITY_M_S2  # See `ease_down_if_sunk`.


class FlightPhase(NamedTuple):
    """What the estimator needs to know of the flight.

    The vehicle `may_stand` on the ground or just before it touches down. It is `steered` while it
    is in the air and its pilot has not taken it.
    """

    airborne: bool
    may_stand: bool
    spinning_up: bool
    steered: bool
    authority: Authority

    @property
    def obeys(self) -> bool:
        """It flies on our commands, so the model applies."""
        return self.airborne and self.authority.ours


class StateEstimate(NamedTuple):
    """The vehicle's state, and how well the mocap has shown it. It is valid once `started`.

    The mocap has been seen with no gap from `seen_since_s` to `last_seen_s`, and has moved the
    vehicle `jumps` times. `thrust_share` is throttle^exponent as the motors have it now.
    """

    time_s: float
    position: Vector3
    velocity: Vector3
    orientation: Quaternion
    tilt: Vector2
    heading: float
    disturbance: Vector3
    response: Response
    thrust_share: float
    started: bool
    lost: bool
    eased_down: bool
    seen_since_s: float
    last_seen_s: float
    reported_position: Vector3 | None
    noise_m: float
    jumps: int
    attitude_corrected: bool


class StepInputs(NamedTuple):
    """All that one update of the state works with, besides the mocap samples."""

    now_s: float
    phase: FlightPhase
    thrust: Thrust
    imu: ImuReading | None
    config: Config


class StateEstimator:
    """Collects mocap samples as they come, and works through them once in each control step."""

    def __init__(self, journal: Journal, commands: CommandHistory) -> None:
        self.thrust_share = 0.0
        self._journal, self._commands = journal, commands
        self._response = AttitudeResponse(commands)
        self._motion = MotionFilter((0.0, 0.0, 0.0), 0.0, FIRST_SPEED_VARIANCE)
        self._orientation = rotation.LEVEL
        self._last_seen_s, self._seen_since_s, self._lost = -math.inf, math.inf, True
        self._last_raw: MocapSample | None = None
        self._clock, self._twist = SampleClock(), TwistCheck(journal)
        self._position_gate, self._attitude_gate = PositionGate(), AttitudeGate()
        self._samples: deque[tuple[float, MocapSample]] = deque(maxlen=WAITING_SAMPLES)
        self._orientation_s = self._attitude_seen_s = self._calm_s = 0.0
        self._jitter_run = self._jumps = self._stirred_steps = 0
        self._repeated = self._eased_down = False
        self._imu_bias_world = [0.0, 0.0, 0.0]

    def estimate(self, model: Model) -> StateEstimate:
        motion, orientation, raw = self._motion, self._orientation, self._last_raw
        return StateEstimate(
            motion.time_s,
            vector3(motion.position),
            vector3(motion.velocity),
            orientation,
            rotation.tilt_of(orientation),
            rotation.heading_of(orientation),
            vector3(motion.disturbance) if model.adapt else (0.0, 0.0, 0.0),
            self._response.estimate(model),
            self.thrust_share,
            self._started,
            self._lost,
            self._eased_down,
            self._seen_since_s,
            self._last_seen_s,
            raw.position if raw else None,
            math.sqrt(self._position_gate.noise_variance),
            self._jumps,
            self._attitude_gate.correcting,
        )

    @property
    def _started(self) -> bool:
        return self._seen_since_s < math.inf

    @property
    def lift_m_s2(self) -> float:
        """The upward disturbance."""
        return self._motion.disturbance[2]

    def give_up_lift(self, lift_m_s2: float) -> None:
        self._motion.nudge(lift_m_s2=-lift_m_s2)

    def forget_disturbance(self) -> None:
        self._motion.forget_disturbance()

    def ease_down_if_sunk(self, phase: FlightPhase, floor_m: float) -> None:
        """Lets the floor take the weight slowly if it was not felt, in case it is not there yet.

        A false lift lowers the thrust on the model, and a false climb does so on the IMU.
        """
        is_sunk = phase.steered and self._lost and self._motion.position[2] < floor_m - SUNK_M
        if is_sunk:
            self._motion.nudge(EASING_M_S3 * CONTROL_PERIOD_S, EASING_M_S2 * CONTROL_PERIOD_S)
        self._eased_down = is_sunk and self.lift_m_s2 > EASED_M_S2

    def add(self, sample: MocapSample, arrival_s: float) -> None:
        time_s = self._clock.time_of(sample.stamp_s, arrival_s)
        orientation = rotation.normalised(sample.orientation)
        if orientation and math.hypot(*sample.position, *(sample.velocity or ())) < 1e9:
            self._samples.append((time_s, sample._replace(orientation=orientation)))
        else:
            message = "dropped a mocap sample that is not finite or has no rotation"
            self._journal.warn(arrival_s, message, "bad mocap")

    def update(self, given: StepInputs) -> None:
        now_s, phase, _, imu, config = given
        since_s, velocity_before = self._motion.time_s, vector3(self._motion.velocity)
        times_s = self._clock.spread([time_s for time_s, _ in self._samples])
        for time_s, (_, sample) in zip(times_s, self._samples, strict=True):
            if time_s > min(since_s, now_s) - STALE_S or not self._started:
                self._take(sample, time_s, given)
        self._samples.clear()
        if not self._started:
            return
        # Only the pilot can fly a vehicle off with a frozen pose. A knock at idle must not count.
        is_manual = phase.authority.armed and not phase.authority.ours
        is_stirred = self._repeated and _is_stirred(imu)
        self._stirred_steps = self._stirred_steps + is_stirred if is_manual else 0
        unseen_s = now_s - self._last_seen_s
        self._lost = unseen_s > MOCAP_LOST_S
        coasting = unseen_s > COAST_AFTER_S + COAST_AFTER_PERIODS * self._clock.period_s
        sensed = self._sensed_acceleration(imu, now_s) if imu and not imu.shaking else None
        if coasting and not phase.airborne:
            self._motion.stop()
        self._predict(now_s, given, sensed if coasting and phase.airborne else None)
        self._turn(given)
        dt = now_s - since_s
        if sensed and not coasting and phase.airborne and SHORTEST_STEP_S < dt < GAP_S:
            self._learn_imu_bias(sensed, velocity_before, dt)
        tilt, heading = rotation.tilt_of(self._orientation), rotation.heading_of(self._orientation)
        if phase.obeys and now_s - self._attitude_seen_s < STALE_S and dt < STALE_S:
            self._response.learn(tilt, heading, now_s, dt, config.model)
        else:
            self._response.follow(tilt, heading)

    def _take(self, sample: MocapSample, time_s: float, given: StepInputs) -> None:
        if self._is_frozen(sample, given.phase):
            return
        if not self._started:
            self._motion = MotionFilter(sample.position, time_s, FIRST_SPEED_VARIANCE)
            self._orientation = sample.orientation
            self._seen_since_s = self._orientation_s = self._attitude_seen_s = time_s
        self._predict(time_s, given)
        error, variance = self._motion.surprise(sample.position, time_s)
        speed = math.hypot(*self._motion.velocity)
        if self._position_gate.admits(error, variance, speed):
            noise = max(self._position_gate.noise_variance, LEAST_POSITION_VARIANCE)
            self._motion.correct_position(error, time_s, noise + (STAMP_NOISE_S * speed) ** 2)
        elif change := self._position_gate.lasting_change(error, time_s):
            self._motion.shift(*change)
            self._jumps += 1
            moved = f"by {math.hypot(*change[0]):.2f} m to {point_text(sample.position)}"
            message = f"mocap moved the vehicle {moved} and keeps it there; following it"
            self._journal.warn(given.now_s, message, "mocap jump")
        else:
            return
        if time_s - self._last_seen_s > GAP_S:
            self._seen_since_s = time_s
        self._last_seen_s = time_s
        if self._take_attitude(sample.orientation, time_s, given) and sample.velocity:
            self._take_twist(sample, sample.velocity, time_s, given.config.mocap.twist_frame)

    def _is_frozen(self, sample: MocapSample, phase: FlightPhase) -> bool:
        """Detects a repeated pose: a noisy mocap never measures a flying body twice the same."""
        before, self._last_raw = self._last_raw, sample
        if before is None:
            return False
        if sample.position != before.position:
            jitters = math.dist(sample.position, before.position) > 1e-7
            self._jitter_run = self._jitter_run + 1 if jitters and not self._repeated else 0
            self._repeated, self._stirred_steps = False, 0
            return False
        self._repeated = True
        is_noisy = self._jitter_run >= JITTER_RUN
        must_jitter = is_noisy and (phase.airborne or self._stirred_steps > 1)
        may_stand = phase.may_stand and not must_jitter
        if math.dist(sample.position, self._motion.position) > FROZEN_M:
            return not (may_stand and any(sample.position))  # A hidden body is sent at the origin.
        if may_stand or sample.orientation != before.orientation:
            return False
        return is_noisy or math.hypot(*self._motion.velocity) > FROZEN_M_S

    def _take_attitude(self, measured: Quaternion, time_s: float, given: StepInputs) -> bool:
        """Returns whether the attitude was taken just as it was measured."""
        (now_s, phase, _, imu, _), gate = given, self._attitude_gate
        turning_s = min(abs(time_s - self._orientation_s), TURN_DOUBT_S)
        doubt = ATTITUDE_DOUBT_RAD + MAX_BODY_RATE_RAD_S * turning_s
        doubt += (GYRO_DRIFT_RAD_S if imu else MODEL_DRIFT_RAD_S) * (time_s - self._attitude_seen_s)
        keeps = phase.airborne or phase.spinning_up or gate.correcting
        admitted = gate.admit(measured, self._orientation, doubt, time_s, keeps)
        if admitted is measured and rotation.angle_between(measured, self._orientation) >= doubt:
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

    def _take_twist(self, sample: MocapSample, twist: Vector3, time_s: float, frame: str) -> None:
        velocity = self._twist.world_velocity(twist, sample, time_s, frame)
        if velocity and time_s >= self._motion.time_s - SAME_MOMENT_S:
            x, y, z = (velocity[i] - self._motion.velocity[i] for i in AXES)
            if math.hypot(x, y, z) < TWIST_GATE_M_S:
                self._motion.correct_velocity((x, y, z), TWIST_VARIANCE)

    def _predict(self, time_s: float, given: StepInputs, sensed: Vector3 | None = None) -> None:
        """`sensed` is the IMU's acceleration in the world, to use in place of the model's."""
        motion, config = self._motion, given.config
        dt = time_s - motion.time_s
        if dt <= 0.0:
            return
        throttle = self._commands.at(time_s - dt / 2 - config.model.delay).throttle
        missing = throttle**config.thrust.exponent - self.thrust_share
        self.thrust_share += -math.expm1(-dt / MOTOR_LAG_S) * missing
        if not given.phase.obeys:
            motion.predict(time_s, sensed or (0.0, 0.0, 0.0), NO_MODEL_NOISE)
            return
        thrust = given.thrust.constant * self.thrust_share
        axis = rotation.thrust_axis(self._orientation)
        motion.limit_disturbance(MAX_DISTURBANCE_M_S2)
        v, d, drag = motion.velocity, motion.disturbance, config.model.drag
        modelled = (
            thrust * axis[0] - drag[0] * v[0] + d[0],
            thrust * axis[1] - drag[1] * v[1] + d[1],
            thrust * axis[2] - drag[2] * v[2] + d[2] - GRAVITY_M_S2,
        )
        if sensed:
            motion.learn_disturbance(sensed, modelled, share=min(dt / MOCAP_LOST_S, 1.0))
        doubt = 1.0 if given.thrust.known else UNKNOWN_THRUST_DOUBT
        disturbance_noise = 0.0 if sensed else doubt * DISTURBANCE_NOISE
        motion.predict(time_s, sensed or modelled, doubt * MODEL_NOISE, disturbance_noise)

    def _turn(self, given: StepInputs) -> None:
        """Brings the attitude up to now, on the gyro or else on the model."""
        (now_s, phase, _, imu, config), orientation = given, self._orientation
        dt, self._orientation_s = now_s - self._orientation_s, now_s
        if imu:
            self._orientation = rotation.turned(orientation, imu.angular_velocity_body, dt)
        elif phase.obeys:
            tilt, heading = rotation.tilt_of(orientation), rotation.heading_of(orientation)
            response = self._response.estimate(config.model)
            tilt = response.tilt_after(tilt, self._commands, now_s - dt, dt)
            roll, pitch = rotation.tilt_of_axis(rotation.axis_of_tilt(tilt), heading)
            self._orientation = rotation.from_angles(roll, pitch, heading)

    def _sensed_acceleration(self, imu: ImuReading, now_s: float) -> Vector3:
        to_halfway_s = now_s - self._orientation_s - CONTROL_PERIOD_S / 2
        halfway = rotation.turned(self._orientation, imu.angular_velocity_body, to_halfway_s)
        x, y, z = rotation.rotate(halfway, imu.specific_force_body)
        bias = self._imu_bias_world
        return (x - bias[0], y - bias[1], z - bias[2] - GRAVITY_M_S2)

    def _learn_imu_bias(self, sensed: Vector3, velocity_before: Vector3, dt: float) -> None:
        # A manoeuvre shows the delay between IMU and mocap, which is far larger than the bias.
        self._calm_s = self._calm_s + dt if math.hypot(*sensed) < CALM_M_S2 else 0.0
        if self._calm_s > CALM_AFTER_S:
            for i in AXES:
                missed = sensed[i] * dt - (self._motion.velocity[i] - velocity_before[i])
                self._imu_bias_world[i] += clamp(missed, MAX_BIAS_STEP_M_S) / IMU_BIAS_TIME_S


def _is_stirred(imu: ImuReading | None) -> bool:
    if imu is None or imu.shaking:
        return False
    pushed = abs(math.hypot(*imu.specific_force_body) - GRAVITY_M_S2) > STIRRED_M_S2
    return pushed or math.hypot(*imu.angular_velocity_body) > STIRRED_RAD_S
