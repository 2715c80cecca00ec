"""The flight controller, after ROSflight 2.0 with its default parameters."""

import math
from dataclasses import dataclass

from mav_nmpc.autopilots import rosflight
from mav_nmpc.autopilots.rosflight import Override, WireCommand, WireStatus
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.simulator_schema import SimulatorSettings
from mav_nmpc.sim.vehicle.airframe import Motors, Rotors, attitude_gains
from mav_nmpc.sim.vehicle.attitude_filter import AttitudeFilter
from mav_nmpc.sim.vehicle.rotation import to_euler

RC_MAX_THR = 0.7
RC_MAX_ANGLE_RAD = 0.786
RC_MAX_YAW_RATE_RAD_S = 1.507
RC_OVRD_DEV = 0.1
RC_OVRD_LAG_S = 1.0
MOTOR_IDLE_THR = 0.1
OFFBOARD_TIMEOUT_S = 0.1
FAILSAFE_SHARE_OF_HOVER = 0.97
QUAD_X_MIXER, NO_MIXER, CUSTOM_MIXER = 2, 255, 11
RADIO_LOST, UNHEALTHY_ESTIMATOR = 0x04, 0x08  # These are bits of `error_code`.
THROTTLE_CHANNEL = 2
TORQUE_SHARES = (0.3536, 0.3536, 0.25)  # The mixer gives each motor these shares of raw torques.

# Plain integers, as flags are slow in a loop that runs at 200 Hz.
_SWITCH = int(Override.ATTITUDE_SWITCH | Override.THROTTLE_SWITCH)
_THROTTLE_STICK = int(Override.THROTTLE_STICK)
_THROTTLE_INACTIVE = int(Override.THROTTLE_INACTIVE)
_STICKS = tuple(map(int, (Override.ROLL_STICK, Override.PITCH_STICK, Override.YAW_STICK)))
_INACTIVE = tuple(
    map(int, (Override.ROLL_INACTIVE, Override.PITCH_INACTIVE, Override.YAW_INACTIVE))
)
_THROTTLE_TAKEN = _SWITCH | _THROTTLE_STICK | _THROTTLE_INACTIVE
_ALL_INACTIVE = sum(_INACTIVE) | _THROTTLE_INACTIVE
_IGNORABLE = (rosflight.ROLL, rosflight.PITCH, rosflight.YAW_RATE, rosflight.THROTTLE)
_STOPPED = (0.0, 0.0, 0.0, 0.0)


@dataclass
class Radio:
    """The safety pilot's transmitter. Roll, pitch and yaw are from -1 to 1, in our frame."""

    armed: bool = True
    override: bool = False
    lost: bool = False
    throttle: float = 0.0
    sticks: Vector3 = (0.0, 0.0, 0.0)

    @property
    def channels_us(self) -> list[int]:
        """Roll, pitch, throttle, yaw, the override switch, the arming switch, and two unused."""
        roll, pitch, yaw = self.sticks
        shares = ((1 + roll) / 2, (1 - pitch) / 2, self.throttle, (1 - yaw) / 2, self.override)
        return [int(1000 + 1000 * share) for share in (*shares, self.armed, 0, 0)]


class Firmware:
    """Chooses between our commands and the radio, runs the attitude loop, and mixes the motors.

    Tests may change `parameters` and `error_code`. The parameters are reported, and of them
    `TAKE_MIN_THR`, `RC_F_CHN`, `FILT_USE_ACC`, `FAILSAFE_THR` and `USE_MOTOR_PARAM` with a built-in
    mixer also take effect. Unlike on a real board, an error does not keep it from arming.
    """

    def __init__(self, settings: SimulatorSettings, rotors: Rotors, radio: Radio) -> None:
        self.attitude, self.error_code = AttitudeFilter(), 0
        is_linear = rotors.exponent == 1
        self.parameters: dict[str, float] = {
            "USE_MOTOR_PARAM": is_linear,
            "PRIMARY_MIXER": CUSTOM_MIXER if is_linear else QUAD_X_MIXER,
            "SECONDARY_MIXER": NO_MIXER,
            "TAKE_MIN_THR": 1,
            "RC_F_CHN": THROTTLE_CHANNEL,
            "FILT_USE_ACC": 1,
            "OFFBOARD_TIMEOUT": 1000 * OFFBOARD_TIMEOUT_S,
            "FAILSAFE_THR": min(FAILSAFE_SHARE_OF_HOVER * settings.hover_throttle, 0.9),
            "RC_MAX_THR": RC_MAX_THR,
            "MOTOR_IDLE_THR": MOTOR_IDLE_THR,
        }
        self._radio = radio
        self._trim = settings.trim
        # Idle is a motor's speed, so it is a lower output where the output is linear in thrust.
        self._idle: float = MOTOR_IDLE_THR ** (2 / rotors.exponent)
        self._angle_gain, self._rate_gain, self._yaw_gain = attitude_gains(settings, rotors)
        self._command = rosflight.decode_command([0.0] * 10)
        self.mode = rosflight.MODE_ANGLE
        self._ignored = 0
        self._arrived_s = -math.inf
        self._stick_moved_s = [-math.inf] * 3
        self._sticks_settle_s = -math.inf
        self._override = _ALL_INACTIVE

    @property
    def status(self) -> WireStatus:
        radio = self._radio
        offboard = self._override & _ALL_INACTIVE != _ALL_INACTIVE
        errors = self.error_code | RADIO_LOST * radio.lost
        errors |= UNHEALTHY_ESTIMATOR * self.attitude.is_unhealthy
        return WireStatus(radio.armed, radio.armed and radio.lost, self._override, offboard, errors)

    @property
    def channels_us(self) -> list[int]:
        """The radio as `rc_raw` has it, with the throttle on the channel `RC_F_CHN`."""
        channels, at = self._radio.channels_us, int(self.parameters["RC_F_CHN"])
        channels[at], channels[THROTTLE_CHANNEL] = channels[THROTTLE_CHANNEL], channels[at]
        return channels

    def sense(self, specific_force: Vector3, rates: Vector3) -> None:
        self.attitude.step(specific_force, rates, bool(self.parameters["FILT_USE_ACC"]))

    def is_commanded(self, now_s: float) -> bool:
        return now_s - self._arrived_s <= OFFBOARD_TIMEOUT_S + 1e-9

    def receive(self, command: WireCommand, now_s: float) -> None:
        if command.mode > rosflight.MODE_ANGLE:
            return
        self._command = rosflight.decode_command(command.u)
        self.mode, self._arrived_s = command.mode, now_s
        self._ignored = command.ignore and sum(
            bit
            for place, bit in zip(_IGNORABLE, (*_INACTIVE, _THROTTLE_INACTIVE), strict=True)
            if command.ignore >> place & 1
        )

    def motor_demand(self, now_s: float, rates: Vector3) -> Motors:
        angles, parameters = to_euler(self.attitude.orientation), self.parameters
        taken: tuple[bool, ...]
        if self._radio.lost:
            throttle, targets, taken = parameters["FAILSAFE_THR"], (0.0, 0.0, 0.0), (True,) * 3
        else:
            throttle, targets, taken = self._choose(now_s)
        if not self._radio.armed:
            return _STOPPED
        angle_gain, rate_gain, trim = self._angle_gain, self._rate_gain, self._trim
        terms = [
            angle_gain * (targets[0] + trim[0] - angles[0]) - rate_gain * rates[0],
            angle_gain * (targets[1] + trim[1] - angles[1]) - rate_gain * rates[1],
            self._yaw_gain * (targets[2] - rates[2]),
        ]
        if self.mode != rosflight.MODE_ANGLE:
            self._use_other_mode(terms, targets, taken, rates)
        if parameters["USE_MOTOR_PARAM"] and parameters["PRIMARY_MIXER"] < CUSTOM_MIXER:
            return self._mix(0.0, 0.0, 0.0, 0.0)
        is_ours = not (self._radio.lost or self._override & _THROTTLE_TAKEN)
        is_raw = is_ours and self.mode == rosflight.MODE_PASS_THROUGH  # It is then a force, down.
        return self._mix(-throttle if is_raw else RC_MAX_THR * throttle, *terms)

    def _choose(self, now_s: float) -> tuple[float, Vector3, tuple[bool, ...]]:
        """The throttle, the three other axes, and which of those the sticks have."""
        radio, (throttle, roll, pitch, yaw_rate, _) = self._radio, self._command
        bits = self._ignored if self.is_commanded(now_s) else _ALL_INACTIVE
        if radio.override:
            bits |= _SWITCH
        if any(radio.sticks) or now_s < self._sticks_settle_s:
            bits |= self._moved_sticks(now_s)
        # The stick is compared with the command even if that has timed out.
        if radio.throttle < throttle and self.parameters["TAKE_MIN_THR"]:
            bits |= _THROTTLE_STICK
        self._override = bits
        if not bits:
            return throttle, (roll, pitch, yaw_rate), (False, False, False)
        if bits & _THROTTLE_TAKEN:
            throttle = radio.throttle
        taken = tuple(bool(bits & (_SWITCH | _STICKS[i] | _INACTIVE[i])) for i in range(3))
        targets = (
            RC_MAX_ANGLE_RAD * radio.sticks[0] if taken[0] else roll,
            RC_MAX_ANGLE_RAD * radio.sticks[1] if taken[1] else pitch,
            RC_MAX_YAW_RATE_RAD_S * radio.sticks[2] if taken[2] else yaw_rate,
        )
        return throttle, targets, taken

    def _moved_sticks(self, now_s: float) -> int:
        for axis, stick in enumerate(self._radio.sticks):
            # The timer is started anew only once it has run out, so a release can come at once.
            if abs(stick) > RC_OVRD_DEV and now_s - self._stick_moved_s[axis] >= RC_OVRD_LAG_S:
                self._stick_moved_s[axis] = now_s
                self._sticks_settle_s = now_s + RC_OVRD_LAG_S
        moved = zip(_STICKS, self._stick_moved_s, strict=True)
        return sum(bit for bit, moved_s in moved if now_s - moved_s < RC_OVRD_LAG_S)

    def _use_other_mode(
        self, terms: list[float], targets: Vector3, taken: tuple[bool, ...], rates: Vector3
    ) -> None:
        for axis in range(3):
            if not taken[axis] and self.mode == rosflight.MODE_PASS_THROUGH:
                terms[axis] = TORQUE_SHARES[axis] * targets[axis]
            elif not taken[axis] and axis < 2:
                terms[axis] = self._rate_gain * (targets[axis] - rates[axis])

    def _mix(self, base: float, roll: float, pitch: float, yaw: float) -> Motors:
        if base < MOTOR_IDLE_THR:
            yaw = 0.0
        a, b = base + roll - pitch + yaw, base + roll + pitch - yaw
        c, d = base - roll + pitch + yaw, base - roll - pitch - yaw
        scale, idle = max(1.0, abs(a), abs(b), abs(c), abs(d)), self._idle
        # With idle first, `max` drops a NaN, which MuJoCo would answer by resetting the world.
        a, b, c, d = (max(idle, output / scale) for output in (a, b, c, d))
        return (a, b, c, d)
