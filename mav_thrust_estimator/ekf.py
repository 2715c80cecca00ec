"""The paper's filter: a = C · u^exponent, with C a slow random walk."""

from mav_nmpc.common.signals import GRAVITY_M_S2

LEAST_CONSTANT = GRAVITY_M_S2
"""A vehicle that can fly has more than 1 g of thrust."""
MOST_CONSTANT = 10 * GRAVITY_M_S2
"""No vehicle is expected to have more than 10 g of thrust."""


class ThrustEkf:
    """A scalar Kalman filter for the thrust constant C, in m/s²."""

    def __init__(self, constant: float, variance: float) -> None:
        self.constant = min(max(constant, LEAST_CONSTANT), MOST_CONSTANT)
        self.variance = variance

    def predict(self, added_variance: float) -> None:
        self.variance += added_variance

    def correct(self, acceleration: float, thrust_share: float, variance: float) -> bool:
        """`thrust_share` is u^exponent. False for an outlier, which changes nothing."""
        if not LEAST_CONSTANT * thrust_share <= acceleration <= MOST_CONSTANT * thrust_share:
            return False
        gain = self.variance * thrust_share / (self.variance * thrust_share**2 + variance)
        self.constant += gain * (acceleration - self.constant * thrust_share)
        self.variance *= 1 - gain * thrust_share
        return True
