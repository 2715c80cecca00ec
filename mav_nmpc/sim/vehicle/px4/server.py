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
from mav_nmpc.sim.vehicle.px4.imus import ZEROS, Imus

SYSTEM, COMPONENT, QUADROTOR = 1, 1, 2
HEARTBEAT = mavlink.MAVLINK_MSG_ID_HEARTBEAT
ATTITUDE = mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION
HIGHRES_IMU = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU
SCALED_IMU = mavlink.MAVLINK_MSG_ID_SCALED_IMU
SCALED_IMU2 = mavlink.MAVLINK_MSG_ID_SCALED_IMU2
LANDED_STATE = mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE
CURRENT_MODE = mavlink.MAVLINK_MSG_ID_CURRENT_MODE
PERIODS_S = {
    HEARTBEAT: 1.0,
    ATTITUDE: 0.02,
    HIGHRES_IMU: 0.02,
    SCALED_IMU: math.inf,
    SCALED_IMU2: math.inf,
    LANDED_STATE: 0.2,
    CURRENT_MODE: 2.0,
}
STATUS_PERIOD_S = 0.5  # CURRENT_MODE is sent at each change, and else no more often than this.
IMU_PERIOD_S = 0.005  # It has no more samples than this, whatever is asked for.
COMPASS_PERIOD_S = 7 * IMU_PERIOD_S  # So one SCALED_IMU in eight is a repeat.


class Server:
    """Streams at the rates of the onboard mode, and answers requests. Its clock starts at boot."""

    def __init__(
        self, parameters: dict[str, float], commander: Commander, imus: Imus, boot_s: float
    ) -> None:
        self._parameters, self._commander, self._boot_s = parameters, commander, boot_s
        self._codec = mavlink.MAVLink(self, SYSTEM, COMPONENT)
        self._codec.robust_parsing = True
        self._periods_s, self._due_s = dict(PERIODS_S), dict.fromkeys(PERIODS_S, boot_s)
        self._imus = imus
        self._first_imu: tuple[float, ImuSample] | None = None
        self._compass_due_s = boot_s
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
                    self._set_interval(int(message.param1), 1e-6 * message.param2)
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
        for time_s, sample in samples:
            if time_s >= self._boot_s:
                self._stream_imus(sample, time_s)
        if now_s >= self._compass_due_s - 1e-6:
            self._compass_due_s = max(self._compass_due_s + COMPASS_PERIOD_S, now_s)
            self._repeat_first_imu(now_s)
        if self._is_due(LANDED_STATE, now_s):
            codec.extended_sys_state_send(0, 1 + commander.in_air)
        modes = (commander.mode, commander.intended)
        is_news = modes != self._told[0] or now_s - self._told[1] >= STATUS_PERIOD_S
        if is_news and self._is_due(CURRENT_MODE, now_s):
            self._told = (modes, now_s)
            codec.current_mode_send(0, *modes)

    def _set_interval(self, stream: int, period_s: float) -> None:
        """A negative period ends the stream, and 0 means its default."""
        period_s = math.inf if period_s < 0 else period_s or PERIODS_S[stream]
        self._periods_s[stream] = max(period_s, IMU_PERIOD_S)
        self._due_s[stream] = self._boot_s

    def _stream_imus(self, sample: ImuSample, time_s: float) -> None:
        first = self._imus.first(sample, time_s)
        flown_on = self._imus.flown_on(sample)
        if flown_on and self._is_due(HIGHRES_IMU, time_s):
            boot_us = round(1e6 * (time_s - self._boot_s))
            force = _turned(flown_on.specific_force_body)
            rates = _turned(flown_on.angular_velocity_body)
            self._codec.highres_imu_send(boot_us, *force, *rates, *[0] * 7, 63)
        if first and self._is_due(SCALED_IMU, time_s):
            self._first_imu = (time_s, first)
            self._codec.scaled_imu_send(*self._scaled(time_s, first))
        if self._is_due(SCALED_IMU2, time_s):
            self._codec.scaled_imu2_send(*self._scaled(time_s, self._imus.second(sample)))

    def _repeat_first_imu(self, now_s: float) -> None:
        """SCALED_IMU carries the compass too. It has zeros if the IMU never gave a sample."""
        if self._periods_s[SCALED_IMU] < math.inf:
            self._codec.scaled_imu_send(*self._scaled(*self._first_imu or (now_s, ZEROS)))

    def _scaled(self, time_s: float, sample: ImuSample) -> list[int]:
        """The fields of a SCALED_IMU: ms, thousandths of g, mrad/s, and a compass that reads 0."""
        values = [1e3 * each / GRAVITY for each in _turned(sample.specific_force_body)]
        values += [1e3 * each for each in _turned(sample.angular_velocity_body)]
        numbers = [int(clamp(each, 2**15 - 1)) if math.isfinite(each) else 0 for each in values]
        return [round(1e3 * (time_s - self._boot_s)), *numbers, 0, 0, 0]

    def _is_due(self, stream: int, now_s: float) -> bool:
        if self._periods_s[stream] == math.inf:
            return False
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
