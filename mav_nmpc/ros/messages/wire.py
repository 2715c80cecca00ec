"""Reads the fast topics straight from their CDR bytes, at a small part of rclpy's cost."""

from struct import unpack_from

from mav_nmpc.common.signals import ImuSample, MocapSample

_START = 4  # of the data, after the encapsulation; alignment counts from here


def read_pose(data: bytes) -> MocapSample:
    """geometry_msgs/PoseStamped"""
    order, stamp_s, frame, end = _header(data)
    x, y, z, qx, qy, qz, qw = unpack_from(f"{order}7d", data, _aligned(end, 8))
    return MocapSample(stamp_s, (x, y, z), (qw, qx, qy, qz), None, frame)


def read_odometry(data: bytes) -> MocapSample:
    """nav_msgs/Odometry"""
    order, stamp_s, frame, end = _header(data)
    _, end = _string(data, order, end)
    x, y, z, qx, qy, qz, qw, vx, vy, vz = unpack_from(f"{order}7d288x3d", data, _aligned(end, 8))
    return MocapSample(stamp_s, (x, y, z), (qw, qx, qy, qz), (vx, vy, vz), frame)


def read_imu(data: bytes) -> ImuSample:
    """sensor_msgs/Imu, in the sender's frame."""
    order, _, _, end = _header(data)
    x, y, z, w, variance, *rest = unpack_from(f"{order}5d64x3d72x3d", data, _aligned(end, 8))
    gx, gy, gz, ax, ay, az = rest
    # A variance of -1 says that there is no orientation, and so does one that was never filled in.
    has_orientation = variance >= 0 and (x or y or z)
    return ImuSample((ax, ay, az), (gx, gy, gz), (w, x, y, z) if has_orientation else None)


def _header(data: bytes) -> tuple[str, float, str, int]:
    order = "<" if data[1] & 1 else ">"
    seconds, nanoseconds = unpack_from(f"{order}iI", data, _START)
    return order, seconds + nanoseconds * 1e-9, *_string(data, order, _START + 8)


def _string(data: bytes, order: str, offset: int) -> tuple[str, int]:
    start = _aligned(offset, 4) + 4
    (length,) = unpack_from(f"{order}I", data, start - 4)
    return data[start : start + length - 1].decode(errors="replace"), start + length


def _aligned(offset: int, size: int) -> int:
    return offset + (_START - offset) % size
