"""The flight controller, after ROSflight 2.0 with its default parameters."""

import math
from dataclasses import dataclass

from mav_nmpc.autopilots import rosflight
from mav_nmpc.autopilots.rosflight import Override, WireCommand, WireStatus
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.simulator_schema import SimulatorSettings
from mav_nmpc.sim.vehicle.airframe import Motors, Rotors

RC_MAX_THR = 0.7
RC_MAX_ANGLE_RAD = 0.786
RC_MAX_YAW_RATE_RAD_S = 1.507
RC_OVRD_DEV = 0.1
RC_OVRD_LAG_S = 1.0
MOTOR_IDLE_THR = 0.1
OFFBOARD_TIMEOUT_S = 0.1
FAILSAFE_SHARE_OF_HOVER = 0.97
DAMPING_RATIO = 0.85
YAW_RATE_GAIN_PER_S = 6.0

# Plain integers, as flags are slow in a loop that runs at 200 Hz.
_SWITCH = int(Override.ATTITUDE_SWITCH | Override.THROTTLE_SWITCH)
_THROTTLE_STICK = int(Override.THROTTLE_STICK)
_THROTTLE_INACTIVE = int(Override.THROTTLE_INACTIVE)
_STICKS = tuple(map(int, (Override.ROLL_STICK, Override.PITCH_STICK, Override.YAW_STICK)))
_INACTIVE = tuple(
    map(int, (Override.ROLL_INACTIVE, Override.PITCH_INACTIVE, Override.YAW_INACTIVE))
)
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


class Firmware:
    """Chooses between our commands and the radio, runs the attitude loop, and mixes the motors."""

    def __init__(self, settings: SimulatorSettings, rotors: Rotors, radio: Radio) -> None:
        self._radio = radio
        self._trim = settings.trim
        self._failsafe_throttle = FAILSAFE_SHARE_OF_HOVER * settings.hover_throttle
        # Idle is a motor's speed, so it is a lower output where the output is linear in thrust.
        self._idle: float = MOTOR_IDLE_THR ** (2 / rotors.exponent)
        tilt_authority, _, yaw_authority = rotors.angular_acceleration_per_output
        frequency = 2 * DAMPING_RATIO / settings.attitude_time_constant
        self._angle_gain = frequency**2 / tilt_authority
        self._rate_gain = 2 * DAMPING_RATIO * frequency / tilt_authority
        self._yaw_gain = YAW_RATE_GAIN_PER_S / yaw_authority
        self._command = rosflight.decode_command([0.0] * 10)
        self._mode = rosflight.MODE_ANGLE
        self._ignored = 0
        self._arrived_s = -math.inf
        self._stick_moved_s = [-math.inf] * 3
        self._sticks_settle_s = -math.inf
        self._override = _ALL_INACTIVE

    @property
    def status(self) -> WireStatus:
        radio = self._radio
        offboard = self._override & _ALL_INACTIVE != _ALL_INACTIVE
        return WireStatus(radio.armed, radio.armed and radio.lost, self._override, offboard)

    def is_commanded(self, now_s: float) -> bool:
        return now_s - self._arrived_s <= OFFBOARD_TIMEOUT_S + 1e-9

    def receive(self, command: WireCommand, now_s: float) -> None:
        if command.mode > rosflight.MODE_ANGLE:
            return
        self._command = rosflight.decode_command(command.u)
        self._mode, self._arrived_s = command.mode, now_s
        self._ignored = command.ignore and sum(
            bit
            for place, bit in zip(_IGNORABLE, (*_INACTIVE, _THROTTLE_INACTIVE), strict=True)
            if command.ignore >> place & 1
        )

    def motor_demand(self, now_s: float, angles: Vector3, rates: Vector3) -> Motors:
        taken: tuple[bool, ...]
        if self._radio.lost:
            throttle, targets, taken = self._failsafe_throttle, (0.0, 0.0, 0.0), (True, True, True)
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
        if self._mode != rosflight.MODE_ANGLE:
            self._use_other_mode(terms, targets, taken, rates)
        return self._mix(RC_MAX_THR * throttle, *terms)

    def _choose(self, now_s: float) -> tuple[float, Vector3, tuple[bool, ...]]:
        """The throttle, the three other axes, and which of those the sticks have."""
        radio, (throttle, roll, pitch, yaw_rate) = self._radio, self._command
        bits = self._ignored if self.is_commanded(now_s) else _ALL_INACTIVE
        if radio.override:
            bits |= _SWITCH
        if any(radio.sticks) or now_s < self._sticks_settle_s:
            bits |= self._moved_sticks(now_s)
        if radio.throttle < throttle:  # This holds even if the command has timed out.
            bits |= _THROTTLE_STICK
        self._override = bits
        if not bits:
            return throttle, (roll, pitch, yaw_rate), (False, False, False)
        if bits & (_SWITCH | _THROTTLE_STICK | _THROTTLE_INACTIVE):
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
            if abs(stick) > RC_OVRD_DEV:
                self._stick_moved_s[axis] = now_s
                self._sticks_settle_s = now_s + RC_OVRD_LAG_S
        moved = zip(_STICKS, self._stick_moved_s, strict=True)
        return sum(bit for bit, moved_s in moved if now_s - moved_s < RC_OVRD_LAG_S)

    def _use_other_mode(
        self, terms: list[float], targets: Vector3, taken: tuple[bool, ...], rates: Vector3
    ) -> None:
        for axis in range(3):
            if not taken[axis] and self._mode == rosflight.MODE_PASS_THROUGH:
                terms[axis] = targets[axis]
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
