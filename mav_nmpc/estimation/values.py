"""The frozen values that the estimators hand to each other and to the flight modes."""

from enum import Enum
from typing import NamedTuple

from mav_nmpc.common.signals import Authority
from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3
from mav_nmpc.estimation.attitude_response import Response


class FlightPhase(NamedTuple):
    """What the estimators need to know of the flight.

    The vehicle `may_stand` on the ground or just before it touches down, and is `at_rest` while it
    idles or is disarmed. It is `steered` while it is in the air and its pilot has not taken it.
    """

    airborne: bool
    may_stand: bool
    at_rest: bool
    spinning_up: bool
    steered: bool
    authority: Authority

    @property
    def obeys(self) -> bool:
        """It flies on our commands, so the model applies."""
        return self.airborne and self.authority.ours

    @property
    def under_way(self) -> bool:
        return self.airborne or self.spinning_up


class Leap(Enum):
    """What has become of a jump of the mocap that the vehicle did not make."""

    NONE = "there is none, or it was small and is followed"
    ON_TRIAL = "the mocap has yet to show that it follows the vehicle"
    TOO_FAR = "the mocap follows the vehicle, but the jump stays taken off"
    AGAIN = "the mocap has jumped once more, and gets no second trial"


class StateEstimate(NamedTuple):
    """The vehicle's state, and how well the mocap has shown it. It is valid once `started`.

    The mocap has been seen with no gap from `seen_since_s` to `last_seen_s`, and has moved the
    vehicle `jumps` times. `thrust_share` is throttle^exponent as the motors have it now.
    """

    time_s: float
    position: Vector3
    velocity: Vector3
    orientation: Quaternion
    tilt: Vector2
    heading: float
    disturbance: Vector3
    response: Response
    thrust_share: float
    started: bool
    lost: bool
    leap: Leap
    eased_down: bool
    seen_since_s: float
    last_seen_s: float
    noise_m: float
    jumps: int
    attitude_corrected: bool


class Fix(NamedTuple):
    """A pose and a velocity from which the state estimate can start anew."""

    position: Vector3
    velocity: Vector3
    orientation: Quaternion


class Felt(NamedTuple):
    """The IMU's mean over a control step, calibrated, and as late as the mocap is.

    The force is in the body's frame at the start of the step. It is None while the IMU shakes.
    """

    specific_force: Vector3 | None
    rate: Vector3
