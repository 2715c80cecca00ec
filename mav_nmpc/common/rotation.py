"""Quaternions (w, x, y, z) and the model's angles, on plain floats: they run for every sample."""

import math
from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.vectors import Array, Quaternion, Vector2, Vector3

LEVEL: Quaternion = (1.0, 0.0, 0.0, 0.0)


def normalised(q: Quaternion) -> Quaternion | None:
    """None unless it is near enough to unit length to be meant as a rotation."""
    norm = math.hypot(*q)
    if not 0.5 < norm < 2.0:
        return None
    return (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm)


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    (w, x, y, z), (s, i, j, k) = a, b
    return (
        w * s - x * i - y * j - z * k,
        w * i + x * s + y * k - z * j,
        w * j - x * k + y * s + z * i,
        w * k + x * j - y * i + z * s,
    )


def inverse(q: Quaternion) -> Quaternion:
    return (q[0], -q[1], -q[2], -q[3])


def rotate(q: Quaternion, v: Vector3) -> Vector3:
    (w, x, y, z), (a, b, c) = q, v
    i, j, k = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return (a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i)


def transformed(matrix: Sequence[float], v: Sequence[float]) -> Vector3:
    """The product of a 3 x 3 matrix, given row by row, and a vector."""
    (a, b, c, d, e, f, g, h, i), (x, y, z) = matrix, v
    return (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z)


def turned(q: Quaternion, rate_body: Vector3, duration_s: float) -> Quaternion:
    rate = math.hypot(*rate_body)
    if rate == 0.0:
        return q
    half = rate * duration_s / 2
    share = math.sin(half) / rate
    x, y, z = rate_body
    return product(q, (math.cos(half), share * x, share * y, share * z))


def angle_between(a: Quaternion, b: Quaternion) -> float:
    return 2 * math.acos(min(abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]), 1.0))


def heading_of(q: Quaternion) -> float:
    w, x, y, z = q
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def heading_matrix(heading: float) -> Array:
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def thrust_axis(q: Quaternion) -> Vector3:
    w, x, y, z = q
    return (2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y))


def up_in_body(q: Quaternion) -> Vector3:
    w, x, y, z = q
    return (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y))


def angles_of_up(up: Vector3) -> Vector2:
    """The roll and pitch of a body in whose frame "up" has this direction."""
    return (math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2])))


def matrix_entries(q: Quaternion) -> tuple[float, ...]:
    """The rotation matrix, row by row."""
    w, x, y, z = q
    first = (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y))
    second = (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x))
    return first + second + up_in_body(q)


def angles_of_matrix(matrix: Array) -> Vector3:
    """Roll, pitch and yaw. In gimbal lock, roll and yaw turn about one axis, and the roll is 0."""
    (a, b, _), (d, e, _), up = matrix.tolist()
    if math.hypot(a, d) < 1e-9:
        return (0.0, math.copysign(math.pi / 2, -up[0]), math.atan2(-b, e))
    return (*angles_of_up(up), math.atan2(d, a))


def mean(rotations: Sequence[Quaternion]) -> Quaternion:
    """For rotations that are near each other."""
    a, b, c, d = first = rotations[0]
    for w, x, y, z in rotations[1:]:
        sign = math.copysign(1.0, w * first[0] + x * first[1] + y * first[2] + z * first[3])
        a, b, c, d = a + sign * w, b + sign * x, c + sign * y, d + sign * z
    size = math.hypot(a, b, c, d)
    return (a / size, b / size, c / size, d / size)


def axis_of_tilt(tilt: Vector2) -> Vector3:
    roll, pitch = tilt
    return (math.sin(pitch) * math.cos(roll), -math.sin(roll), math.cos(pitch) * math.cos(roll))


def tilt_of_axis(axis: Vector3, heading: float = 0.0) -> Vector2:
    """The roll and pitch that point the thrust along `axis`, in a frame with this heading."""
    cos, sin = math.cos(heading), math.sin(heading)
    forward, left = cos * axis[0] + sin * axis[1], cos * axis[1] - sin * axis[0]
    return (math.atan2(-left, math.hypot(forward, axis[2])), math.atan2(forward, axis[2]))


def tilt_of(q: Quaternion) -> Vector2:
    """Roll and pitch in the model's frame, which has no yaw."""
    x, y, z = thrust_axis(q)
    return (math.atan2(-y, math.hypot(x, z)), math.atan2(x, z))


def from_angles(roll: float, pitch: float, heading: float) -> Quaternion:
    about_z = (math.cos(heading / 2), 0.0, 0.0, math.sin(heading / 2))
    about_y = (math.cos(pitch / 2), 0.0, math.sin(pitch / 2), 0.0)
    return product(product(about_z, about_y), (math.cos(roll / 2), math.sin(roll / 2), 0.0, 0.0))
