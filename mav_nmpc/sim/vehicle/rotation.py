"""Quaternions (w, x, y, z) on plain floats, which beat numpy for one vehicle at a time."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.vectors import Array, Quaternion, Vector3


def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    cr, sr = math.cos(roll / 2), math.sin(roll / 2)
    cp, sp = math.cos(pitch / 2), math.sin(pitch / 2)
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def to_euler(orientation: Quaternion) -> Vector3:
    w, x, y, z = orientation
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def multiply(first: Quaternion, second: Quaternion) -> Quaternion:
    a, b, c, d = first
    w, x, y, z = second
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def turned(orientation: Quaternion, x: float, y: float, z: float) -> Quaternion:
    """After a small rotation about the body's axes."""
    w = 1 / math.sqrt(1 + (x * x + y * y + z * z) / 4)
    return multiply(orientation, (w, w * x / 2, w * y / 2, w * z / 2))


def to_world(orientation: Quaternion, vx: float, vy: float, vz: float) -> Vector3:
    w, x, y, z = orientation
    return to_body((-w, x, y, z), vx, vy, vz)


def to_body(orientation: Quaternion, vx: float, vy: float, vz: float) -> Vector3:
    w, x, y, z = orientation
    tx, ty, tz = 2 * (z * vy - y * vz), 2 * (x * vz - z * vx), 2 * (y * vx - x * vy)
    return (
        vx + w * tx + z * ty - y * tz,
        vy + w * ty + x * tz - z * tx,
        vz + w * tz + y * tx - x * ty,
    )


def to_matrix(orientation: Iterable[float]) -> Array:
    w, x, y, z = orientation
    return np.asarray(Rotation.from_quat((x, y, z, w)).as_matrix())
