"""The thrust constant in use. Its own constants were chosen in the simulator."""

import math
from typing import NamedTuple

from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S
from mav_nmpc.config import schema
from mav_nmpc.estimation.noise import FIRST_FLIGHT_S
from mav_nmpc.estimation.values import ImuReading

GUESSED_HOVER_THROTTLE = 0.48  # This neither drops a weak vehicle nor flings a strong one upward.
LEAST_HOVER_THROTTLE = 0.2  # Below this, the motors' idle speed hides the throttle.
MAX_THROTTLE = 0.98  # The attitude loop needs the rest.
SMALL_CHANGE = 0.02  # A constant that changes by less than this share is merely drifting.
FEELING_FROM_STEP = 3  # Before this step of a flight, the motors have not yet got our throttle.
MAX_FELT_M_S2 = 10 * GRAVITY_M_S2  # As in the paper's EKF, a constant lies between 1 and 10 g.
UNDER_STICK = 0.004  # A radio's channel jitters by less than this, which is 4 µs.
PULL = 0.01  # A stick is pulled if it is this far under where it was just now.
PULL_MEMORY = 0.02  # "Just now" fades by this share in each step, so a slow trim is no pull.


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
        least = self.throttle_for(1.0) + UNDER_STICK if self.pulled_down else 0.0
        return min(max(self.stick - UNDER_STICK, least, LEAST_HOVER_THROTTLE / 2), MAX_THROTTLE)

    @property
    def most_m_s2(self) -> float:
        return float(self.constant * self.top_throttle**self.exponent)

    def throttle_for(self, weight_share: float) -> float:
        return float((weight_share * GRAVITY_M_S2 / self.constant) ** (1 / self.exponent))


class ThrustModel:
    """Chooses among the EKF's constant, the one seen at lift-off, and a rough one from the flight.

    `lift_m_s2` is the upward disturbance, which covers for an error in the constant. A method that
    changes the constant returns how much of that lift it takes over, so that the two never correct
    the same error.
    """

    def __init__(self, settings: schema.Thrust) -> None:
        hover_throttle = settings.hover_throttle or GUESSED_HOVER_THROTTLE
        self.constant: float = GRAVITY_M_S2 / hover_throttle**settings.exponent
        self.is_known = False
        self.is_informed = settings.hover_throttle > 0.0
        self._last_share = 0.0
        self._flying_steps = 0
        self._stick: float | None = None
        self._high_stick = 0.0
        self._pulled_down = False

    def take_stick(self, position: float | None) -> None:
        self._stick = position

    @property
    def may_be_flying(self) -> bool:
        """False if the pilot's stick is known to be too low for any vehicle to fly."""
        return self._stick is None or self._stick >= LEAST_HOVER_THROTTLE

    def estimate(self, lift_m_s2: float, settings: schema.Thrust) -> Thrust:
        hover_m_s2 = _hover_m_s2(lift_m_s2)
        return Thrust(
            self.constant,
            settings.exponent,
            hover_m_s2,
            self.is_informed,
            self.is_known,
            self._stick,
            self._pulled_down,
        )

    def take_estimate(self, constant: float, is_guess: bool, lift_m_s2: float) -> float:
        """A first guess or a past flight's constant does not replace what lift-off has shown."""
        if is_guess and self.is_informed:
            return 0.0
        self.is_known = self.is_informed = True
        return self._change_to(constant, lift_m_s2)

    def feel(self, imu: ImuReading | None, flying: bool, share: float, lift_m_s2: float) -> float:
        """Finds the constant roughly, when we are handed a flight and no estimate comes."""
        share, self._last_share = (self._last_share + share) / 2, share
        steps = self._flying_steps = self._flying_steps + 1 if flying else 0
        is_too_soon = steps < FEELING_FROM_STEP or share < LEAST_HOVER_THROTTLE**2
        if self.is_informed or is_too_soon:
            return 0.0
        if imu and not imu.shaking:
            thrust = imu.specific_force_body[2]
        else:  # The poses show more slowly what the constant is off by, as a lift.
            thrust = self.constant * share + lift_m_s2
        direct = min(max(thrust / share, GRAVITY_M_S2), MAX_FELT_M_S2)
        self.is_informed = steps * SUPERVISION_S > FIRST_FLIGHT_S
        return self._change_to(math.sqrt(direct * self.constant), lift_m_s2)

    def watch_stick(self, settings: schema.Thrust) -> None:
        """Only a stick that has moved speaks for the pilot, since our constant may be wrong."""
        stick = 1.0 if self._stick is None else self._stick
        is_too_low = self.is_informed and self.constant * stick**settings.exponent < GRAVITY_M_S2
        is_pulled = self._stick is not None and stick < self._high_stick - PULL
        self._pulled_down = is_too_low and (self._pulled_down or is_pulled)
        self._high_stick = max(
            self._stick or 0.0, self._high_stick - PULL_MEMORY * (self._high_stick - stick)
        )

    def watch_pilot(self, imu: ImuReading | None, settings: schema.Thrust) -> None:
        """While the pilot flies, the stick is the throttle, which gives a far better guess."""
        if self.is_informed or self._stick is None or self._stick < LEAST_HOVER_THROTTLE:
            return
        thrust = imu.specific_force_body[2] if imu and not imu.shaking else GRAVITY_M_S2
        direct = min(max(thrust / self._stick**settings.exponent, GRAVITY_M_S2), MAX_FELT_M_S2)
        self.constant = math.sqrt(direct * self.constant)

    def take_lift_off(self, throttle: float, settings: schema.Thrust) -> None:
        self.constant = GRAVITY_M_S2 / max(throttle, LEAST_HOVER_THROTTLE) ** settings.exponent
        self.is_known = False
        self.is_informed = True

    def go_back_to(self, constant: float) -> None:
        """For when the later constants have turned out to be from a wrong IMU."""
        self.constant = constant
        self.is_known = False

    def _change_to(self, constant: float, lift_m_s2: float) -> float:
        before, self.constant = self.constant, constant
        change, hover_m_s2, covered = constant - before, _hover_m_s2(lift_m_s2), 1.0
        if abs(change) >= SMALL_CHANGE * before:
            # A leap is a first estimate, and the disturbance has covered only a part of it, if any.
            covered = min(max(lift_m_s2 / (change * hover_m_s2 / before), 0.0), 1.0)
        return covered * change * hover_m_s2 / before


def is_possible(constant: float) -> bool:
    """No multirotor's constant is outside twice the range of the EKF."""
    return GRAVITY_M_S2 / 2 < constant < 2 * MAX_FELT_M_S2


def _hover_m_s2(lift_m_s2: float) -> float:
    return max(GRAVITY_M_S2 - lift_m_s2, 1.0)
