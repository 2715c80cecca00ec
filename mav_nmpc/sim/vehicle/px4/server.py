"""PX4's end of the MAVLink link."""

import math
import struct
from collections.abc import Iterable, Iterator
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Quaternion, Vector3, clamp
from mav_nmpc.sim.vehicle.airframe import GRAVITY
from mav_nmpc.sim.vehicle.px4.commander import Commander

SYSTEM, COMPONENT, QUADROTOR = 1, 1, 2
HEARTBEAT, SCALED_IMU, ATTITUDE, IMU, LANDED_STATE, CURRENT_MODE = 0, 26, 31, 105, 245, 436
PERIODS_S = {HEARTBEAT: 1.0, ATTITUDE: 0.02, IMU: 0.02, LANDED_STATE: 0.2, CURRENT_MODE: 2.0}
PERIODS_S[SCALED_IMU] = math.inf
STATUS_PERIOD_S = 0.5  # CURRENT_MODE is sent at each change, and else no more often than this.
IMU_PERIOD_S = 0.005  # It has no more samples than this, whatever is asked for.


class Server:
    """Streams at the rates of the onboard mode, and answers requests. Its clock starts at boot."""

    def __init__(self, parameters: dict[str, float], commander: Commander, boot_s: float) -> None:
        self._parameters, self._commander, self._boot_s = parameters, commander, boot_s
        self._codec = mavlink.MAVLink(self, SYSTEM, COMPONENT)
        self._codec.robust_parsing = True
        self._periods_s, self._due_s = dict(PERIODS_S), dict.fromkeys(PERIODS_S, boot_s)
        self._due_s[SCALED_IMU] = math.inf
        self._told: tuple[object, float] = (None, boot_s)
        self._out = bytearray()

    def write(self, data: bytes) -> None:
        self._out += data

    def take_bytes(self) -> bytes:
        data, self._out = bytes(self._out), bytearray()
        return data

    def receive(self, data: bytes) -> Iterator[Any]:
        """Answers the requests, and yields the other messages that are meant for it."""
        for message in self._codec.parse_buffer(data) or ():
            if getattr(message, "target_system", 0) not in (0, SYSTEM):
                continue
            if message.get_type() == "PARAM_REQUEST_READ":
                self._send_parameter(message.param_id)
            elif message.get_type() != "COMMAND_LONG":
                yield message
            elif message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                if message.param1 in PERIODS_S and message.param1 != HEARTBEAT:
                    self._periods_s[int(message.param1)] = max(message.param2 * 1e-6, IMU_PERIOD_S)
                    self._due_s[int(message.param1)] = self._boot_s
            elif (message.command, message.param1) == (mavlink.MAV_CMD_REQUEST_MESSAGE, HEARTBEAT):
                self._send_heartbeat()

    def stream(
        self,
        samples: Iterable[tuple[float, ImuSample]],
        orientation: Quaternion,
        rates: Vector3,
        now_s: float,
    ) -> None:
        codec, commander, (w, x, y, z) = self._codec, self._commander, orientation
        if self._is_due(HEARTBEAT, now_s):
            self._send_heartbeat()
        if self._is_due(ATTITUDE, now_s):
            boot_ms = round(1e3 * (now_s - self._boot_s))
            codec.attitude_quaternion_send(boot_ms, w, x, -y, -z, *_turned(rates))
        for time_s, (force, gyro, _) in samples:
            if time_s >= self._boot_s and self._is_due(IMU, time_s):
                boot_us = round(1e6 * (time_s - self._boot_s))
                codec.highres_imu_send(boot_us, *_turned(force), *_turned(gyro), *[0] * 7, 63)
            if time_s >= self._boot_s and self._is_due(SCALED_IMU, time_s):
                scaled = [1e3 * each / GRAVITY for each in _turned(force)]
                scaled += [1e3 * each for each in _turned(gyro)]
                numbers = [
                    int(clamp(each, 2**15 - 1)) if math.isfinite(each) else 0 for each in scaled
                ]
                codec.scaled_imu_send(round(1e3 * (time_s - self._boot_s)), *numbers, 0, 0, 0)
        if self._is_due(LANDED_STATE, now_s):
            codec.extended_sys_state_send(0, 1 + commander.in_air)
        modes = (commander.mode, commander.intended)
        is_news = modes != self._told[0] or now_s - self._told[1] >= STATUS_PERIOD_S
        if is_news and self._is_due(CURRENT_MODE, now_s):
            self._told = (modes, now_s)
            codec.current_mode_send(0, *modes)

    def _is_due(self, stream: int, now_s: float) -> bool:
        if is_due := now_s >= self._due_s[stream] - 1e-6:
            self._due_s[stream] = now_s + self._periods_s[stream]
        return is_due

    def _send_heartbeat(self) -> None:
        commander = self._commander
        state = mavlink.MAV_STATE_ACTIVE if commander.armed else mavlink.MAV_STATE_STANDBY
        state = mavlink.MAV_STATE_CRITICAL if commander.in_failsafe else state
        state = mavlink.MAV_STATE_FLIGHT_TERMINATION if commander.is_killed else state
        flags = 1 | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * commander.armed
        self._codec.heartbeat_send(
            QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, flags, commander.mode, state
        )

    def _send_parameter(self, name: str) -> None:
        if (value := self._parameters.get(name)) is None:
            return
        kind = mavlink.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            kind, (value,) = (
                mavlink.MAV_PARAM_TYPE_INT32,
                struct.unpack("f", struct.pack("i", value)),
            )
        self._codec.param_value_send(name.encode(), value, kind, len(self._parameters), 0)


def _turned(vector: Vector3) -> Vector3:
    return (vector[0], -vector[1], -vector[2])
