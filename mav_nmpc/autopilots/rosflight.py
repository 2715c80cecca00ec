"""ROSflight 2, through the topics of `rosflight_io`.

Its body frame is forward, right, down. That is our forward, left, up turned half round x,
so y and z change sign.
"""

from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import NamedTuple

from mav_nmpc.autopilots.autopilot import Autopilot, Listener
from mav_nmpc.common.signals import Authority, Command, ImuSample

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
_TAKEN_BY_PILOT = 0x1F  # These are both switches, and the roll, pitch and yaw sticks.
_INACTIVE = 0x3C0  # These are the four axes on which no command of ours is in force.
_THROTTLE_BITS = int(Override.THROTTLE_STICK | Override.THROTTLE_INACTIVE)


class WireCommand(NamedTuple):
    """The fields of rosflight_msgs/Command."""

    mode: int
    ignore: int
    u: Sequence[float]


class WireStatus(NamedTuple):
    """The fields of rosflight_msgs/Status that say who flies."""

    armed: bool
    failsafe: bool
    rc_override: int
    offboard: bool


class Rosflight(Autopilot):
    """Talks to ROSflight, which gives every axis to the sticks after 100 ms with no command."""

    def listen(self, listener: Listener) -> None:
        subscribe, subscribe_imu = self._topics.subscribe, self._topics.subscribe_imu
        subscribe_imu("imu/data", lambda imu, at_s: listener.on_imu(turn_imu(imu), at_s))
        subscribe(*_STATUS, lambda got, at_s: listener.on_status(decode_status(got), at_s))

    def sender(self) -> Callable[[Command], bool]:
        publish = self._topics.publisher(*_COMMAND)
        return lambda command: publish(encode_command(command))

    def overhear(self, on_throttle: Callable[[float, float], None]) -> None:
        self._topics.subscribe(
            *_COMMAND, lambda got, at_s: on_throttle(float(got.u[THROTTLE]), at_s)
        )


def encode_command(command: Command) -> WireCommand:
    u = [0.0] * 10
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
        overridden=status.failsafe or bool(rc_override & _TAKEN_BY_PILOT),
        # After a timeout the stick is still compared with the last command, which means nothing.
        throttle_limited=rc_override & _THROTTLE_BITS == Override.THROTTLE_STICK,
        offboard=not rc_override & _INACTIVE,
    )


def turn_imu(sample: ImuSample) -> ImuSample:
    """Converts between ROSflight's frame and ours, in either direction."""
    (ax, ay, az), (p, q, r) = sample
    return ImuSample((ax, -ay, -az), (p, -q, -r))
