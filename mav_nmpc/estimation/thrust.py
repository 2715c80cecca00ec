"""The thrust constant in use, and the bounds that follow from it."""

import math
from typing import NamedTuple

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Vector2
from mav_nmpc.config import schema
from mav_nmpc.estimation.imu_window import ImuReading

GUESSED_HOVER_THROTTLE = 0.48  # This neither drops a weak vehicle nor flings a strong one upward.
LEAST_HOVER_THROTTLE = 0.2  # Below this, the motors' idle speed hides the throttle.
MAX_THROTTLE = 0.98  # The attitude loop needs the rest.
SMALL_CHANGE = 0.02  # A constant that changes by less than this share is merely drifting.
FEELING_STEPS = (3, 20)  # The IMU's rough constant is taken between these steps of a flight.
FEELING_SHARE = 0.03  # A lower throttle^exponent gives too little thrust to measure.
MAX_FELT_M_S2 = 10 * GRAVITY_M_S2  # As in the paper's EKF, a constant lies between 1 and 10 g.
CLIMB_RESERVE = 1.1  # At its greatest tilt, the vehicle still has this much of its hover thrust.
RESERVE_SHARE = 0.35  # With little thrust to spare, the reserve is this share of it.
PULL, PULL_MEMORY = 0.01, 0.02  # A stick is pulled if it is this far under where it was just now.
UNDER_STICK, OVER_HOVER = 0.004, 0.005  # A radio's channel jitters by less than the first.
LEAST_TILT_RAD = 0.15  # Even a vehicle that is short of thrust needs this much to steer.


class Thrust(NamedTuple):
    """The thrust acceleration is `constant` · throttle^`exponent`.

    The constant is `informed` if it is more than our own guess, and `known` if the EKF gave it.
    `stick` is the pilot's throttle stick, where the autopilot uses no more throttle than that.
    """

    constant: float
    exponent: float
    hover_m_s2: float
    informed: bool
    known: bool
    stick: float | None = None
    pulled_down: bool = False

    @property
    def hover_throttle(self) -> float:
        return float(min((self.hover_m_s2 / self.constant) ** (1 / self.exponent), MAX_THROTTLE))

    @property
    def top_throttle(self) -> float:
        """It stays under the stick, unless the pilot has pulled that too low to hover.

        The autopilot then reports that the stick overrides us, which becomes a takeover.
        """
        if self.stick is None:
            return MAX_THROTTLE
        least = self.throttle_for(1.0) + OVER_HOVER if self.pulled_down else 0.0
        return min(max(self.stick - UNDER_STICK, least, LEAST_HOVER_THROTTLE / 2), MAX_THROTTLE)

    def throttle_for(self, weight_share: float) -> float:
        return float((weight_share * GRAVITY_M_S2 / self.constant) ** (1 / self.exponent))

    def bounds(self, limits: schema.Limits) -> tuple[Vector2, float]:
        """The least and most thrust, and the tilt at which the most still holds the height."""
        most = min(limits.thrust[1], self.constant * self.top_throttle**self.exponent)
        least = min(limits.thrust[0], most / 2)
        reserve = min(CLIMB_RESERVE, 1 + RESERVE_SHARE * (most / self.hover_m_s2 - 1))
        tilt = math.acos(math.sqrt(min(reserve * self.hover_m_s2 / most, 1.0)))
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
        self._stick: float | None = None
        self._high_stick, self._pulled_down = 0.0, False

    def take_stick(self, position: float | None) -> None:
        self._stick = position

    def estimate(self, lift_m_s2: float, settings: schema.Thrust) -> Thrust:
        hover_m_s2 = _hover_m_s2(lift_m_s2)
        return Thrust(
            self._constant,
            settings.exponent,
            hover_m_s2,
            self._informed,
            self._known,
            self._stick,
            self._pulled_down,
        )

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

    def watch_stick(self, settings: schema.Thrust) -> None:
        """Only a stick that has moved speaks for the pilot, since our constant may be wrong."""
        stick = 1.0 if self._stick is None else self._stick
        is_too_low = self._informed and self._constant * stick**settings.exponent < GRAVITY_M_S2
        is_pulled = self._stick is not None and stick < self._high_stick - PULL
        self._pulled_down = is_too_low and (self._pulled_down or is_pulled)
        self._high_stick = max(
            self._stick or 0.0, self._high_stick - PULL_MEMORY * (self._high_stick - stick)
        )

    def watch_pilot(self, imu: ImuReading | None, settings: schema.Thrust) -> None:
        """While the pilot flies, the stick is the throttle, which gives a far better guess."""
        if self._informed or self._stick is None or self._stick < LEAST_HOVER_THROTTLE:
            return
        thrust = imu.specific_force_body[2] if imu and not imu.shaking else GRAVITY_M_S2
        direct = min(max(thrust / self._stick**settings.exponent, GRAVITY_M_S2), MAX_FELT_M_S2)
        self._constant = math.sqrt(direct * self._constant)

    def take_lift_off(self, throttle: float, settings: schema.Thrust) -> None:
        self._constant = GRAVITY_M_S2 / max(throttle, LEAST_HOVER_THROTTLE) ** settings.exponent
        self._known, self._informed = False, True

    def go_back_to(self, constant: float) -> None:
        """For when the later constants have turned out to be from a wrong IMU."""
        self._constant, self._known = constant, False

    def _change_to(self, constant: float, lift_m_s2: float) -> float:
        before, self._constant = self._constant, constant
        change, hover_m_s2, covered = constant - before, _hover_m_s2(lift_m_s2), 1.0
        if abs(change) >= SMALL_CHANGE * before:
            # A leap is a first estimate, and the disturbance has covered only a part of it, if any.
            covered = min(max(lift_m_s2 / (change * hover_m_s2 / before), 0.0), 1.0)
        return covered * change * hover_m_s2 / before


def _hover_m_s2(lift_m_s2: float) -> float:
    return max(GRAVITY_M_S2 - lift_m_s2, 1.0)
