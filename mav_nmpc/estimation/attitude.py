"""Learns how the autopilot's attitude loop answers our commands, so that they can allow for it.

Many models of that loop run side by side. Each is a lag behind a dead time. The dead time matters:
a real attitude loop starts slowly, and a controller that takes that for a longer lag raises its
gain until it oscillates. The constants were chosen in the simulator, on lags from 0.08 to 0.5 s.
"""

import cmath
import math

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Quaternion, Vector2, clamp
from mav_nmpc.config.schema import Model
from mav_nmpc.eskf.binding import core, ffi
from mav_nmpc.estimation.actuation import CommandHistory, Response
from mav_nmpc.estimation.noise import FIRST_FLIGHT_S, GLITCH_S, JUMP_RAD, MEMORY_S
from mav_nmpc.estimation.values import ImuReading, StateEstimate

LEAST_LAG_FACTOR = 0.25  # Times the default lag, this and the next span the lags above.
MOST_LAG_FACTOR = 2.8
DEAD_TIME_STEP_S = SUPERVISION_S / 2  # The dead times add to the configured delay.
PRIOR_RAD2_S = 5e-5  # A model whose lag is off by a factor of e must fit this much better.
PRIOR_DEAD_TIME_S = 0.1  # So must one with this dead time.
BLEND_S = 0.2  # The estimate moves to the best model over this time, so that plans do not jump.
TRIM_PRIOR_S = SUPERVISION_S  # Each model's own trim starts with one step's evidence for zero.
TRIM_TIME_S = 0.6  # The trim is learnt slower than any lag, so that it takes up none of one.
FIRST_TRIM_S = 0.08  # At lift-off it is learnt this fast, before the vehicle has drifted off.
LEAST_REACH = 0.6  # A trim that has only begun to show is scaled up by no more than one over this.
MANOEUVRE_RAD = 0.05  # With the models this far apart, the trim is learnt half as fast.
OVERSHOOT_SHARE = 0.3  # A real loop overshoots every model by less than this share of their spread.
FREE_M_S_PER_RAD = 2.0  # A free vehicle gains this much speed from its tilt within 0.2 s.
MOST_TRIM_RAD = 0.5  # This is the default tilt limit, beyond which no trim can be cancelled.

MOST_CANCELLED_RAD = 0.25  # Half the default tilt limit is left for flying.
PULL_PER_S = 1.0  # This is twice the gain of ROSflight's accelerometer, FILT_ACC_KP.
SLOWEST_RAD_S = 0.05  # This much change is let through with no pull, for the gyro's errors.


class AttitudeResponse:
    """Keeps the bank of models, and blends toward the one that fits best."""

    def __init__(self, commands: CommandHistory) -> None:
        self._commands = commands
        self._lag_factor = 1.0
        self._dead_time_s = 0.0
        self._heading = 0.0
        self._flown_s = 0.0
        self._upset_s = -math.inf
        self._usual_spread_rad = 0.0
        self._turned_rad = 0.0
        self._trim = 0j  # This is the reached minus the commanded tilt, in the model's frame.
        factors = np.geomspace(LEAST_LAG_FACTOR, MOST_LAG_FACTOR, core.ESKF_RESPONSE_LAGS)
        self._lag_factors: list[float] = factors.tolist()
        offsets = [
            math.hypot(math.log(factor), dead_time * DEAD_TIME_STEP_S / PRIOR_DEAD_TIME_S)
            for factor in self._lag_factors
            for dead_time in range(core.ESKF_DEAD_TIMES)
        ]
        priors = [{"prior": PRIOR_RAD2_S * offset**2} for offset in offsets]
        self._models = ffi.new("eskf_response[]", priors)
        self._bank = ffi.new(
            "eskf_responses *",
            (self._models, self._lag_factors, MEMORY_S, TRIM_PRIOR_S, LEAST_REACH),
        )

    def estimate(self, model: Model) -> Response:
        if not model.adapt:
            return Response(model.time_constant, model.delay, model.gain, (0.0, 0.0))
        roll_s, pitch_s = model.time_constant
        lags_s = (self._lag_factor * roll_s, self._lag_factor * pitch_s)
        trim = (self._trim.real, self._trim.imag)
        return Response(lags_s, model.delay + self._dead_time_s, model.gain, trim)

    def forget(self) -> None:
        """Drops what the flight has shown of the lag and the dead time."""
        core.eskf_forget_responses(self._bank)

    def forget_trim(self) -> None:
        self._trim = 0j

    def follow(self, tilt: Vector2, heading: float, may_fly: bool) -> None:
        """Resets the models to this tilt, while we do not command the attitude or cannot see it."""
        self._turn_to(heading)
        modelled = complex(*tilt) - self._trim * may_fly
        core.eskf_reset_responses(self._bank, (modelled.real, modelled.imag), may_fly)
        self._flown_s *= may_fly

    def learn(self, vehicle: StateEstimate, dt: float, model: Model) -> None:
        tilt, now_s = vehicle.tilt, vehicle.time_s
        self._turn_to(vehicle.heading)
        dead_times = core.ESKF_DEAD_TIMES
        latest_s = now_s - model.delay - dt / 2 + DEAD_TIME_STEP_S / 2
        sent = self._commands.tilts_before(latest_s, DEAD_TIME_STEP_S, dead_times + 1)
        native = self._bank
        native.is_trim_changing = now_s - self._upset_s < GLITCH_S
        trim = (self._trim.real, self._trim.imag)
        index = core.eskf_step_responses(
            native, sent, tilt, trim, model.time_constant, model.gain, dt, self._turned_rad
        )
        # A tilt that no lag explains is a new trim, as when a motor weakens.
        self._usual_spread_rad += dt / GLITCH_S * (native.spread_rad - self._usual_spread_rad)
        overshoot_rad = OVERSHOOT_SHARE * (native.spread_rad + 2 * self._usual_spread_rad)
        if native.least_miss_rad > MANOEUVRE_RAD + overshoot_rad and self._flown_s > FIRST_FLIGHT_S:
            self._upset_s = now_s
            self._flown_s = 0.0
        self._turned_rad = 0.0
        lag, dead_time = divmod(index, dead_times)
        blend = min(dt / BLEND_S, 1.0)
        self._lag_factor += blend * (self._lag_factors[lag] - self._lag_factor)
        self._dead_time_s += blend * (dead_time * DEAD_TIME_STEP_S - self._dead_time_s)

        # A manoeuvre shows the model's other errors more than it shows the trim. Just after
        # lift-off the trim cannot wait for a calm.
        spread = self._bank.spread_rad
        calm = max(1 / (1 + (spread / MANOEUVRE_RAD) ** 2), 1 - self._flown_s / FIRST_FLIGHT_S)
        self._flown_s += dt
        shown = complex(self._bank.roll_trim_rad, self._bank.pitch_trim_rad)
        share = calm * min(dt / min(FIRST_TRIM_S + self._flown_s / 2, TRIM_TIME_S), 1.0)
        # A vehicle that keeps a large tilt and yet stays put is held by something.
        is_free = math.hypot(*vehicle.velocity[:2]) > math.hypot(*tilt) * FREE_M_S_PER_RAD
        most_rad = MOST_TRIM_RAD if is_free else max(abs(self._trim), MOST_CANCELLED_RAD)
        self._trim += share * (shown - self._trim)
        self._trim *= most_rad / max(abs(self._trim), most_rad)

    def _turn_to(self, heading: float) -> None:
        """The trim belongs to the body, so it turns with it."""
        turn = heading - self._heading
        self._heading = heading
        self._trim *= cmath.rect(1.0, turn)
        self._turned_rad += turn


class LevelError:
    """An autopilot takes its accelerometer's "up" for the true one, which in flight it is not.

    `error` is what its roll and pitch are above ours. It is added to the commands, which cancels
    it. Inside, roll and pitch are one complex number.
    """

    def __init__(self) -> None:
        self.error: Vector2 = (0.0, 0.0)

    def update(self, imu: ImuReading | None, ours: Quaternion, flies: bool) -> None:
        """`ours` is our attitude at the IMU's newest sample. With no IMU, the error fades."""
        roll, pitch = self.error
        if imu is None or imu.orientation is None:
            kept = 1 - SUPERVISION_S / GLITCH_S
            self.error = (kept * roll, kept * pitch)
            return
        believed = complex(*rotation.angles_of_up(rotation.up_in_body(imu.orientation)))
        seen = believed - complex(*rotation.angles_of_up(rotation.up_in_body(ours)))
        if abs(seen) > JUMP_RAD:  # This is not the attitude that the autopilot steers by.
            seen = 0j
        # The accelerometer's pull is all that changes the error. What changes faster than that can
        # explain comes from wrong IMU data, and must not reach the commands.
        pull_rad = abs(complex(*rotation.angles_of_up(imu.specific_force_body)) - believed)
        most_rad = SUPERVISION_S * (SLOWEST_RAD_S + PULL_PER_S * pull_rad) if flies else math.inf
        self.error = (
            clamp(roll + clamp(seen.real - roll, most_rad), MOST_CANCELLED_RAD),
            clamp(pitch + clamp(seen.imag - pitch, most_rad), MOST_CANCELLED_RAD),
        )
