"""ROSflight 2, through the topics of `rosflight_io`.

Its body frame is forward, right, down. That is our forward, left, up turned half round x,
so y and z change sign.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntFlag
from functools import partial
from typing import Any, NamedTuple

from mav_nmpc.autopilots.autopilot import Autopilot, Inspector, Listener, turn_imu_rows
from mav_nmpc.autopilots.rosflight_setup import PARAMETERS, Setup
from mav_nmpc.common.signals import Authority, Command, SeenPose

MODE_PASS_THROUGH = 0
MODE_ANGLE = 2
THROTTLE, ROLL, PITCH, YAW_RATE = 2, 3, 4, 5  # places in `u`, and bits of `ignore`


class Override(IntFlag):
    """The bits of `rc_override`."""

    ATTITUDE_SWITCH = 0x01
    THROTTLE_SWITCH = 0x02
    ROLL_STICK = 0x04
    PITCH_STICK = 0x08
    YAW_STICK = 0x10
    THROTTLE_STICK = 0x20
    ROLL_INACTIVE = 0x40
    PITCH_INACTIVE = 0x80
    YAW_INACTIVE = 0x100
    THROTTLE_INACTIVE = 0x200


_COMMAND = ("rosflight_msgs/Command", "command")
_STATUS = ("rosflight_msgs/Status", "status")
ASKING_PERIOD_S = 2.0  # Parameters are read again this often, while they may change or be missing.
_TAKEN_BY_PILOT = 0x1F  # These are both switches, and the roll, pitch and yaw sticks.
_INACTIVE = 0x3C0  # These are the four axes on which no command of ours is in force.
_THROTTLE_BITS = int(Override.THROTTLE_STICK | Override.THROTTLE_INACTIVE)


class WireCommand(NamedTuple):
    """The fields of rosflight_msgs/Command."""

    mode: int
    ignore: int
    u: Sequence[float]


class WireStatus(NamedTuple):
    """The fields of rosflight_msgs/Status that we read."""

    armed: bool
    failsafe: bool
    rc_override: int
    offboard: bool
    error_code: int = 0


class ParamRequest(NamedTuple):
    """The request of rosflight_msgs/ParamGet."""

    name: str


class Rosflight(Autopilot):
    """Talks to ROSflight, which gives every axis to the sticks after 100 ms with no command."""

    def source_of(self, topic: str) -> str:
        return self._topics.resolve(topic)

    def listen(self, listener: Listener) -> None:
        subscribe, subscribe_imu = self._topics.subscribe, self._topics.subscribe_imu
        subscribe_imu("imu/data", lambda rows: listener.on_imu_rows(turn_imu_rows(rows)))
        subscribe(*_STATUS, lambda got, at_s: listener.on_status(decode_status(got), at_s))

    def inspect(self, inspector: Inspector, thrust_exponent: float) -> None:
        setup, ask = Setup(), self._topics.client("rosflight_msgs/ParamGet", "param_get")
        asked_s, asked_armed = -math.inf, False

        def on_parameter(name: str, response: Any) -> None:
            if response.exists:
                setup.take_parameter(name, response.value)

        def on_status(status: WireStatus, now_s: float) -> None:
            nonlocal asked_s, asked_armed
            is_due = now_s - asked_s > ASKING_PERIOD_S and not (status.armed and setup.is_settled)
            if is_due or status.armed != asked_armed:  # One may be set just before arming.
                asked_s, asked_armed = now_s, status.armed
                for name in PARAMETERS:
                    ask(ParamRequest(name), partial(on_parameter, name))
            setup.take_error_code(status.error_code, now_s)
            inspector.on_findings(list(setup.findings(now_s, thrust_exponent)))

        def on_channels(message: Any, now_s: float) -> None:
            setup.take_channels(message.values, now_s)
            inspector.on_throttle_stick(setup.throttle_stick, now_s)

        self._topics.subscribe(*_STATUS, on_status)
        self._topics.subscribe("rosflight_msgs/RCRaw", "rc_raw", on_channels, newest=True)

    def sender(self) -> Callable[[Command, float], bool]:
        publish = self._topics.publisher(*_COMMAND)
        return lambda command, now_s: publish(encode_command(command))

    def send_mocap(self, pose: SeenPose, now_s: float) -> None:
        """ROSflight has no mode that holds a position."""

    def overhear(self, on_throttle: Callable[[float, float], None]) -> None:
        """From now on, hands over each throttle that a controller sends, and its time."""
        self._topics.subscribe(
            *_COMMAND, lambda got, at_s: on_throttle(float(got.u[THROTTLE]), at_s)
        )


def encode_command(command: Command) -> WireCommand:
    u = [0.0] * 10
    if command.cut:  # This asks for no thrust and no torque.
        return WireCommand(MODE_PASS_THROUGH, 0, u)
    u[THROTTLE] = command.throttle
    u[ROLL], u[PITCH], u[YAW_RATE] = command.roll, -command.pitch, -command.yaw_rate
    return WireCommand(MODE_ANGLE, 0, u)


def decode_command(u: Sequence[float]) -> Command:
    """The four axes of a command in our frame. They are angles only in `MODE_ANGLE`."""
    return Command(float(u[THROTTLE]), float(u[ROLL]), -float(u[PITCH]), -float(u[YAW_RATE]))


def decode_status(status: WireStatus) -> Authority:
    rc_override = status.rc_override
    return Authority(
        armed=status.armed,
        failsafe=status.failsafe,
        overridden=bool(rc_override & _TAKEN_BY_PILOT),
        # After a timeout the stick is still compared with the last command, which means nothing.
        throttle_limited=rc_override & _THROTTLE_BITS == Override.THROTTLE_STICK,
        offboard=not rc_override & _INACTIVE,
    )
