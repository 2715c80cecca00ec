"""ROSflight's numbers: its forward-right-down frame and its override bits. No ROS in here.

Forward-right-down is our forward-left-up turned half round x, so y and z change sign.
"""

from collections.abc import Sequence
from enum import IntFlag
from typing import NamedTuple

from mav_nmpc.signals import Authority, Command, ImuSample
from mav_nmpc.vectors import Vector3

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


_TAKEN_BY_PILOT = 0x1F
_INACTIVE = 0x3C0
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


def encode_command(command: Command) -> WireCommand:
    u = [0.0] * 10
    u[THROTTLE] = command.throttle
    u[ROLL], u[PITCH], u[YAW_RATE] = command.roll, -command.pitch, -command.yaw_rate
    return WireCommand(MODE_ANGLE, 0, u)


def decode_command(u: Sequence[float]) -> Command:
    """The four axes of a command in our frame. They are angles only in `MODE_ANGLE`."""
    return Command(float(u[THROTTLE]), float(u[ROLL]), -float(u[PITCH]), -float(u[YAW_RATE]))


def decode_status(armed: bool, failsafe: bool, rc_override: int) -> Authority:
    return Authority(
        armed=armed,
        overridden=failsafe or bool(rc_override & _TAKEN_BY_PILOT),
        # After a timeout the stick is still compared with the last command, which means nothing.
        throttle_limited=rc_override & _THROTTLE_BITS == Override.THROTTLE_STICK,
        offboard=not rc_override & _INACTIVE,
    )


def decode_imu(acceleration_frd: Vector3, angular_velocity_frd: Vector3) -> ImuSample:
    return ImuSample(_turned(acceleration_frd), _turned(angular_velocity_frd))


def encode_imu(sample: ImuSample) -> tuple[Vector3, Vector3]:
    """`linear_acceleration` and `angular_velocity` as `imu/data` carries them."""
    return _turned(sample.specific_force_body), _turned(sample.angular_velocity_body)


def _turned(vector: Vector3) -> Vector3:
    return (vector[0], -vector[1], -vector[2])
