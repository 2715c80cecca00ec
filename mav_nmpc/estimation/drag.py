"""Learns the rotors' drag, which the accelerometer feels directly."""

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Quaternion, Vector3

WIND_S, MEMORY_S = 2.0, 30.0  # What lasts longer than the first is wind, or the IMU's bias.
TELLING_M_S = 0.4  # A smaller change of speed is as likely to be the effect of a push.
PRIOR_M2_S = 0.1  # The configured drag counts as much as this integral of the squared speed.
MOST_PER_S, STEP_PER_S = 1.5, 0.02


class DragLearner:
    """Thrust has no part in the rotors' plane, so a force there that goes with speed is drag."""

    def __init__(self) -> None:
        self._slow = (0j, 0j)
        self._squares = self._products = 0.0

    def estimate(self, configured_per_s: float) -> float:
        """It changes in steps, so that the solver's model is not rewritten all the time."""
        learnt = (self._products + PRIOR_M2_S * configured_per_s) / (self._squares + PRIOR_M2_S)
        change = min(max(learnt, 0.0), MOST_PER_S) - configured_per_s
        return configured_per_s + STEP_PER_S * round(change / STEP_PER_S) * (self._squares > 0)

    def learn(
        self, force_body: Vector3, velocity: Vector3, orientation: Quaternion, fly: bool
    ) -> None:
        """Unless the vehicle does `fly`, only the wind is followed."""
        along = rotation.rotate(rotation.inverse(orientation), velocity)
        force, speed = (
            complex(*rotation.rotate(orientation, (x, y, 0.0))[:2])
            for x, y, _ in (force_body, along)
        )
        force, speed = force - self._slow[0], speed - self._slow[1]
        share = SUPERVISION_S / WIND_S if fly else 0.2
        self._slow = (self._slow[0] + share * force, self._slow[1] + share * speed)
        if fly and abs(speed) > TELLING_M_S:
            kept = 1 - SUPERVISION_S / MEMORY_S
            self._squares = kept * self._squares + SUPERVISION_S * abs(speed) ** 2
            self._products = (
                kept * self._products - SUPERVISION_S * (force * speed.conjugate()).real
            )
