"""The thrust constant in use, and the bounds that follow from it."""

import math
from typing import NamedTuple

from mav_nmpc.common.vectors import Vector2
from mav_nmpc.config import schema
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.solver.model import GRAVITY_M_S2

GUESSED_HOVER_THROTTLE = 0.48  # This neither drops a weak vehicle nor flings a strong one upward.
LEAST_HOVER_THROTTLE = 0.2  # Below this, the motors' idle speed hides the throttle.
MAX_THROTTLE = 0.98  # The attitude loop needs the rest.
SMALL_CHANGE = 0.02  # A constant that changes by less than this share is merely drifting.
FEELING_STEPS = (3, 20)  # The IMU's rough constant is taken between these steps of a flight.
FEELING_SHARE = 0.03  # A lower throttle^exponent gives too little thrust to measure.
MAX_FELT_M_S2 = 10 * GRAVITY_M_S2  # As in the paper's EKF, a constant lies between 1 and 10 g.
CLIMB_RESERVE = 1.1  # At its greatest tilt, the vehicle still has this much of its hover thrust.
LEAST_TILT_RAD = 0.15  # Even a vehicle that is short of thrust needs this much to steer.


class Thrust(NamedTuple):
    """The thrust acceleration is `constant` · throttle^`exponent`.

    The constant is `informed` if it is more than our own guess, and `known` if the EKF gave it.
    """

    constant: float
    exponent: float
    hover_m_s2: float
    informed: bool
    known: bool

    @property
    def hover_throttle(self) -> float:
        return float(min((self.hover_m_s2 / self.constant) ** (1 / self.exponent), MAX_THROTTLE))

    def bounds(self, limits: schema.Limits) -> tuple[Vector2, float]:
        """The least and most thrust, and the tilt at which the most still holds the height."""
        most = min(limits.thrust[1], self.constant * MAX_THROTTLE**self.exponent)
        least = min(limits.thrust[0], most / 2)
        tilt = math.acos(math.sqrt(min(CLIMB_RESERVE * self.hover_m_s2 / most, 1.0)))
        return (least, most), min(max(tilt, LEAST_TILT_RAD), limits.tilt)


class ThrustModel:
    """Chooses among the EKF's constant, the one seen at lift-off, and a rough one from the IMU.

    `lift_m_s2` is the upward disturbance, which covers for an error in the constant. A method that
    changes the constant returns how much of that lift it takes over, so that the two never correct
    the same error.
    """

    def __init__(self, settings: schema.Thrust) -> None:
        hover_throttle = settings.hover_throttle or GUESSED_HOVER_THROTTLE
        self._constant: float = GRAVITY_M_S2 / hover_throttle**settings.exponent
        self._known, self._informed = False, settings.hover_throttle > 0.0
        self._last_share, self._flying_steps = 0.0, 0

    def estimate(self, lift_m_s2: float, settings: schema.Thrust) -> Thrust:
        hover_m_s2 = _hover_m_s2(lift_m_s2)
        return Thrust(self._constant, settings.exponent, hover_m_s2, self._informed, self._known)

    def take_estimate(self, constant: float, is_guess: bool, lift_m_s2: float) -> float:
        """A first guess or a past flight's constant does not replace what lift-off has shown."""
        if is_guess and self._informed:
            return 0.0
        self._known = self._informed = True
        return self._change_to(constant, lift_m_s2)

    def feel(self, imu: ImuReading | None, flying: bool, share: float, lift_m_s2: float) -> float:
        """Finds the constant roughly, when we are handed a flight and no estimate comes."""
        share, self._last_share = (self._last_share + share) / 2, share
        steps = self._flying_steps = self._flying_steps + 1 if flying else 0
        is_too_soon = steps < FEELING_STEPS[0] or share < FEELING_SHARE
        if self._informed or not imu or imu.shaking or is_too_soon:
            return 0.0
        direct = min(max(imu.specific_force_body[2] / share, GRAVITY_M_S2), MAX_FELT_M_S2)
        self._informed = steps > FEELING_STEPS[1]
        return self._change_to(math.sqrt(direct * self._constant), lift_m_s2)

    def take_lift_off(self, throttle: float, settings: schema.Thrust) -> None:
        self._constant = GRAVITY_M_S2 / max(throttle, LEAST_HOVER_THROTTLE) ** settings.exponent
        self._known, self._informed = False, True

    def _change_to(self, constant: float, lift_m_s2: float) -> float:
        before, self._constant = self._constant, constant
        change, hover_m_s2, covered = constant - before, _hover_m_s2(lift_m_s2), 1.0
        if abs(change) >= SMALL_CHANGE * before:
            # A leap is a first estimate, and the disturbance has covered only a part of it, if any.
            covered = min(max(lift_m_s2 / (change * hover_m_s2 / before), 0.0), 1.0)
        return covered * change * hover_m_s2 / before


def _hover_m_s2(lift_m_s2: float) -> float:
    return max(GRAVITY_M_S2 - lift_m_s2, 1.0)
