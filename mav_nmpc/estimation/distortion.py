"""Finds an error of the mocap's scale or axes that is too small for any one window to show."""

import numpy as np

from mav_nmpc.common.signals import CONTROL_PERIOD_S
from mav_nmpc.common.vectors import Array
from mav_nmpc.estimation.agreement import Agreement

WINDOW = 2  # This one is long enough to be precise, and short enough to hold a manoeuvre.
MEMORY_S = 20.0
LEAST_M_S2, LEAST_NOISE_M_S2 = 0.2, 0.05  # A weaker acceleration is mostly the IMU's bias.
PRIOR_S = 30.0
"""No distortion is assumed, with the weight of this long at a signal equal to its noise."""
MOST_SHARE, HEADING_SHARE = 0.16, 0.1  # A turn about the vertical may be larger by the second.


class Distortion:
    """Regresses the mocap's error of acceleration on the acceleration itself.

    Noise and bias come and go, but a wrong scale or a wrong axis is there in every manoeuvre.
    """

    def __init__(self) -> None:
        self._squares, self._products = np.zeros((3, 3)), np.zeros((3, 3))
        self.matrix: Array = np.zeros((3, 3))

    def is_too_large(self, found: Agreement) -> bool:
        felt, noise = found.felt[WINDOW], found.noise_m_s2[WINDOW] + LEAST_NOISE_M_S2
        if not (np.isfinite(noise) and felt @ felt > LEAST_M_S2**2):
            return False
        weighted, kept = felt * (CONTROL_PERIOD_S / noise**2), 1 - CONTROL_PERIOD_S / MEMORY_S
        self._squares = kept * self._squares + felt[:, None] * weighted
        self._products = kept * self._products + (found.seen[WINDOW] - felt)[:, None] * weighted
        self.matrix = matrix = self._products @ np.linalg.inv(self._squares + PRIOR_S * np.eye(3))
        turn = np.clip((matrix[1, 0] - matrix[0, 1]) / 2, -HEADING_SHARE, HEADING_SHARE)
        rest = matrix - turn * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])
        return bool(np.abs(rest).max() > MOST_SHARE)
