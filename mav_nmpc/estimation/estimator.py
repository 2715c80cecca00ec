"""All that is known about the vehicle itself, gathered once in each control step."""

import math
from typing import NamedTuple

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import CommandHistory, Sent
from mav_nmpc.estimation.ground import Ground, GroundSense
from mav_nmpc.estimation.imu_window import ImuWindow
from mav_nmpc.estimation.prediction import Prediction, predict
from mav_nmpc.estimation.state import FlightPhase, StateEstimate, StateEstimator, StepInputs
from mav_nmpc.estimation.thrust import Thrust, ThrustModel

POSSIBLE_CONSTANTS_M_S2 = (5.0, 200.0)  # No multirotor has a thrust constant outside these.


class Estimate(NamedTuple):
    """How the vehicle moves, what its throttle gives, and whether it stands."""

    vehicle: StateEstimate
    thrust: Thrust
    ground: Ground


class Estimator:
    """Owns the estimators of state, thrust and ground contact, and passes values between them.

    The `add_` methods for sensors return False, and warn, if they drop what they are given.
    """

    def __init__(self, journal: Journal, config: Config) -> None:
        self._journal, self._imu, self._commands = journal, ImuWindow(), CommandHistory()
        self._state = StateEstimator(journal, self._commands)
        self._thrust = ThrustModel(config.thrust)
        self._ground_sense, self._ground = GroundSense(), Ground()

    def add_mocap(self, sample: MocapSample, now_s: float) -> None:
        self._state.add(sample, now_s)

    def add_command(self, sent: Sent) -> None:
        self._commands.add(sent)

    def add_imu(self, sample: ImuSample, now_s: float) -> bool:
        if not (is_added := self._imu.add(sample)):
            message = "dropped an IMU sample that is not finite or not possible"
            self._journal.warn(now_s, message, "bad IMU")
        return is_added

    def add_thrust_estimate(
        self, constant: float, variance: float, now_s: float, config: Config
    ) -> bool:
        least, most = POSSIBLE_CONSTANTS_M_S2
        if not (least < constant < most and 0.0 <= variance < math.inf):
            self._journal.warn(now_s, f"dropped a thrust constant of {constant} m/s²", "bad thrust")
            return False
        is_guess = variance >= config.thrust.initial_variance
        taken_m_s2 = self._thrust.take_estimate(constant, is_guess, self._state.lift_m_s2)
        self._state.give_up_lift(taken_m_s2)
        return True

    def update(self, now_s: float, phase: FlightPhase, config: Config) -> Estimate:
        state, thrust, imu = self._state, self._thrust, self._imu.take()
        in_use = thrust.estimate(state.lift_m_s2, config.thrust)
        state.update(StepInputs(now_s, phase, in_use, imu, config))
        state.give_up_lift(thrust.feel(imu, phase.obeys, state.thrust_share, state.lift_m_s2))
        state.ease_down_if_sunk(phase, config.arena.min[2])
        if (vehicle := state.estimate(config.model)).started:
            self._ground = self._ground_sense.observe(vehicle, imu, config.arena.min[2])
        return Estimate(vehicle, thrust.estimate(state.lift_m_s2, config.thrust), self._ground)

    def estimate(self, config: Config) -> Estimate:
        thrust = self._thrust.estimate(self._state.lift_m_s2, config.thrust)
        return Estimate(self._state.estimate(config.model), thrust, self._ground)

    def predict(self, estimate: Estimate, config: Config) -> Prediction:
        return predict(estimate.vehicle, estimate.thrust.constant, self._commands, config)

    def note_rest(self) -> None:
        self._ground_sense.note_rest()

    def note_lift_off(self, hover_throttle: float, config: Config) -> None:
        self._thrust.take_lift_off(hover_throttle, config.thrust)
        self._state.forget_disturbance()

    def note_touchdown(self) -> None:
        self._state.forget_disturbance()
