"""One control step in the air: from the estimated state to a schedule of commands."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.estimation.prediction import Prediction, predict
from mav_nmpc.estimation.state import StateEstimator
from mav_nmpc.guide.guide import Surveyed
from mav_nmpc.pilot.commands import Schedule
from mav_nmpc.pilot.heading import yaw_rate_toward
from mav_nmpc.pilot.navigator import Navigator, at_rest, pace_within, stop_point
from mav_nmpc.pilot.peers import Peers
from mav_nmpc.pilot.planner import Planner, Situation
from mav_nmpc.pilot.state_machine import StateMachine
from mav_nmpc.pilot.step import Mode
from mav_nmpc.pilot.thrust import MAX_THROTTLE, ThrustModel
from mav_nmpc.solver.plan import Plan
from mav_nmpc.vectors import Vector3


class Outcome(NamedTuple):
    wanted_now: Vector3  # the position; the reference itself starts past the delay
    plan: Plan
    schedule: Schedule


class Controller(NamedTuple):
    estimator: StateEstimator
    thrust: ThrustModel
    machine: StateMachine
    navigator: Navigator
    planner: Planner
    peers: Peers

    def control(self, config: Config, world: Surveyed, now_s: float) -> Outcome | None:
        """None if there is no sound plan, so that the last schedule runs on."""
        estimator, machine = self.estimator, self.machine
        thrust_bounds, tilt_bound = self.thrust.bounds(config)
        lags_s = estimator.response.lags_s
        pace = pace_within(
            config, tilt_bound, max(lags_s) + estimator.response.delay_s - config.model.delay
        )
        limit_m_s = min(self.peers.speed_limit_m_s, self.planner.speed_limit_m_s)
        machine.pace = pace = pace.no_faster_than(limit_m_s)
        prediction = predict(estimator, self.thrust.constant)
        state, plan_s = prediction.state, now_s + prediction.ahead_s
        reference = self.navigator.reference(state, plan_s, world, pace)
        situation = Situation(
            plan_s,
            state,
            self.navigator.to_avoid(world),
            self.peers.fences(plan_s, config),
            world.passing,
            estimator.disturbance,
            lags_s,
            thrust_bounds,
            tilt_bound,
            near_floor=self.navigator.is_sinking or machine.mode is Mode.OVERRIDDEN,
        )
        plan = self.planner.plan(situation, reference, at_rest(stop_point(state, pace), config))
        if plan is None:
            return None
        yaw_rate = yaw_rate_toward(
            machine.heading_goal, estimator.heading, plan, plan_s, situation.scene, config
        )
        schedule = self._schedule(plan, yaw_rate, prediction, config, now_s)
        wanted_now = reference.positions[0] - prediction.ahead_s * reference.velocities[0]
        return Outcome(tuple(wanted_now.tolist()), plan, schedule) if schedule.is_sound else None

    def _schedule(
        self, plan: Plan, yaw_rate: float, prediction: Prediction, config: Config, now_s: float
    ) -> Schedule:
        estimator, limits = self.estimator, config.limits
        inputs = plan.inputs.copy()
        # The first thrust was planned for a tilt that comes a little later.
        planned_upright = math.cos(prediction.state[6]) * math.cos(prediction.state[7])
        inputs[0, 0] *= max(planned_upright, 0.5) / max(prediction.upright_when_thrust_acts, 0.5)
        inputs[:, 0] = (inputs[:, 0] / self.thrust.constant) ** (1 / config.thrust.exponent)
        inputs[:, 1:] -= np.divide(estimator.response.trim, config.model.gain)
        tilt = limits.tilt
        inputs = np.minimum(np.maximum(inputs, (0.0, -tilt, -tilt)), (MAX_THROTTLE, tilt, tilt))
        heading = estimator.heading + yaw_rate * config.model.delay
        return Schedule(now_s, config.horizon.dt, inputs.tolist(), heading, yaw_rate)
