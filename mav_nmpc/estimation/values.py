"""The frozen values that the estimator is given, and hands to the flight modes."""

import math
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common.signals import Authority
from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3
from mav_nmpc.estimation.actuation import Response


class FlightPhase(NamedTuple):
    """What the estimator needs to know of the flight.

    The vehicle `may_stand` on the ground or just before it touches down, and is `at_rest` while it
    idles or is disarmed. It is `steered` while it is in the air and its pilot has not taken it.
    """

    airborne: bool = False
    may_stand: bool = True
    at_rest: bool = False
    spinning_up: bool = False
    steered: bool = False
    authority: Authority = Authority()

    @property
    def obeys(self) -> bool:
        """It flies on our commands, so the model applies."""
        return self.airborne and self.authority.ours

    @property
    def under_way(self) -> bool:
        return self.airborne or self.spinning_up


class PositionSource(NamedTuple):
    """What a source of poses says of itself, with each sample.

    `kind` names it in messages. Its noise is learnt, and is taken to be at least `variance_m2`. A
    jump that comes with a new `reset_count` is the source correcting itself, and no fault. One that
    `has_fused_imu` is no independent witness, so the IMU is not asked to check it.
    """

    kind: str = "mocap"
    variance_m2: float = 0.0
    reset_count: int = 0
    has_fused_imu: bool = False


class Status(Enum):
    """How far a source is believed."""

    FUSING = "its samples are fused"
    REJECTED = "it is silent, or its samples are left out for now"
    ON_PROBATION = "it must show that it follows the vehicle"
    FAILED = "it has been found wrong; if that was in flight, it is left out until disarming"


class Liveness(Enum):
    """Whether a pose changes. One that froze before it was first seen is never found lost."""

    UNKNOWN = "it has not changed yet, but it is too early to tell"
    LIVE = "it changes, if only by its noise"
    CONSTANT = "it repeats to the last bit, which a source with no noise does on the floor"
    FROZEN = "it repeats to the last bit, though it was noisy until then"

    @property
    def repeats(self) -> bool:
        return self in (Liveness.CONSTANT, Liveness.FROZEN)


class SourceHealth(NamedTuple):
    """One row of the health table. A `test_ratio` of over 1 fails the test.

    A reset takes a jump of the source off its samples. `last_reset` is its size, in m or rad.
    """

    status: Status = Status.REJECTED
    test_ratio: float = math.nan
    resets: int = 0
    last_reset: float = 0.0


class Health(NamedTuple):
    """The health table, and in words the `cause` of any trouble.

    A cause that `grounds` the vehicle stands until it is disarmed. Any other only forbids a
    take-off for as long as it lasts. The `range_sensor` is judged where its scans are mapped.
    """

    position: SourceHealth = SourceHealth()
    attitude: SourceHealth = SourceHealth()
    imu: SourceHealth = SourceHealth()
    cause: str = ""
    grounds: bool = False
    range_sensor: SourceHealth = SourceHealth()

    @property
    def test_ratios(self) -> tuple[float, ...]:
        return (
            self.position.test_ratio,
            self.attitude.test_ratio,
            self.imu.test_ratio,
            self.range_sensor.test_ratio,
        )


class Jump(Enum):
    """What has become of a jump of the position that the vehicle did not make."""

    NONE = "there is none, or it is followed"
    ON_PROBATION = "the source has yet to show that it follows the vehicle"
    TOO_FAR = "the source follows the vehicle, but the jump stays taken off"
    REPEATED = "the source has jumped once more, and gets no second probation"


class StateEstimate(NamedTuple):
    """The vehicle's state, and how well the mocap has shown it. It is valid once `started`.

    The mocap has been seen with no gap from `seen_since_s` to `last_seen_s`, and has moved the
    vehicle `jumps` times. `thrust_share` is throttle^exponent as the motors have it now.
    `added_drag_per_s` is the horizontal drag that the flight has shown beyond the configured one.
    """

    response: Response
    time_s: float = 0.0
    position: Vector3 = (0.0, 0.0, 0.0)
    velocity: Vector3 = (0.0, 0.0, 0.0)
    orientation: Quaternion = (1.0, 0.0, 0.0, 0.0)
    tilt: Vector2 = (0.0, 0.0)
    heading: float = 0.0
    disturbance: Vector3 = (0.0, 0.0, 0.0)
    added_drag_per_s: float = 0.0
    thrust_share: float = 0.0
    started: bool = False
    lost: bool = True
    jump: Jump = Jump.NONE
    seen_since_s: float = math.inf
    last_seen_s: float = -math.inf
    noise_m: float = 0.0
    jumps: int = 0


class Ground(NamedTuple):
    """The evidence on whether the vehicle stands.

    It `may_stand` at the floor, or on the surface where it last stood, which is at `rest_height_m`.
    `surface_m` is the height of whichever of the two is below it.
    `has_risen` is for a take-off by hand, and the more sensitive `has_lifted` for our own. The
    IMU alone tells that it `has_dropped`. `force_jitter_m_s2` is how much the force that the IMU
    feels usually changes from one step to the next.
    """

    rest_height_m: float | None = None
    surface_m: float = 0.0
    is_off_floor: bool = False
    may_stand: bool = False
    is_still: bool = False
    is_moving: bool = False
    has_risen: bool = False
    has_lifted: bool = False
    is_falling: bool = False
    has_dropped: bool = False
    is_held_up: bool = False
    force_jitter_m_s2: float = 0.0


class ImuReading(NamedTuple):
    """The mean of one control step's samples. While it is `shaking`, its force is not trusted."""

    specific_force_body: Vector3
    angular_velocity_body: Vector3
    shaking: bool
    orientation: Quaternion | None = None
