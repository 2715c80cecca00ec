"""From a plan to commands. Nothing leaves here that is not finite and in range."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mav_nmpc.common.rotation import axis_of_tilt, tilt_of_axis
from mav_nmpc.common.signals import Command
from mav_nmpc.common.vectors import Vector2, Vector3, clamp
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.flight.guard import bounded
from mav_nmpc.planning.bounds import CLIMB_RESERVE
from mav_nmpc.planning.planner import AT_BOUND_SHARE, Situation
from mav_nmpc.planning.prediction import LEAST_UPRIGHT, Prediction
from mav_nmpc.solver.plan import Plan, input_at

SINKING_SHARE = 0.98  # Once a plan has run out, this share of its last throttle sinks slowly.
LATE_SHARE = 0.2  # A control step may be late by this share of `dt` before the next input is sent.
SENT_SHARE = 0.21  # A late input is dated just past LATE_SHARE, so that `at` gives that input.
MAX_TURN_S = 0.3  # If the control steps stop, nothing else would end a turn.


class Schedule(NamedTuple):
    """What to send from `start_s` on. It never changes, so any thread may read it.

    `input_at` gives a step's throttle, and then its roll and pitch in the model's frame. Most steps
    are never sent, so each is worked out only when it is asked for. The autopilot's `level_error`
    is added to the angles, as far as the `tilt_limit` allows. It `is_straining` if it asks for all
    the thrust or all the tilt that there is.
    """

    start_s: float
    dt: float
    steps: int
    input_at: Callable[[int], Vector3]
    heading: float = 0.0
    yaw_rate: float = 0.0
    level_error: Vector2 = (0.0, 0.0)
    tilt_limit: float = 0.0
    cut: bool = False
    is_straining: bool = False

    def at(self, now_s: float) -> tuple[float, Vector2]:
        index = max(int((now_s - self.start_s) / self.dt - LATE_SHARE), 0)
        if index >= self.steps:
            return SINKING_SHARE * self.input_at(self.steps - 1)[0], (0.0, 0.0)
        throttle, roll, pitch = self.input_at(index)
        return throttle, (roll, pitch)

    def throttle_at(self, now_s: float) -> float:
        return self.at(now_s)[0]

    def command(self, now_s: float) -> Command:
        _, throttle, _, (roll, pitch, yaw_rate) = self.sent(now_s)
        return bounded(Command(throttle, roll, pitch, yaw_rate, self.cut))

    def capped(self, most_throttle: float) -> "Schedule":
        rows = map(self.input_at, range(self.steps))
        capped = [(min(throttle, most_throttle), roll, pitch) for throttle, roll, pitch in rows]
        return self._replace(input_at=capped.__getitem__)

    def sent(self, now_s: float) -> Sent:
        throttle, tilt = self.at(now_s)
        elapsed_s = max(now_s - self.start_s, 0.0)
        turning_s = min(elapsed_s, MAX_TURN_S)
        roll, pitch = tilt_of_axis(axis_of_tilt(tilt), self.heading + self.yaw_rate * turning_s)
        roll_error, pitch_error = self.level_error
        roll = clamp(roll + roll_error, max(abs(roll), self.tilt_limit))
        pitch = clamp(pitch + pitch_error, max(abs(pitch), self.tilt_limit))
        yaw_rate = self.yaw_rate if turning_s == elapsed_s else 0.0
        return Sent(now_s, throttle, tilt, (roll, pitch, yaw_rate))

    def sent_late(self, now_s: float) -> Iterator[Sent]:
        """The inputs after the first that have gone out, because this control step is late."""
        late = min(int((now_s - self.start_s) / self.dt - LATE_SHARE), self.steps)
        for index in range(1, late + 1):
            yield self.sent(self.start_s + (index + SENT_SHARE) * self.dt)


def level_schedule(throttle: float, now_s: float, cut: bool) -> Schedule:
    return Schedule(now_s, 1.0, 1, lambda _: (throttle, 0.0, 0.0), cut=cut)


def schedule_of(
    plan: Plan, yaw_rate: float, start: Prediction, estimate: Estimate, situation: Situation
) -> Schedule | None:
    """Turns thrust into throttle and takes the trim off the angles. None if a NaN is in it.

    The planner has already found the plan itself to be finite.
    """
    config, thrust = situation.config, estimate.thrust
    thrust_m_s2, roll, pitch = input_at(plan, 0)
    most_m_s2, most_rad = situation.thrust_bounds[1], situation.tilt_bound
    # A vehicle with next to no thrust to spare needs all of it just to hover.
    has_spare = most_m_s2 > CLIMB_RESERVE * thrust.hover_m_s2
    strain = max(has_spare * thrust_m_s2 / most_m_s2, max(abs(roll), abs(pitch)) / most_rad)
    # The first thrust was planned for a tilt that the vehicle reaches a little later.
    planned_upright = math.cos(start.state[6]) * math.cos(start.state[7])
    first_share = max(planned_upright, LEAST_UPRIGHT) / max(start.upright, LEAST_UPRIGHT)
    roll_trim = estimate.vehicle.response.trim[0] / config.model.gain[0]
    pitch_trim = estimate.vehicle.response.trim[1] / config.model.gain[1]
    top_throttle, tilt = thrust.top_throttle, config.limits.tilt

    def converted(step: int, share: float = 1.0) -> Vector3:
        thrust_m_s2, roll, pitch = input_at(plan, step)
        throttle = (max(thrust_m_s2, 0.0) * share / thrust.constant) ** (1 / config.thrust.exponent)
        return (
            min(throttle, top_throttle),
            clamp(roll - roll_trim, tilt),
            clamp(pitch - pitch_trim, tilt),
        )

    first = converted(0, first_share)
    heading = estimate.vehicle.heading + yaw_rate * config.model.delay
    if not math.isfinite(sum(first) + top_throttle + heading + yaw_rate):
        return None
    return Schedule(
        start_s=situation.now_s,
        dt=config.horizon.dt,
        steps=config.horizon.steps,
        input_at=lambda step: converted(step) if step else first,
        heading=heading,
        yaw_rate=yaw_rate,
        level_error=estimate.sensors.level_error,
        tilt_limit=tilt,
        is_straining=strain > AT_BOUND_SHARE,
    )
