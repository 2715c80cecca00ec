"""Learns how the vehicle's attitude follows its commands, by running many models side by side.

Each is a lag behind a dead time. The dead time matters: a real attitude loop starts slowly, and
a controller that takes that for a longer lag raises its gain until it oscillates.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Vector2, Vector3
from mav_nmpc.config.schema import Model
from mav_nmpc.estimation.actuation import CommandHistory
from mav_nmpc.solver.binding import core, ffi

LAG_FACTORS = np.geomspace(0.25, 2.8, core.NMPC_LAGS).tolist()
"""The models' lags are these times the configured one."""
DEAD_TIME_STEP_S, DEAD_TIMES = 0.025, core.NMPC_DEAD_TIMES  # These add to the configured delay.
MEMORY_S = 30.0  # Misfits fade this slowly, so that a hover does not erase what a manoeuvre showed.
PRIOR, PRIOR_DEAD_TIME_S = 5e-5, 0.1
"""A model must fit this much better, in rad² s, if it is off the configured one by this dead time,
or by a factor of e in the lag."""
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
        self._flown_s = self._turned_rad = 0.0
        self._trim = 0j  # reached minus commanded roll and pitch, in the model's frame
        offsets = [
            math.hypot(math.log(factor), dead_time * DEAD_TIME_STEP_S / PRIOR_DEAD_TIME_S)
            for factor in LAG_FACTORS
            for dead_time in range(DEAD_TIMES)
        ]
        self._models = ffi.new("nmpc_attitude_model[]", [{"prior": PRIOR * x**2} for x in offsets])
        self._bank = ffi.new(
            "nmpc_model_bank *", (self._models, LAG_FACTORS, MEMORY_S, TRIM_PRIOR_S)
        )

    def estimate(self, model: Model) -> Response:
        if not model.adapt:
            return Response(model.time_constant, model.delay, model.gain, (0.0, 0.0))
        factor, (roll_s, pitch_s) = self._lag_factor, model.time_constant
        lags_s, trim = (factor * roll_s, factor * pitch_s), (self._trim.real, self._trim.imag)
        return Response(lags_s, model.delay + self._dead_time_s, model.gain, trim)

    def follow(self, tilt: Vector2, heading: float, airborne: bool) -> None:
        """Resets the models to this tilt, while we do not command the attitude or cannot see it."""
        self._turn_to(heading)
        modelled = complex(*tilt) - self._trim * airborne
        core.nmpc_reset_models(self._bank, (modelled.real, modelled.imag), airborne)
        self._flown_s *= airborne

    def learn(self, tilt: Vector2, heading: float, now_s: float, dt: float, model: Model) -> None:
        self._turn_to(heading)
        latest_s = now_s - model.delay - dt / 2 + DEAD_TIME_STEP_S / 2
        sent = self._commands.tilts_before(latest_s, DEAD_TIME_STEP_S, DEAD_TIMES + 1)
        index = core.nmpc_step_models(
            self._bank, sent, tilt, model.time_constant, model.gain, dt, self._turned_rad
        )
        (lag, dead_time), best, self._turned_rad = (
            divmod(index, DEAD_TIMES),
            self._models[index],
            0.0,
        )
        blend = min(dt / BLEND_S, 1.0)
        self._lag_factor += blend * (LAG_FACTORS[lag] - self._lag_factor)
        self._dead_time_s += blend * (dead_time * DEAD_TIME_STEP_S - self._dead_time_s)
        # A manoeuvre shows the model's other errors more than it shows the trim.
        spread = math.dist(self._models[0].tilt, self._models[len(self._models) - 1].tilt)
        calm = 1 / (1 + (spread / MANOEUVRE_RAD) ** 2)
        calm, self._flown_s = max(calm, 1 - self._flown_s / FIRST_FLIGHT_S), self._flown_s + dt
        shown = [(tilt[j] - best.tilt[j]) / max(best.reach[j], LEAST_REACH) for j in range(2)]
        share = calm * min(dt / min(FIRST_TRIM_S + self._flown_s / 2, TRIM_TIME_S), 1.0)
        self._trim += share * (complex(*shown) - self._trim)
        self._trim *= MAX_TRIM_RAD / max(abs(self._trim), MAX_TRIM_RAD)

    def _turn_to(self, heading: float) -> None:
        """The trim belongs to the body, so it turns with it."""
        turn, self._heading = heading - self._heading, heading
        self._trim *= cmath.rect(1.0, turn)
        self._turned_rad += turn
