"""Between ROS messages and the core's signals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion as QuaternionMessage

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.rotation import from_angles
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import UNKNOWN, Array, Quaternion, Vector3
from mav_nmpc.ros.messages.cdr import time_of


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def stamp_of(stamp_s: float) -> Time:
    sec, nanosec = time_of(stamp_s)
    return Time(sec=sec, nanosec=nanosec)


def xyz(vector: Any) -> Vector3:
    return (vector.x, vector.y, vector.z)


def wxyz(rotation: Any) -> Quaternion:
    return (rotation.w, rotation.x, rotation.y, rotation.z)


def set_xyz(vector: Any, values: Sequence[float] | Array | None) -> None:
    """Converts each value, because rclpy aborts the process on an int in a float field."""
    vector.x, vector.y, vector.z = map(float, UNKNOWN if values is None else values)


def set_wxyz(rotation: QuaternionMessage, values: Sequence[float]) -> None:
    rotation.w, rotation.x, rotation.y, rotation.z = map(float, values)


def rpy_of(orientation: Quaternion) -> Vector3:
    """Roll, pitch and yaw of a quaternion of any norm. All zeros means no rotation."""
    w, x, y, z = orientation
    sine = 2 * (w * y - z * x) / (w * w + x * x + y * y + z * z or 1.0)
    if abs(sine) > 1 - 1e-12:  # In gimbal lock, roll and yaw turn about the same axis.
        yaw = math.remainder(2 * math.atan2(z, w), math.tau)
        return (0.0, math.copysign(math.pi / 2, sine), yaw)
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(sine),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def quaternion_of(rpy: Vector3) -> Quaternion:
    return from_angles(*rpy)


def trajectory_from(message: Any) -> Trajectory:
    """Converts the first joint of a trajectory_msgs/MultiDOFJointTrajectory."""
    points = message.points
    if not points or not all(point.transforms for point in points):
        raise InputError("a trajectory needs one point or more, each with a transform")

    def linear(name: str) -> Array | None:
        twists = [getattr(point, name) for point in points]
        return np.array([xyz(twist[0].linear) for twist in twists]) if all(twists) else None

    rotations = [wxyz(point.transforms[0].rotation) for point in points]
    return Trajectory(
        times_s=np.array([seconds(point.time_from_start) for point in points]),
        positions=np.array([xyz(point.transforms[0].translation) for point in points]),
        velocities=linear("velocities"),
        accelerations=linear("accelerations"),
        headings=np.array([rpy_of(q)[2] for q in rotations]) if all(map(any, rotations)) else None,
    )
