"""The vehicle's state from mocap, with gaps bridged on the IMU and the model."""

import math
from collections import deque
from typing import NamedTuple

from mav_nmpc.config import Config
from mav_nmpc.estimation import rotation
from mav_nmpc.estimation.actuation import MOTOR_LAG_S, CommandHistory
from mav_nmpc.estimation.attitude_response import AttitudeResponse
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.mocap_gate import MAX_BODY_RATE_RAD_S, AttitudeGate, PositionGate
from mav_nmpc.estimation.motion_filter import AXES, MotionFilter
from mav_nmpc.estimation.sample_clock import SampleClock
from mav_nmpc.estimation.twist_check import TwistCheck
from mav_nmpc.journal import Journal, point_text
from mav_nmpc.signals import MocapSample
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.vectors import Quaternion, Vector2, Vector3

# Variances per second. The square root of their ratio is the disturbance observer's bandwidth.
MODEL_NOISE = 0.04
DISTURBANCE_NOISE = 0.4
NO_MODEL_NOISE = 3.0
LEAST_POSITION_VARIANCE = 0.003**2
TWIST_VARIANCE = 0.15**2
JITTER_RUN = 10  # samples in a row that all differ, as only noisy ones do
STIRRED_M_S2, STIRRED_RAD_S = 1.2, 0.2  # the IMU of a vehicle that stands shows less
STALE_S = 0.1  # what a stalled link delivers at last tells nothing of the present
IMU_BIAS_TIME_S = 8.0
CALM_M_S2, CALM_AFTER_S = 1.0, 0.5
MAX_DISTURBANCE_M_S2 = 8.0


class Drive(NamedTuple):
    """What the estimator needs to know of the flight."""

    airborne: bool
    may_stand: bool  # on the ground, or about to touch it
    taking_off: bool
    armed: bool
    ours: bool  # the vehicle obeys our commands
    thrust_constant: float
    constant_known: bool


class StateEstimator:
    """Samples are collected as they come and worked through once per control step."""

    def __init__(self, config: Config, journal: Journal) -> None:
        self.config = config
        self.commands = CommandHistory()
        self.response = AttitudeResponse(config, self.commands)
        self.motion = MotionFilter((0.0, 0.0, 0.0), 0.0)
        self.orientation = rotation.LEVEL
        self.thrust_share = 0.0  # throttle^exponent, as the motors have it now
        self.last_seen_s = -math.inf
        self.seen_since_s = math.inf  # with no gap
        self.last_raw: MocapSample | None = None
        self.jumps = 0
        self._journal = journal
        self._clock, self._twist = SampleClock(), TwistCheck(journal)
        self._position_gate, self._attitude_gate = PositionGate(), AttitudeGate()
        self._samples: deque[tuple[float, MocapSample]] = deque(maxlen=200)
        self._orientation_s = self._attitude_seen_s = 0.0
        self._jitter_run, self._repeated = 0, False
        self._stirred_steps = 0  # while the pose has repeated
        self._imu_bias_world = [0.0, 0.0, 0.0]
        self._calm_s = 0.0

    @property
    def started(self) -> bool:
        return self.seen_since_s < math.inf

    @property
    def noise_m(self) -> float:
        return math.sqrt(self._position_gate.noise_variance)

    @property
    def distrusts_attitude(self) -> bool:
        return self._attitude_gate.correcting

    @property
    def position(self) -> Vector3:
        x, y, z = self.motion.position
        return (x, y, z)

    @property
    def velocity(self) -> Vector3:
        x, y, z = self.motion.velocity
        return (x, y, z)

    @property
    def tilt(self) -> Vector2:
        return rotation.tilt_of_axis(rotation.thrust_axis(self.orientation))

    @property
    def heading(self) -> float:
        return rotation.heading_of(self.orientation)

    def add(self, sample: MocapSample, arrival_s: float) -> None:
        time_s = self._clock.time_of(sample.stamp_s, arrival_s)
        orientation = rotation.normalised(sample.orientation)
        if orientation and math.hypot(*sample.position, *(sample.velocity or ())) < 1e9:
            self._samples.append((time_s, sample._replace(orientation=orientation)))
        else:
            self._journal.warn(
                "dropped a mocap sample that is not finite or has no rotation", kind="bad mocap"
            )

    def update(self, now_s: float, drive: Drive, imu: ImuReading | None) -> None:
        since_s, velocity_before = self.motion.time_s, self.velocity
        times_s = self._clock.spread([time_s for time_s, _ in self._samples])
        for time_s, (_, sample) in zip(times_s, self._samples, strict=True):
            if time_s > min(since_s, now_s) - STALE_S or not self.started:
                self._take(sample, time_s, drive, imu)
        self._samples.clear()
        if not self.started:
            return
        if drive.armed and not drive.ours:  # the pilot can fly it off; a knock must not count
            self._stirred_steps += self._repeated and _is_stirred(imu)
        else:
            self._stirred_steps = 0
        coasting = now_s - self.last_seen_s > 0.03 + 1.5 * self._clock.period_s
        sensed = self._sensed_acceleration(imu, now_s) if imu and not imu.shaking else None
        if coasting and not drive.airborne:
            self.motion.velocity = [0.0, 0.0, 0.0]
        self._predict(now_s, drive, sensed if coasting and drive.airborne else None)
        self._turn(now_s, drive, imu)
        dt = now_s - since_s
        if sensed and not coasting and drive.airborne and 0.01 < dt < 0.2:
            self._learn_imu_bias(sensed, velocity_before, dt)
        if drive.airborne and drive.ours and now_s - self._attitude_seen_s < 0.1 and dt < 0.1:
            self.response.learn(self.tilt, self.heading, now_s, dt)
        else:
            self.response.follow(self.tilt, self.heading)

    def _take(
        self, sample: MocapSample, time_s: float, drive: Drive, imu: ImuReading | None
    ) -> None:
        if self._is_frozen(sample, drive):
            return
        if not self.started:
            self.motion = MotionFilter(sample.position, time_s)
            self.orientation = sample.orientation
            self.seen_since_s = self._orientation_s = self._attitude_seen_s = time_s
        self._predict(time_s, drive)
        error, variance = self.motion.surprise(sample.position, time_s)
        speed = math.hypot(*self.motion.velocity)
        if self._position_gate.admits(error, variance, speed):
            noise = max(self._position_gate.noise_variance, LEAST_POSITION_VARIANCE)
            self.motion.correct_position(error, time_s, noise + (0.002 * speed) ** 2)
        elif not self._follow_lasting_change(sample.position, error, time_s):
            return
        if time_s - self.last_seen_s > 0.2:
            self.seen_since_s = time_s
        self.last_seen_s = time_s
        if self._take_attitude(sample.orientation, time_s, drive, imu) and sample.velocity:
            self._take_twist(sample, sample.velocity, time_s)

    def _is_frozen(self, sample: MocapSample, drive: Drive) -> bool:
        """Noisy mocap never measures a flying body twice in just the same pose."""
        before, self.last_raw = self.last_raw, sample
        if before is None:
            return False
        if sample.position != before.position:
            jitters = math.dist(sample.position, before.position) > 1e-7
            self._jitter_run = self._jitter_run + 1 if jitters and not self._repeated else 0
            self._repeated, self._stirred_steps = False, 0
            return False
        self._repeated = True
        is_noisy = self._jitter_run >= JITTER_RUN
        may_stand = drive.may_stand and not (
            is_noisy and (drive.airborne or self._stirred_steps > 1)
        )
        if math.dist(sample.position, self.motion.position) > 0.1:
            return not (may_stand and any(sample.position))  # a hidden body is sent at the origin
        if may_stand or sample.orientation != before.orientation:
            return False
        return is_noisy or math.hypot(*self.motion.velocity) > 0.05

    def _follow_lasting_change(self, position: Vector3, error: Vector3, time_s: float) -> bool:
        change = self._position_gate.lasting_change(error, time_s)
        if change is None:
            return False
        for i in AXES:
            self.motion.position[i] += change[0][i]
            self.motion.velocity[i] += change[1][i]
        self.jumps += 1
        self._journal.warn(
            f"mocap moved the vehicle by {math.hypot(*change[0]):.2f} m to {point_text(position)} "
            "and keeps it there; following it",
            kind="mocap jump",
        )
        return True

    def _take_attitude(
        self, measured: Quaternion, time_s: float, drive: Drive, imu: ImuReading | None
    ) -> bool:
        drift_rad_s = 0.1 if imu else 1.0
        doubt = 0.12 + MAX_BODY_RATE_RAD_S * min(abs(time_s - self._orientation_s), 0.06)
        doubt += drift_rad_s * (time_s - self._attitude_seen_s)
        gate = self._attitude_gate
        keeps = drive.airborne or drive.taking_off or gate.correcting
        admitted = gate.admit(measured, self.orientation, doubt, time_s, keeps)
        if admitted is measured and rotation.angle_between(measured, self.orientation) >= doubt:
            self._journal.warn(
                "the mocap attitude jumped on the ground; check the heading before you take off",
                kind="attitude jump",
            )
        self._journal.fault(
            "mocap attitude",
            gate.correcting,
            "the mocap attitude jumped and stays there, as when markers are mistaken; flying on "
            "with the jump taken off",
        )
        if admitted:
            self.orientation = admitted
            self._orientation_s = self._attitude_seen_s = time_s
        return admitted is measured

    def _take_twist(self, sample: MocapSample, twist: Vector3, time_s: float) -> None:
        velocity = self._twist.world_velocity(
            twist, sample.orientation, sample.position, time_s, self.config.mocap.twist_frame
        )
        if velocity and time_s >= self.motion.time_s - 0.005:
            x, y, z = (velocity[i] - self.motion.velocity[i] for i in AXES)
            if math.hypot(x, y, z) < 0.4:
                self.motion.correct_velocity((x, y, z), TWIST_VARIANCE)

    def _predict(self, time_s: float, drive: Drive, sensed: Vector3 | None = None) -> None:
        """`sensed` is the IMU's acceleration in the world, to use in place of the model's."""
        motion, config = self.motion, self.config
        dt = time_s - motion.time_s
        if dt <= 0.0:
            return
        throttle = self.commands.at(time_s - dt / 2 - config.model.delay).throttle
        self.thrust_share += -math.expm1(-dt / MOTOR_LAG_S) * (
            throttle**config.thrust.exponent - self.thrust_share
        )
        if not (drive.airborne and drive.ours):
            motion.predict(time_s, sensed or (0.0, 0.0, 0.0), NO_MODEL_NOISE)
            return
        thrust, axis = (
            drive.thrust_constant * self.thrust_share,
            rotation.thrust_axis(self.orientation),
        )
        v, d, drag = motion.velocity, motion.disturbance, config.model.drag
        for i in AXES:
            d[i] = min(max(d[i], -MAX_DISTURBANCE_M_S2), MAX_DISTURBANCE_M_S2)
        modelled = (
            thrust * axis[0] - drag[0] * v[0] + d[0],
            thrust * axis[1] - drag[1] * v[1] + d[1],
            thrust * axis[2] - drag[2] * v[2] + d[2] - GRAVITY_M_S2,
        )
        if sensed:
            for i in AXES:
                d[i] += min(2 * dt, 1.0) * (sensed[i] - modelled[i])
        doubt = 1.0 if drive.constant_known else 30.0
        motion.predict(
            time_s,
            sensed or modelled,
            doubt * MODEL_NOISE,
            0.0 if sensed else doubt * DISTURBANCE_NOISE,
        )

    def _turn(self, now_s: float, drive: Drive, imu: ImuReading | None) -> None:
        """Brings the attitude up to now."""
        dt, self._orientation_s = now_s - self._orientation_s, now_s
        if imu:
            self.orientation = rotation.turned(self.orientation, imu.angular_velocity_body, dt)
        elif drive.airborne and drive.ours:
            axis = rotation.axis_of_tilt(self.response.tilt_after(self.tilt, now_s - dt, dt))
            heading = self.heading
            self.orientation = rotation.from_angles(*rotation.tilt_of_axis(axis, heading), heading)

    @property
    def disturbance(self) -> Vector3:
        x, y, z = self.motion.disturbance if self.config.model.adapt else (0.0, 0.0, 0.0)
        return (x, y, z)

    def _sensed_acceleration(self, imu: ImuReading, now_s: float) -> Vector3:
        halfway = rotation.turned(
            self.orientation, imu.angular_velocity_body, now_s - self._orientation_s - 0.025
        )
        x, y, z = rotation.rotate(halfway, imu.specific_force_body)
        bias = self._imu_bias_world
        return (x - bias[0], y - bias[1], z - bias[2] - GRAVITY_M_S2)

    def _learn_imu_bias(self, sensed: Vector3, velocity_before: Vector3, dt: float) -> None:
        # A manoeuvre shows the delay between IMU and mocap, which is far larger than the bias.
        self._calm_s = self._calm_s + dt if math.hypot(*sensed) < CALM_M_S2 else 0.0
        if self._calm_s > CALM_AFTER_S:
            for i in AXES:
                missed = sensed[i] * dt - (self.motion.velocity[i] - velocity_before[i])
                self._imu_bias_world[i] += min(max(missed, -0.2), 0.2) / IMU_BIAS_TIME_S


def _is_stirred(imu: ImuReading | None) -> bool:
    if imu is None or imu.shaking:
        return False
    pushed = abs(math.hypot(*imu.specific_force_body) - GRAVITY_M_S2) > STIRRED_M_S2
    return pushed or math.hypot(*imu.angular_velocity_body) > STIRRED_RAD_S
