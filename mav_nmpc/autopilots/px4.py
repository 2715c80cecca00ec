"""PX4, in its OFFBOARD mode. The pilot arms it and selects the mode; we never do either."""

import struct
from collections.abc import Iterator
from types import MappingProxyType
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots import px4_setup
from mav_nmpc.autopilots.mavlink import MavlinkAutopilot
from mav_nmpc.common.signals import Authority, Command, Finding
from mav_nmpc.common.stopwatch import Stopwatch

OFFBOARD = 6  # This is a main mode, in the third byte of `custom_mode`.
IDLE_THROTTLE = 0.05  # No plan asks for less. Our idle is 0, at which PX4 sees that it has landed.
KILLED_S = 0.15  # A switch that bounces for less does not end the flight.
KILLED = "the kill switch was thrown, so we send no thrust until PX4 disarms or leaves OFFBOARD"
IN_FAILSAFE = "PX4 is in a failsafe, so we send it nothing; select any mode, and then OFFBOARD"


class Px4(MavlinkAutopilot):
    """PX4 goes back to OFFBOARD on one target, until the pilot selects another mode."""

    MAKE = mavlink.MAV_AUTOPILOT_PX4
    TYPE_MASK = 3  # It takes the attitude, the yaw rate and the thrust.
    PARAMETERS = px4_setup.PARAMETERS
    # The heartbeat's 1 Hz is fixed. CURRENT_MODE comes at each change, at most this often.
    PERIODS_S = MappingProxyType(
        {mavlink.MAVLINK_MSG_ID_CURRENT_MODE: 0.02, mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 0.05}
    )

    def _begin(self) -> None:
        self._parameters: dict[str, float] = {}
        self._refusals = px4_setup.refusals(self._parameters)
        self._warnings: list[Finding] | None = None  # They stand until a parameter changes.
        self._is_armed: bool | None = None
        self._in_air: bool | None = None
        self._stand_in: int | None = None
        self._is_offboard = self._in_failsafe = self._is_killed = self._lacks_radio = False
        self._killing = Stopwatch()

    def _take(self, message: Any, now_s: float) -> bool:
        kind = message.get_type()
        if kind == "PARAM_VALUE" and message.param_id in self.PARAMETERS:
            self._take_parameter(message.param_id, value_of(message))
        elif kind == "EXTENDED_SYS_STATE":
            self._in_air = message.landed_state != mavlink.MAV_LANDED_STATE_ON_GROUND
        elif kind == "SYS_STATUS":
            healthy = message.onboard_control_sensors_health
            self._lacks_radio = not healthy & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER
        elif kind == "HEARTBEAT":
            self._take_heartbeat(message, now_s)
        elif kind == "CURRENT_MODE":
            self._take_modes(message.custom_mode, message.intended_custom_mode)
        return kind in ("HEARTBEAT", "CURRENT_MODE")

    def _take_parameter(self, name: str, value: float) -> None:
        if self._parameters.get(name) != value:
            self._parameters[name] = value
            self._refusals = px4_setup.refusals(self._parameters)
            self._warnings = None

    def _take_modes(self, running: int, selected: int) -> None:
        """A failsafe can stand in for another mode than OFFBOARD. No target ends that one."""
        self._is_offboard = _is_offboard(running)
        self._in_failsafe = _is_offboard(selected) and not self._is_offboard
        self._stand_in = None if running == selected or _is_offboard(selected) else running

    def _take_heartbeat(self, message: Any, now_s: float) -> None:
        self._take_parameter("MAV_TYPE", message.type)
        self._is_armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        self._is_offboard, state = _is_offboard(message.custom_mode), message.system_status
        is_displaced = not self._is_offboard and message.custom_mode != self._stand_in
        self._in_failsafe = is_displaced and state == mavlink.MAV_STATE_CRITICAL
        # A kill switch leaves it armed, and its release would start the motors on our thrust.
        killed_s = self._killing.held_s(state == mavlink.MAV_STATE_FLIGHT_TERMINATION, now_s)
        is_killed = self._is_killed or killed_s > KILLED_S
        self._is_killed = is_killed and self._is_armed and self._is_offboard

    def _authority(self) -> Authority | None:
        if self._is_armed is None or self._in_air is None:
            return None
        is_armed, notice = self._is_armed and not self._is_killed, ""
        if self._in_failsafe:
            notice = IN_FAILSAFE
        elif self._is_killed:
            notice = KILLED
        elif self._is_unfit_to_take_over and self._is_read:
            notice = f"OFFBOARD is withheld: {self._refusals}"
        return Authority(
            armed=is_armed,
            overridden=is_armed and not self._is_offboard,
            offboard=True,  # If our targets did not arrive, it would leave the mode.
            in_air=is_armed and self._in_air,
            notice=notice,
        )

    @property
    def _is_read(self) -> bool:
        return all(name in self._parameters for name in px4_setup.REQUIRED)

    @property
    def _is_unfit_to_take_over(self) -> bool:
        return bool(self._in_air and not self._is_offboard and self._refusals)

    def _accepts(self, command: Command, is_streaming: bool) -> bool:
        """With no stream, the pilot cannot select OFFBOARD. So none is offered that would harm."""
        is_idle = command.cut or command.throttle < IDLE_THROTTLE
        would_drop = self._in_air and is_idle and not (is_streaming and self._is_offboard)
        return not (self._in_failsafe or would_drop or self._is_unfit_to_take_over)

    def _findings(self, thrust_exponent: float) -> Iterator[Finding]:
        if self._refusals:
            yield Finding("firmware settings", self._refusals, grounds=True)
        if self._is_armed and self._lacks_radio:
            yield Finding("no radio", "PX4 is armed with no radio, so no stick can take over")
        if self._warnings is None:
            warnings = px4_setup.warnings(self._parameters, thrust_exponent)
            self._warnings = [Finding("firmware warning", each) for each in warnings]
        yield from self._warnings


def _is_offboard(custom_mode: int) -> bool:
    return custom_mode >> 16 & 0xFF == OFFBOARD


def value_of(message: Any) -> float:
    """PX4 puts the bytes of an integer into the field for a float, which opens the payload."""
    if message.param_type == mavlink.MAV_PARAM_TYPE_REAL32:
        return float(message.param_value)
    frame = message.get_msgbuf()
    is_v2 = frame[0] == mavlink.PROTOCOL_MARKER_V2
    start = mavlink.HEADER_LEN_V2 if is_v2 else mavlink.HEADER_LEN_V1
    return float(struct.unpack_from("<i", frame, start)[0])
