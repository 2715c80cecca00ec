"""The thrust constant in use, and the bounds that follow from it."""

import math

from mav_nmpc.config import Config
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.state import StateEstimator
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.vectors import Vector2

# With no estimate: as far from dropping a weak vehicle as from flinging a strong one upward.
GUESSED_HOVER_THROTTLE = 0.48
MAX_THROTTLE = 0.98
EXHAUSTED_THROTTLE = 0.94  # to hover; it leaves too little to fly on
EXHAUSTED_S = 0.6
SMALL_CHANGE = 0.02
FEELING_STEPS = 20
CLIMB_RESERVE = 1.1


class ThrustModel:
    def __init__(self, config: Config, estimator: StateEstimator) -> None:
        self._estimator = estimator
        self._exponent = config.thrust.exponent
        guess = config.thrust.hover_throttle
        self.constant = GRAVITY_M_S2 / (guess or GUESSED_HOVER_THROTTLE) ** self._exponent
        self.known = False
        self.informed = guess > 0.0
        self._has_headroom_s = self._last_share = 0.0
        self._flying_steps = 0

    def take_estimate(self, constant: float) -> None:
        self._change_to(constant)
        self.known = self.informed = True

    def feel(self, imu: ImuReading | None, flying: bool) -> None:
        """Finds the constant roughly, when a flight is taken over and no estimate comes."""
        share = (self._last_share + self._estimator.thrust_share) / 2
        self._last_share = self._estimator.thrust_share
        self._flying_steps = self._flying_steps + 1 if flying else 0
        if self.informed or not imu or imu.shaking or self._flying_steps < 3 or share < 0.03:
            return
        direct = min(max(imu.specific_force_body[2] / share, GRAVITY_M_S2), 10 * GRAVITY_M_S2)
        self._change_to(math.sqrt(direct * self.constant))
        self.informed = self._flying_steps > FEELING_STEPS

    def _change_to(self, constant: float) -> None:
        disturbance = self._estimator.motion.disturbance
        change = constant - self.constant
        if abs(change) < SMALL_CHANGE * self.constant:
            # The observer has covered this error already. It hands it over, so the two never fight.
            disturbance[2] -= change * self.hover_thrust / self.constant
        else:
            # A leap is a first estimate: the observer has covered only a part of it, if any.
            covered = disturbance[2] / (change * self.hover_thrust / self.constant)
            disturbance[2] -= (
                min(max(covered, 0.0), 1.0) * change * self.hover_thrust / self.constant
            )
        self.constant = constant

    def take_lift_off(self, throttle: float) -> None:
        self.constant = GRAVITY_M_S2 / max(throttle, 0.2) ** self._exponent
        self.known, self.informed = False, True
        self._estimator.motion.disturbance = [0.0, 0.0, 0.0]

    def throttle(self, thrust_m_s2: float) -> float:
        return float(
            min(max(thrust_m_s2 / self.constant, 0.0) ** (1 / self._exponent), MAX_THROTTLE)
        )

    @property
    def hover_thrust(self) -> float:
        return max(GRAVITY_M_S2 - self._estimator.motion.disturbance[2], 1.0)

    def bounds(self, config: Config) -> tuple[Vector2, float]:
        """The least and most thrust, and the tilt at which the most still holds the height."""
        most = min(config.limits.thrust[1], self.constant * MAX_THROTTLE**self._exponent)
        least = min(config.limits.thrust[0], 0.5 * most)
        tilt = math.acos(math.sqrt(min(CLIMB_RESERVE * self.hover_thrust / most, 1.0)))
        return (least, most), min(max(tilt, 0.15), config.limits.tilt)

    def is_exhausted(self, flying: bool, now_s: float) -> bool:
        if not flying or self.throttle(self.hover_thrust) < EXHAUSTED_THROTTLE:
            self._has_headroom_s = now_s
        return now_s - self._has_headroom_s > EXHAUSTED_S
