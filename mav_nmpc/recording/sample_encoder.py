"""Writes the samples of the fast topics straight as CDR bytes, which spares their objects."""

from functools import lru_cache
from struct import Struct

from mav_nmpc.autopilots.autopilot import turn_imu_rows
from mav_nmpc.common.signals import ImuRow, MocapSample

IMU_FRAME = "imu_forward_right_down"
LATEST_STAMP_S = 2**31 - 1  # A stamp's seconds are an int32.
_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_NOT_MEASURED = -1.0  # With this as its first covariance, an Imu has no orientation.
# Each `x` is a byte of zero: here the covariances, and the angular velocity of an odometry.
_IMU, _POSE, _ODOMETRY = "5d64x3d72x3d72x", "7d", "7d288x3d312x"


def imu_bytes(row: ImuRow, stamp_ns: int) -> bytes:
    """sensor_msgs/Imu. With any autopilot it is in ROSflight's frame, as its topic implies."""
    _, ax, ay, az, p, q, r, w, x, y, z = turn_imu_rows([row])[0]
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    packer, names = _layout(_IMU, IMU_FRAME)
    turn = (x, y, z, w, 0.0) if w or x or y or z else (0.0, 0.0, 0.0, 1.0, _NOT_MEASURED)
    return packer.pack(_LITTLE_ENDIAN, seconds, nanoseconds, names, *turn, p, q, r, ax, ay, az)


def mocap_bytes(sample: MocapSample) -> bytes:
    """nav_msgs/Odometry if the sample has a velocity, and else geometry_msgs/PoseStamped."""
    _, position, (w, x, y, z), velocity, frame = sample
    packer, names = _layout(_POSE, frame) if velocity is None else _layout(_ODOMETRY, frame, "")
    stamp = divmod(stamp_ns_of(sample), 10**9)
    return packer.pack(_LITTLE_ENDIAN, *stamp, names, *position, x, y, z, w, *(velocity or ()))


def stamp_ns_of(sample: MocapSample) -> int:
    """A sender's stamp may be anything. The exact one is in the next control step."""
    return round(sample.stamp_s * 1e9) if abs(sample.stamp_s) < LATEST_STAMP_S else 0


@lru_cache(maxsize=16)
def _layout(numbers: str, *frames: str) -> tuple[Struct, bytes]:
    """For a stamp, the names of some frames, and these numbers. The names come ready to pack."""
    names = b""
    for frame in frames:
        text = frame.encode() + b"\0"
        names += bytes(-len(names) % 4) + len(text).to_bytes(4, "little") + text
    names += bytes(-len(names) % 8)
    return Struct(f"<4siI{len(names)}s{numbers}"), names
