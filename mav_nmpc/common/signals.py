"""What passes between a vehicle and its controller, with no ROS in it.

The world is right-handed with z up; the body is forward, left, up. A `stamp_s` is the sender's
clock, which may be wrong. Quaternions are (w, x, y, z), body to world.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from mav_nmpc.common.vectors import Array, Quaternion, Vector3

GRAVITY_M_S2 = 9.81
SUPERVISION_S = 0.05
"""The sensors are judged, the modes run and the guard watches this often, at any `control.rate`."""
CONTROLLER_FAILED = "controller failed"  # This fault stands while the fallback has the vehicle.
STATUS_TIMEOUT_S = 0.5  # An autopilot sends several statuses in this time.
STALL_S = 0.5
"""With no control step for longer, a plan is too old to fly, and an estimate too old to go on."""


class MocapSample(NamedTuple):
    """An odometry or pose message, unchecked."""

    stamp_s: float
    position: Vector3
    orientation: Quaternion
    velocity: Vector3 | None = None  # in `mocap.twist_frame`; None from a pose
    frame: str = ""


class SeenPose(NamedTuple):
    """The estimated pose, while it rests on mocap that is believed. `jumps` counts its leaps."""

    position: Vector3
    orientation: Quaternion
    jumps: int


class ImuSample(NamedTuple):
    """One measurement of the accelerometer and the gyro, in m/s² and rad/s.

    `orientation` is the autopilot's own estimate, if it gives one. Its heading means nothing.
    """

    specific_force_body: Vector3  # (0, 0, +g) at rest
    angular_velocity_body: Vector3
    orientation: Quaternion | None = None

    def row(self, time_s: float) -> "ImuRow":
        force, rate, orientation = self
        return (time_s, *force, *rate, *(orientation or NO_ORIENTATION))

    @staticmethod
    def of(row: "ImuRow") -> "ImuSample":
        _, ax, ay, az, p, q, r, w, x, y, z = row
        return ImuSample((ax, ay, az), (p, q, r), (w, x, y, z) if w or x or y or z else None)


ImuRow = tuple[float, ...]
"""An `ImuSample` as it travels in a batch: its time of arrival, and then its ten numbers."""
NO_ORIENTATION = (0.0, 0.0, 0.0, 0.0)


class Scan(NamedTuple):
    """A point cloud, unchecked. Its points are n x 3, or anything that becomes so as an array.

    A sensor that sweeps may tell when it took each point, as `times_s` after the stamp.
    """

    points: ArrayLike
    frame: str = ""
    stamp_s: float = 0.0
    times_s: Array | None = None


class Mounting(NamedTuple):
    """Where a sensor's frame is on the vehicle."""

    frame: str
    position: Vector3
    orientation: Quaternion


class Authority(NamedTuple):
    """Who flies the vehicle, by the flight controller's last status."""

    armed: bool = False
    overridden: bool = False  # a switch or a stick has taken an axis
    throttle_limited: bool = False  # the throttle stick is below our throttle, and wins
    offboard: bool = False  # our commands arrive on every axis
    stale: bool = False  # no newer status has come for STATUS_TIMEOUT_S
    failsafe: bool = False  # the radio is lost, if only for one frame
    in_air: bool = False  # it says that it flies, if it can tell
    notice: str = ""  # why it cannot be handed to us, if the pilot should know

    @property
    def ours(self) -> bool:
        is_taken = self.overridden or self.throttle_limited or self.failsafe
        return self.armed and self.offboard and not is_taken


class Finding(NamedTuple):
    """A named fault in the vehicle's set-up, with its remedy. One that `grounds` cannot fly."""

    name: str
    message: str
    grounds: bool = False
    in_flight: bool = False  # it is told in the air too, and not only after the landing


class Command(NamedTuple):
    """ZYX angles of the body at its present heading. The default is idle.

    With `cut`, the autopilot's attitude loop stops too, so that every motor idles.
    """

    throttle: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw_rate: float = 0.0  # about the body's z
    cut: bool = False


class Answer(NamedTuple):
    """The reply to an order, with a message for the user who gave it."""

    accepted: bool
    message: str


@dataclass(frozen=True)
class Trajectory:
    """A reference through n points. Times count from its start, and vectors are n x 3."""

    times_s: Array
    positions: Array
    velocities: Array | None = None
    accelerations: Array | None = None
    headings: Array | None = None

    def picked(self, rows: NDArray[Any]) -> "Trajectory":
        """With these of its points, given as indices or as a mask."""
        times_s, positions, *rest = vars(self).values()
        parts = (None if part is None else part[rows] for part in rest)
        return Trajectory(times_s[rows], positions[rows], *parts)


@dataclass(frozen=True)
class SharedPlan:
    """Where one vehicle of a fleet means to be, every `dt_s` from when it was made."""

    vehicle: str
    radius_m: float
    dt_s: float
    positions: Array
    cooperates: bool = False  # it keeps to its side of each separating plane
