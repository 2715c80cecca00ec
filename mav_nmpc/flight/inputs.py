"""All that a controller is given, as values that can be recorded and given to it again.

Each `time_s` is on the controller's clock. Frames and units are those of `common/signals.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mav_nmpc.common.requests import Request
from mav_nmpc.common.signals import Authority, Finding, ImuRow, ImuSample, MocapSample, SharedPlan
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.obstacles.detection import Detection


class Start(NamedTuple):
    """How the controller was made. It is the first input of a recorded flight."""

    config: Config
    name: str = ""
    airborne: bool = False
    realtime: bool = False
    time_s: float = 0.0


class Tick(NamedTuple):
    """A call of `Controller.step`."""

    time_s: float


class Mocap(NamedTuple):
    """A pose as it arrived, or odometry if the sample has a velocity."""

    time_s: float
    sample: MocapSample


class Imu(NamedTuple):
    """An IMU sample as it is read from a bag."""

    time_s: float
    sample: ImuSample


class ImuBatch(NamedTuple):
    """IMU samples as the controller was given them. A bag holds each as a message of its own."""

    time_s: float  # of the last
    rows: Sequence[ImuRow]


class Status(NamedTuple):
    """The autopilot's status."""

    time_s: float
    authority: Authority


class Findings(NamedTuple):
    """All that is wrong with the autopilot's set-up. The controller does not date it."""

    findings: tuple[Finding, ...]
    time_s: float = math.nan


class ThrottleStick(NamedTuple):
    """The stick's position, or None if it does not limit our throttle."""

    time_s: float
    position: float | None


class ThrustConstant(NamedTuple):
    """An estimate from the thrust estimator."""

    time_s: float
    constant_m_s2: float
    variance: float


class GivenOrder(NamedTuple):
    """An order, with the options of `OrderDesk.set_goal`. It `is_awaited` if it came by `give`."""

    time_s: float
    request: Request
    is_awaited: bool = False
    keep_height: bool = False
    deliberate: bool = False


class Cancellation(NamedTuple):
    """The order that was awaited is cancelled. The controller does not date it."""

    time_s: float = math.nan


class Settings(NamedTuple):
    """All settings, after a change in flight."""

    time_s: float
    config: Config


class ShutDown(NamedTuple):
    """The node was told to stop."""

    time_s: float


class TrackedPose(NamedTuple):
    """The pose of an obstacle that has a `pose_topic`."""

    time_s: float
    name: str
    sample: MocapSample


class DetectedObstacle(NamedTuple):
    """An obstacle from a perception node. With no `detection`, it is removed."""

    time_s: float
    name: str
    detection: Detection | None
    frame: str = ""
    age_s: float = 0.0


class Cloud(NamedTuple):
    """A point cloud has arrived. Its points are left out, because they would fill the disk."""

    time_s: float
    frame: str


class PeerPlan(NamedTuple):
    """The plan of another vehicle of the fleet."""

    time_s: float
    plan: SharedPlan
    age_s: float = 0.0


class PeerIntent(NamedTuple):
    """The intent of another vehicle of the fleet."""

    time_s: float
    intent: Intent


Input = (
    Start
    | Tick
    | Mocap
    | Imu
    | ImuBatch
    | Status
    | Findings
    | ThrottleStick
    | ThrustConstant
    | GivenOrder
    | Cancellation
    | Settings
    | ShutDown
    | TrackedPose
    | DetectedObstacle
    | Cloud
    | PeerPlan
    | PeerIntent
    | Sent
)
"""A `Sent` command counts too, because the estimator must be told what really flew."""
