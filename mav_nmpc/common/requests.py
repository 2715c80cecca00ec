"""An order that somebody waits for, and how it goes: the same in lockstep and over ROS."""

import math
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.rotation import from_angles
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import UNKNOWN, Quaternion, Vector3

KEEP_HEADING = (0.0, 0.0, 0.0, 0.0)
MAX_YAW_RAD = 7.0
"""A larger value was probably meant in degrees. Parameter files have the same limit."""


class OrderKind(str, Enum):
    """The orders that can be waited for."""

    TAKEOFF = "takeoff"
    LAND = "land"
    HOLD = "hold"
    GOAL = "goal"
    FOLLOW = "follow"


class Request(NamedTuple):
    """One order. A trajectory with no `start_s` begins once the vehicle has flown to its start."""

    kind: OrderKind
    position: Vector3 = UNKNOWN
    orientation: Quaternion = KEEP_HEADING
    trajectory: Trajectory | None = None
    start_s: float | None = None
    frame: str = ""


class OrderStatus(NamedTuple):
    """How far an order has come. Its message is the answer to it, and then its result."""

    message: str
    done: bool = False
    success: bool = False
    distance_m: float = 0.0  # to the goal
    progress: float = 0.0  # share of a trajectory's time
    error_m: float = 0.0  # RMS from a trajectory, detours aside


class VehicleState(NamedTuple):
    """What a script can know of its vehicle. The time is the controller's."""

    time_s: float
    mode: str
    airborne: bool
    position: Vector3


def facing(yaw: float | None, name: str) -> Quaternion:
    """A goal's orientation. `name` is what the user calls the yaw."""
    if yaw is None:
        return KEEP_HEADING
    if not abs(yaw) <= MAX_YAW_RAD:
        raise InputError(
            f"{name} is {yaw:g}, expected radians, from {-MAX_YAW_RAD:g} to {MAX_YAW_RAD:g}; "
            f"{yaw:g} degrees are {math.radians(yaw):.2f} rad"
        )
    return from_angles(0.0, 0.0, yaw)
