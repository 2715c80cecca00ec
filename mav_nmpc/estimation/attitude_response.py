"""Learns how the vehicle's attitude follows its commands, by running many models side by side.

Each is a lag behind a dead time. The dead time matters: a real attitude loop starts slowly, and
a controller that takes that for a longer lag raises its gain until it oscillates.
"""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.common.vectors import Vector2, Vector3
from mav_nmpc.config.schema import Model
from mav_nmpc.estimation.actuation import CommandHistory

LAG_FACTORS = np.geomspace(0.25, 2.8, 15)  # The models' lags are these times the configured one.
DEAD_TIME_STEP_S = 0.025  # Dead times are told apart to half a control period.
DEAD_TIMES_S = DEAD_TIME_STEP_S * np.arange(11)  # Each comes on top of the configured delay.
MEMORY_S = 30.0  # Misfits fade this slowly, so that a hover does not erase what a manoeuvre showed.
PRIOR = 5e-5 * (np.log(LAG_FACTORS)[:, None] ** 2 + (DEAD_TIMES_S / 0.1) ** 2)
"""A model must fit this much better, in rad² s, to be preferred to the configured one."""
BLEND_S = 0.2  # The estimate moves to the best model over this time, so that plans do not jump.
TRIM_PRIOR_S = 0.05  # Each model's own trim starts with this much evidence for zero.
TRIM_TIME_S, MAX_TRIM_RAD = 0.6, 0.2  # The trim is learnt slower than a lag, and is kept small.
FIRST_FLIGHT_S, FIRST_TRIM_S, LEAST_REACH = 1.5, 0.08, 0.6
"""Just after lift-off it is learnt fast, before it fully shows."""
MANOEUVRE_RAD = 0.05
"""When the fastest and slowest models differ by this, trim is learnt at half rate."""


class Response(NamedTuple):
    """How roll and pitch follow their commands: a lag behind a delay, with a gain and a trim."""

    lags_s: Vector2
    delay_s: float
    gain: Vector2
    trim: Vector2

    def tilt_after(self, tilt: Vector2, sent: CommandHistory, from_s: float, dt: float) -> Vector2:
        """Returns the tilt `dt` later, as the commands that were sent drive it."""
        commanded, (lags_s, _, gain, trim) = sent.at(from_s + dt / 2 - self.delay_s).tilt, self
        roll, pitch = (
            tilt[j] - math.expm1(-dt / lags_s[j]) * (gain[j] * commanded[j] + trim[j] - tilt[j])
            for j in range(2)
        )
        return (roll, pitch)


class CommandedAttitude:
    """The body's roll, pitch and turn that the commands should have led to. It heeds no sensor."""

    def __init__(self, commands: CommandHistory) -> None:
        self._commands, self._time_s = commands, math.inf
        self._angles: Vector3 = (0.0, 0.0, 0.0)

    def update(self, response: Response, now_s: float) -> Vector3:
        dt, self._time_s = max(now_s - self._time_s, 0.0), now_s
        sent, angles = self._commands.at(now_s - dt / 2 - response.delay_s).body, self._angles
        roll, pitch = (
            angles[j]
            - math.expm1(-dt / response.lags_s[j]) * (response.gain[j] * sent[j] - angles[j])
            for j in range(2)
        )
        self._angles = (roll, pitch, angles[2] + dt * sent[2])
        return self._angles


class AttitudeResponse:
    """Keeps the bank of models, and blends toward the one that fits best."""

    def __init__(self, commands: CommandHistory) -> None:
        self._commands = commands
        self._lag_factor, self._dead_time_s, self._heading = 1.0, 0.0, 0.0
        self._flown_s = 0.0
        self._trim = np.zeros(2)  # reached minus commanded, in the model's frame
        self._sums = np.zeros((3, *PRIOR.shape, 2))
        self._reach = np.zeros((*PRIOR.shape, 2))  # how much of a trim each model shows by now
        self._modelled = np.zeros((*PRIOR.shape, 2))

    def estimate(self, model: Model) -> Response:
        if not model.adapt:
            return Response(model.time_constant, model.delay, model.gain, (0.0, 0.0))
        factor, (roll_s, pitch_s) = self._lag_factor, model.time_constant
        lags_s, (roll, pitch) = (factor * roll_s, factor * pitch_s), self._trim.tolist()
        return Response(lags_s, model.delay + self._dead_time_s, model.gain, (roll, pitch))

    def follow(self, tilt: Vector2, heading: float, airborne: bool) -> None:
        """Resets the models to this tilt, while we do not command the attitude or cannot see it."""
        self._turn_to(heading)
        self._modelled[:] = tilt - self._trim * airborne
        if not airborne:
            self._reach[:], self._flown_s = 0.0, 0.0

    def learn(self, tilt: Vector2, heading: float, now_s: float, dt: float, model: Model) -> None:
        self._turn_to(heading)
        latest_s = now_s - model.delay - dt / 2 + DEAD_TIME_STEP_S / 2
        times_s = latest_s - DEAD_TIME_STEP_S * np.arange(len(DEAD_TIMES_S) + 1)
        sent = np.array([self._commands.at(time_s).tilt for time_s in times_s.tolist()])
        commanded = (sent[:-1] + sent[1:]) * model.gain / 2
        share = -np.expm1(-dt / (LAG_FACTORS[:, None, None] * model.time_constant))
        self._modelled += share * (commanded - self._modelled)
        self._reach += share * (1 - self._reach)
        errors = tilt - self._modelled
        # Each model is judged with the trim that suits it best, so a trim is not taken for a lag.
        self._sums *= 1 - dt / MEMORY_S
        self._sums += dt * np.array([errors * errors, errors * self._reach, self._reach**2])
        squares, products, weights = self._sums
        misfit = (squares - products**2 / (weights + TRIM_PRIOR_S)).sum(axis=2)

        lag, dead_time = divmod(int((misfit + PRIOR).argmin()), len(DEAD_TIMES_S))
        blend = min(dt / BLEND_S, 1.0)
        self._lag_factor += blend * (float(LAG_FACTORS[lag]) - self._lag_factor)
        self._dead_time_s += blend * (float(DEAD_TIMES_S[dead_time]) - self._dead_time_s)
        # A manoeuvre shows the model's other errors more than it shows the trim.
        spread = math.dist(self._modelled[0, 0], self._modelled[-1, -1])
        calm = 1 / (1 + (spread / MANOEUVRE_RAD) ** 2)
        calm, self._flown_s = max(calm, 1 - self._flown_s / FIRST_FLIGHT_S), self._flown_s + dt
        self._trim += (
            calm
            * min(dt / min(FIRST_TRIM_S + self._flown_s / 2, TRIM_TIME_S), 1.0)
            * (
                errors[lag, dead_time] / np.maximum(self._reach[lag, dead_time], LEAST_REACH)
                - self._trim
            )
        )
        self._trim *= MAX_TRIM_RAD / max(math.hypot(*self._trim), MAX_TRIM_RAD)

    def _turn_to(self, heading: float) -> None:
        """The trim belongs to the body, so it turns with it."""
        turn = heading_matrix(heading - self._heading)[:2, :2].T
        self._trim, self._sums[1] = self._trim @ turn, self._sums[1] @ turn
        self._heading = heading
