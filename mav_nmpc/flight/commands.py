"""From a plan to commands. Nothing leaves here that is not finite and in range."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import axis_of_tilt, tilt_of_axis
from mav_nmpc.common.signals import Command
from mav_nmpc.common.vectors import Vector2, clamp
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.flight.guard import bounded
from mav_nmpc.planning.bounds import CLIMB_RESERVE
from mav_nmpc.planning.planner import AT_BOUND_SHARE, Situation
from mav_nmpc.planning.prediction import LEAST_UPRIGHT, Prediction
from mav_nmpc.solver.plan import Plan

SINKING_SHARE = 0.98  # Once a plan has run out, this share of its last throttle sinks slowly.
LATE_SHARE = 0.2  # A control step may be late by this share of `dt` before the next input is sent.
SENT_SHARE = 0.21  # A late input is dated just past LATE_SHARE, so that `at` gives that input.
MAX_TURN_S = 0.3  # If the control steps stop, nothing else would end a turn.


class Schedule(NamedTuple):
    """What to send from `start_s` on. It never changes, so any thread may read it.

    Each row of `inputs` holds a throttle, and then roll and pitch in the model's frame. The
    autopilot's `level_error` is added to them, as far as the `tilt_limit` allows. It
    `is_straining` if it asks for all the thrust or all the tilt that there is.
    """

    start_s: float
    dt: float
    inputs: list[list[float]]
    heading: float = 0.0
    yaw_rate: float = 0.0
    level_error: Vector2 = (0.0, 0.0)
    tilt_limit: float = 0.0
    cut: bool = False
    is_straining: bool = False

    def at(self, now_s: float) -> tuple[float, Vector2]:
        index = max(int((now_s - self.start_s) / self.dt - LATE_SHARE), 0)
        if index >= len(self.inputs):
            return SINKING_SHARE * self.inputs[-1][0], (0.0, 0.0)
        throttle, roll, pitch = self.inputs[index]
        return throttle, (roll, pitch)

    def throttle_at(self, now_s: float) -> float:
        return self.at(now_s)[0]

    def command(self, now_s: float) -> Command:
        _, throttle, _, (roll, pitch, yaw_rate) = self.sent(now_s)
        return bounded(Command(throttle, roll, pitch, yaw_rate, self.cut))

    def capped(self, throttle: float) -> "Schedule":
        return self._replace(inputs=[[min(first, throttle), *rest] for first, *rest in self.inputs])

    def sent(self, now_s: float) -> Sent:
        throttle, tilt = self.at(now_s)
        elapsed_s = max(now_s - self.start_s, 0.0)
        turning_s = min(elapsed_s, MAX_TURN_S)
        meant = tilt_of_axis(axis_of_tilt(tilt), self.heading + self.yaw_rate * turning_s)
        roll, pitch = (
            clamp(angle + error, max(abs(angle), self.tilt_limit))
            for angle, error in zip(meant, self.level_error, strict=True)
        )
        yaw_rate = self.yaw_rate if turning_s == elapsed_s else 0.0
        return Sent(now_s, throttle, tilt, (roll, pitch, yaw_rate))

    def sent_late(self, now_s: float) -> Iterator[Sent]:
        """The inputs after the first that have gone out, because this control step is late."""
        late = min(int((now_s - self.start_s) / self.dt - LATE_SHARE), len(self.inputs))
        for index in range(1, late + 1):
            yield self.sent(self.start_s + (index + SENT_SHARE) * self.dt)


def level_schedule(throttle: float, now_s: float, cut: bool) -> Schedule:
    return Schedule(now_s, 1.0, [[throttle, 0.0, 0.0]], cut=cut)


def schedule_of(
    plan: Plan, yaw_rate: float, start: Prediction, estimate: Estimate, situation: Situation
) -> Schedule | None:
    """Turns thrust into throttle and takes the trim off the angles. None if a NaN is in it."""
    config = situation.config
    inputs, tilt = plan.inputs.copy(), config.limits.tilt
    thrust_m_s2, roll, pitch = inputs[0].tolist()
    most_m_s2, most_rad = situation.thrust_bounds[1], situation.tilt_bound
    # A vehicle with next to no thrust to spare needs all of it just to hover.
    has_spare = most_m_s2 > CLIMB_RESERVE * estimate.thrust.hover_m_s2
    strain = max(has_spare * thrust_m_s2 / most_m_s2, max(abs(roll), abs(pitch)) / most_rad)
    # The first thrust was planned for a tilt that the vehicle reaches a little later.
    planned_upright = math.cos(start.state[6]) * math.cos(start.state[7])
    inputs[0, 0] *= max(planned_upright, LEAST_UPRIGHT) / max(start.upright, LEAST_UPRIGHT)
    inputs[:, 0] = (inputs[:, 0] / estimate.thrust.constant) ** (1 / config.thrust.exponent)
    inputs[:, 1:] -= np.divide(estimate.vehicle.response.trim, config.model.gain)
    inputs = np.minimum(
        np.maximum(inputs, (0.0, -tilt, -tilt)), (estimate.thrust.top_throttle, tilt, tilt)
    )
    heading = estimate.vehicle.heading + yaw_rate * config.model.delay
    schedule = Schedule(
        situation.now_s,
        config.horizon.dt,
        inputs.tolist(),
        heading,
        yaw_rate,
        estimate.sensors.level_error,
        tilt,
        is_straining=strain > AT_BOUND_SHARE,
    )
    return schedule if math.isfinite(inputs.sum() + heading + yaw_rate) else None
