"""All that is known about the vehicle itself, gathered once in each control step."""

import math
from typing import NamedTuple

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import GRAVITY_M_S2, ImuSample, MocapSample
from mav_nmpc.common.vectors import Vector2, Vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import CommandHistory, Sent
from mav_nmpc.estimation.attitude_response import CommandedAttitude
from mav_nmpc.estimation.dispute import Culprit
from mav_nmpc.estimation.ground import Ground, GroundSense
from mav_nmpc.estimation.health import Health, HealthMonitor
from mav_nmpc.estimation.imu_window import ImuReading, ImuWindow
from mav_nmpc.estimation.inertial import InertialTrack
from mav_nmpc.estimation.level_error import LevelError
from mav_nmpc.estimation.mocap_feed import MocapFeed
from mav_nmpc.estimation.prediction import Planned, Prediction, predict
from mav_nmpc.estimation.record import Witnessed
from mav_nmpc.estimation.state import StateEstimator, StepInputs
from mav_nmpc.estimation.thrust import Thrust, ThrustModel
from mav_nmpc.estimation.tuning import ModelTuning
from mav_nmpc.estimation.values import FlightPhase, StateEstimate

POSSIBLE_CONSTANTS_M_S2 = (5.0, 200.0)  # No multirotor has a thrust constant outside these.
LONG_AGO_S = 1e9
PREVIEW_RATE_S = 0.02  # A preview turns at the gyro's mean rate over this time.
BLUNT = (
    "the IMU shakes or has gaps, or the mocap is noisy, so that a lying mocap may go unseen; "
    "check the IMU's mounting and its link"
)


class Sensors(NamedTuple):
    """The sensors' own words, for checks that must not rest on the estimate.

    `imu` is None while the IMU is silent. `level_error` is what the autopilot's
    own roll and pitch are above the true ones.
    """

    health: Health = Health()
    imu: ImuReading | None = None
    mocap: MocapSample | None = None
    mocap_period_s: float = 0.0
    level_error: Vector2 = (0.0, 0.0)
    commanded: Vector3 = (0.0, 0.0, 0.0)

    @property
    def believed_imu(self) -> ImuReading | None:
        return None if self.health.culprit is Culprit.IMU else self.imu


class Estimate(NamedTuple):
    """How the vehicle moves, what its throttle gives, and whether it stands."""

    vehicle: StateEstimate
    thrust: Thrust
    ground: Ground
    sensors: Sensors


class Estimator:
    """Owns the estimators, and passes values between them.

    The `add_` methods for sensors return False, and warn, if they drop what they are given.
    """

    def __init__(self, journal: Journal, config: Config) -> None:
        self._journal, self._commands, self._feed = journal, CommandHistory(), MocapFeed(journal)
        self._imu, self._track = ImuWindow(), InertialTrack()
        self._monitor, self._tuning = HealthMonitor(self._track), ModelTuning(journal)
        self._state = StateEstimator(journal, self._commands)
        self._commanded, self._level = CommandedAttitude(self._commands), LevelError()
        self._thrust, self._ground_sense = ThrustModel(config.thrust), GroundSense()
        self._ground, self._sensors = Ground(), Sensors()
        self._net_constant = self._thrust.estimate(0.0, config.thrust).constant
        self._given: StepInputs | None = None  # of the last update, if it may be previewed from
        self._fork: StateEstimator | None = None
        self._previewed_samples = 0

    def add_mocap(self, sample: MocapSample, now_s: float) -> None:
        self._feed.add(sample, now_s)

    def add_command(self, sent: Sent) -> None:
        self._commands.add(sent)

    def add_throttle_stick(self, position: float | None) -> None:
        self._thrust.take_stick(position)

    def add_imu(self, sample: ImuSample, now_s: float) -> bool:
        if is_added := self._imu.add(sample, now_s):
            self._track.add(sample, now_s)
        else:
            message = "dropped an IMU sample that is frozen, not finite or not possible"
            self._journal.warn(now_s, message, "bad IMU")
        return is_added

    def add_thrust_estimate(
        self, constant: float, variance: float, now_s: float, config: Config
    ) -> bool:
        least, most = POSSIBLE_CONSTANTS_M_S2
        if not (least < constant < most and 0.0 <= variance < math.inf):
            self._journal.warn(now_s, f"dropped a thrust constant of {constant} m/s²", "bad thrust")
            return False
        health = self._sensors.health
        if health.culprit is not Culprit.IMU and not health.in_flight:  # It comes from the IMU.
            is_guess = variance >= config.thrust.initial_variance
            taken_m_s2 = self._thrust.take_estimate(constant, is_guess, self._state.lift_m_s2)
            self._state.give_up_lift(taken_m_s2)
        return True

    def tuned(self, config: Config) -> Config:
        """The settings, with the delay and the drag that the flight has shown."""
        return self._tuning.apply(config)

    def update(self, now_s: float, phase: FlightPhase, config: Config) -> Estimate:
        state, thrust, monitor = self._state, self._thrust, self._monitor
        before, was = state.estimate(config.model), monitor.health
        culprit = was.culprit

        # 1. The state, from the sensors that are believed.
        reading, felt = self._imu.take(), None
        imu = None if culprit is Culprit.IMU else reading
        self._track.catch_up()
        if imu and before.started and not was.is_open:
            felt = monitor.calibration.felt(self._track, before.time_s, now_s)
        samples = self._feed.take(now_s, before, phase, imu)
        in_use = thrust.estimate(state.lift_m_s2, config.thrust)
        given = StepInputs(now_s, phase, in_use, felt, self._feed.clock.period_s, config)
        believed = state.update([] if culprit is Culprit.MOCAP else samples, given)
        vehicle = state.estimate(config.model)

        # 2. The sensors' health, and a new start for the state if it has rested on a wrong one.
        if vehicle.jumps != before.jumps and not phase.under_way:
            monitor.forget()
        shown = believed or [state.as_recorded(each) for each in samples]
        commanded = self._commanded.update(vehicle.response, now_s)
        seen = Witnessed(
            shown,
            not believed and culprit is not Culprit.MOCAP,
            given.period_s,
            vehicle.noise_m,
            state.slipped_m,
            state.has_leapt,
            math.hypot(*vehicle.velocity),
            vehicle.thrust_share,
            commanded,
            self._net_constant,
            config.model.drag,
            min(config.arena.min[2], self._ground.rest_height_m or math.inf),
        )
        health = monitor.update(now_s, seen, phase)
        if health.is_blunt and not was.is_blunt:
            self._journal.warn(now_s, BLUNT, "blunt check")
        self._restart_if_needed(now_s, before, vehicle, was, phase)
        for each in (Culprit.MOCAP, Culprit.IMU):
            self._journal.fault(now_s, each.value, health.culprit is each, health.cause)

        # 3. All that is learnt from the state.
        state.give_up_lift(thrust.feel(imu, phase.obeys, vehicle.thrust_share, state.lift_m_s2))
        thrust.watch_stick(config.thrust)
        if phase.airborne and not phase.obeys:
            thrust.watch_pilot(imu, config.thrust)
        state.ease_down_if_sunk(phase, config.arena.min[2])
        vehicle = state.estimate(config.model)
        lag_s, imu = monitor.calibration.lag_s, None if health.culprit is Culprit.IMU else imu
        self._tuning.learn(now_s, vehicle, felt, lag_s, phase)
        if vehicle.started:
            self._ground = self._ground_sense.observe(vehicle, imu, phase, config.arena.min[2])
        if imu and vehicle.started and not health.in_flight:
            self._level.update(self._track, imu, vehicle.orientation, now_s - lag_s, phase.airborne)
        else:
            self._level.fade()
        self._sensors = Sensors(
            health, reading, self._feed.last, given.period_s, self._level.error, commanded
        )
        in_use = thrust.estimate(state.lift_m_s2, config.thrust)
        self._net_constant = in_use.constant * GRAVITY_M_S2 / in_use.hover_m_s2
        is_sound = phase.obeys and health.culprit is Culprit.NONE and len(believed) == len(samples)
        self._given, self._fork = given if is_sound else None, None
        return Estimate(vehicle, in_use, self._ground, self._sensors)

    def preview(self, now_s: float, config: Config) -> Estimate | None:
        """The estimate between two updates. None if there is any doubt, until the next update."""
        if self._given is None:
            return None
        if self._fork is None:  # The constant and the lift that covers for it change together.
            thrust = self._thrust.estimate(self._state.lift_m_s2, config.thrust)
            self._given = self._given._replace(thrust=thrust)
            self._fork, self._previewed_samples = self._state.fork(), 0
        state = self._fork
        felt = self._monitor.calibration.felt(self._track, now_s - PREVIEW_RATE_S, now_s)
        given = self._given._replace(now_s=now_s, felt=self._given.felt and felt, config=config)
        samples, self._previewed_samples = self._feed.peek(self._previewed_samples)
        if not (state and state.preview(samples, given)):
            self._given = None
            return None
        return Estimate(state.estimate(config.model), given.thrust, self._ground, self._sensors)

    def _restart_if_needed(
        self,
        now_s: float,
        before: StateEstimate,
        after: StateEstimate,
        was: Health,
        phase: FlightPhase,
    ) -> None:
        monitor, state = self._monitor, self._state
        health, is_newly_lost = monitor.health, after.lost and not before.lost and phase.under_way
        is_new = (health.culprit, health.is_open) != (was.culprit, was.is_open)
        if is_new and health.culprit is Culprit.IMU and (constant := monitor.undisputed_constant):
            self._thrust.go_back_to(constant)
            state.forget_disturbance()
            if after.last_seen_s <= before.last_seen_s:
                state.return_to_mocap()
        elif (is_new and health.culprit is Culprit.MOCAP) or is_newly_lost:
            state.leave_mocap(monitor.way_back(now_s, after.noise_m))

    def estimate(self, config: Config) -> Estimate:
        thrust = self._thrust.estimate(self._state.lift_m_s2, config.thrust)
        return Estimate(self._state.estimate(config.model), thrust, self._ground, self._sensors)

    def predict(self, estimate: Estimate, planned: Planned | None, config: Config) -> Prediction:
        return predict(estimate.vehicle, estimate.thrust.constant, self._commands, planned, config)

    def note_rest(self) -> None:
        self._ground_sense.note_rest()

    def forget_rest(self) -> None:
        """What was taken for standing was a hover."""
        self._ground_sense.forget_rest()

    def note_found_flying(self, config: Config) -> None:
        """We have sent nothing yet, and whatever has kept the vehicle up is taken for a hover."""
        thrust = self.estimate(config).thrust
        self._commands.add(Sent(-LONG_AGO_S, thrust.hover_throttle, (0.0, 0.0)))
        self._state.assume_thrust(thrust.hover_throttle**thrust.exponent)

    def note_lift_off(self, hover_throttle: float, config: Config) -> None:
        self._thrust.take_lift_off(hover_throttle, config.thrust)
        self._state.forget_disturbance()
        self._net_constant = self._thrust.estimate(0.0, config.thrust).constant

    def note_touchdown(self) -> None:
        self._state.forget_disturbance()
        self._monitor.forget()
