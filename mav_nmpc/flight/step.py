"""What a control step tells the outside."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common.requests import VehicleState
from mav_nmpc.common.signals import MocapSample, SeenPose, SharedPlan
from mav_nmpc.common.vectors import UNKNOWN, Quaternion, Vector2, Vector3
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.values import Health
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.planning.deviation import Tracking
from mav_nmpc.solver.plan import Plan


class Mode(str, Enum):
    """The modes that users see. Each stands for one or more states of `modes.py`."""

    WAITING = "waiting"
    DISARMED = "disarmed"
    IDLE = "idle"
    TAKING_OFF = "taking_off"
    HOLDING = "holding"
    FLYING = "flying"
    TRACKING = "tracking"
    LANDING = "landing"
    BLIND_DESCENT = "blind_descent"
    OVERRIDDEN = "overridden"


class Handover(NamedTuple):
    """All that the fallback is told of a vehicle that flies, should the next control step fail."""

    hover_throttle: float
    is_mocap_sound: bool


class Bounds(NamedTuple):
    """The limits under which a plan was made. The vehicle may allow less than the settings do."""

    least_thrust_m_s2: float
    most_thrust_m_s2: float
    tilt_rad: float
    speed_m_s: float


@dataclass(slots=True)
class Step:
    """The result of one control step, for telemetry and the flight folder.

    Nothing changes it. It is not frozen only because that would take five times as long to make.
    """

    time_s: float
    mode: Mode
    reason: str  # This is why the mode last changed.
    airborne: bool
    faults: tuple[str, ...]
    position: Vector3 | None = None  # These four are None before the first mocap sample.
    velocity: Vector3 | None = None
    orientation: Quaternion | None = None
    attitude: Vector2 | None = None  # roll and pitch in the model's frame, which has no yaw
    heading: float = 0.0
    seen_pose: SeenPose | None = None  # This is for the autopilot, if it is to be sent the mocap.
    goal: Vector3 | None = None
    reference: Vector3 | None = None  # where the vehicle should be now
    tracking: Tracking | None = None  # This is where a trajectory asks it to be.
    goal_reached: bool = False
    plan: Plan | None = None
    inputs: Vector3 | None = None  # thrust acceleration, roll and pitch, in the model's frame
    bounds: Bounds | None = None
    sent: Sent | None = None  # This and the next three are what the model is fitted to.
    level_error: Vector2 = (0.0, 0.0)
    mocap: MocapSample | None = None
    mocap_time_s: float = math.nan
    thrust_constant: float | None = None
    most_thrust_m_s2: float = math.inf  # This is what the motors and the stick allow, if known.
    disturbance: Vector3 = (0.0, 0.0, 0.0)
    test_ratios: tuple[float, ...] = Health().test_ratios  # one for each row of that table
    clearance_m: float = math.inf  # from the vehicle's ball, to obstacles within 2 m
    nearest_obstacle: str = ""
    shared_plan: SharedPlan | None = None  # These two are what the fleet is told, if there is one.
    intent: Intent | None = None
    takes_turns: bool = False  # It follows a passing order.
    blockers: tuple[str, ...] = ()  # These vehicles leave it no way to its goal.
    handover: Handover | None = None
    error: str = ""  # This is the traceback of a control step that has just failed.

    @property
    def state(self) -> VehicleState:
        return VehicleState(self.time_s, self.mode.value, self.airborne, self.position or UNKNOWN)
