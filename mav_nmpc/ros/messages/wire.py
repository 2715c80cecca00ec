"""Reads the fast topics straight from their CDR bytes, at a small part of rclpy's cost."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from struct import Struct, unpack_from

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import ImuRow, MocapSample, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.ros.messages.cdr import read_text
from mav_nmpc.world.sweep import TIME_FIELDS, times_after_stamp

_START = 4  # of the data, after the encapsulation; alignment counts from here
_TYPES = {5: "i4", 6: "u4", 7: "f4", 8: "f8"}  # by the datatype of a sensor_msgs/PointField


def read_pose(data: bytes) -> MocapSample:
    """geometry_msgs/PoseStamped"""
    order, stamp_s, frame, end = _header(data)
    x, y, z, qx, qy, qz, qw = unpack_from(f"{order}7d", data, _aligned(end, 8))
    return MocapSample(stamp_s, (x, y, z), (qw, qx, qy, qz), None, frame)


def read_odometry(data: bytes) -> MocapSample:
    """nav_msgs/Odometry"""
    order, stamp_s, frame, end = _header(data)
    _, end = read_text(data, order, end)
    x, y, z, qx, qy, qz, qw, vx, vy, vz = unpack_from(f"{order}7d288x3d", data, _aligned(end, 8))
    return MocapSample(stamp_s, (x, y, z), (qw, qx, qy, qz), (vx, vy, vz), frame)


def read_imu_row(data: bytes, time_s: float) -> ImuRow:
    """sensor_msgs/Imu, in the sender's frame."""
    x, y, z, w, variance, p, q, r, ax, ay, az = _imu_reader(data[1], data[12:16])(data)
    # A variance of -1 says that there is no orientation, and so does one never filled in.
    if not (variance >= 0 and (x or y or z)):
        w = x = y = z = 0.0
    return (time_s, ax, ay, az, p, q, r, w, x, y, z)


@lru_cache(maxsize=8)
def _imu_reader(encapsulation: int, frame_length: bytes) -> Callable[[bytes], tuple[float, ...]]:
    """Only the byte order and the length of the frame's name move the numbers."""
    order = "<" if encapsulation & 1 else ">"
    (length,) = unpack_from(f"{order}I", frame_length)
    return Struct(f"{order}{_aligned(16 + length, 8)}x5d64x3d72x3d").unpack_from


def read_cloud(data: bytes) -> Scan:
    """sensor_msgs/PointCloud2, with its NaNs. The points are not copied, where that can be."""
    order, stamp_s, frame, end = _header(data)
    height, width, count = unpack_from(f"{order}3I", data, end := _aligned(end, 4))
    fields, end = {}, end + 12
    for _ in range(count):
        name, end = read_text(data, order, end)
        offset, kind = unpack_from(f"{order}IB", data, end := _aligned(end, 4))
        if kind in _TYPES:
            fields[name] = (offset, _TYPES[kind])
        end += 12
    is_big_endian, point_step, row_step, size = unpack_from(f"{order}?3x3I", data, end)
    if not height * width:
        return Scan(np.empty((0, 3)), frame, stamp_s)
    if missing := [axis for axis in "xyz" if "f" not in fields.get(axis, (0, ""))[1]]:
        raise InputError(f"the cloud has no float field {missing[0]}")
    if point_step < 12 or size < height * width * point_step:
        raise InputError(
            f"the cloud has {size} bytes, which is not {height} rows of {width} points of "
            f"{point_step} bytes"
        )
    body = memoryview(data)[end + 16 :][:size]
    shape = (height, width)
    strides = (row_step, point_step)

    def field(name: str) -> Array:
        offset, kind = fields[name]
        return np.ndarray(shape, f"{'>' if is_big_endian else '<'}{kind}", body, offset, strides)

    x, y, z = map(field, "xyz")
    x_at, y_at, z_at = (fields[axis][0] for axis in "xyz")
    if x.dtype == y.dtype == z.dtype and y_at - x_at == z_at - y_at:
        points = np.ndarray((*shape, 3), x.dtype, body, x_at, (*strides, y_at - x_at))
    else:
        points = np.stack([x, y, z], axis=-1)
    timed = next((name for name in TIME_FIELDS if name in fields), None)
    times_s = times_after_stamp(field(timed), stamp_s) if timed else None
    return Scan(points.reshape(-1, 3), frame, stamp_s, times_s)


def read_transforms(data: bytes) -> Iterator[tuple[str, MocapSample]]:
    """tf2_msgs/TFMessage: each child frame, and its pose in its parent."""
    (count,), end = unpack_from(f"{_order(data)}I", data, _START), _START + 4
    for _ in range(count):
        order, stamp_s, parent, end = _header(data, end)
        child, end = read_text(data, order, end)
        x, y, z, qx, qy, qz, qw = unpack_from(f"{order}7d", data, end := _aligned(end, 8))
        yield child, MocapSample(stamp_s, (x, y, z), (qw, qx, qy, qz), None, parent)
        end += 7 * 8


def _order(data: bytes) -> str:
    return "<" if data[1] & 1 else ">"


def _header(data: bytes, start: int = _START) -> tuple[str, float, str, int]:
    order = _order(data)
    seconds, nanoseconds = unpack_from(f"{order}iI", data, start)
    return order, seconds + nanoseconds * 1e-9, *read_text(data, order, start + 8)


def _aligned(offset: int, size: int) -> int:
    return offset + (_START - offset) % size
