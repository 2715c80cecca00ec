"""Finds an error of the mocap's scale or axes that is too small for any one window to show."""

import math

from mav_nmpc.common.rotation import transformed
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import clamp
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
        self._squares, self._products = [0.0] * 9, [0.0] * 9  # 3 x 3 each, row by row

    def is_too_large(self, found: Agreement) -> bool:
        window = found[WINDOW]
        felt, noise = window.felt, window.noise_m_s2 + LEAST_NOISE_M_S2
        if not (math.isfinite(noise) and math.hypot(*felt) > LEAST_M_S2):
            return False
        weight, kept = SUPERVISION_S / noise**2, 1 - SUPERVISION_S / MEMORY_S
        squares, products = self._squares, self._products
        for n in range(9):
            row, weighted = n // 3, weight * felt[n % 3]
            squares[n] = kept * squares[n] + felt[row] * weighted
            products[n] = kept * products[n] + (window.seen[row] - felt[row]) * weighted
        inverse = _inverse(squares, PRIOR_S)
        (xx, xy, xz), (yx, yy, yz), z = [
            transformed(inverse, products[n : n + 3]) for n in (0, 3, 6)
        ]
        turn = clamp((yx - xy) / 2, HEADING_SHARE)
        return max(map(abs, (xx, xy + turn, xz, yx - turn, yy, yz, *z))) > MOST_SHARE


def _inverse(symmetric: list[float], added: float) -> list[float]:
    """Of the matrix with this much added to its diagonal."""
    a, b, c, _, d, e, _, _, f = symmetric
    a, d, f = a + added, d + added, f + added
    xx, xy, xz, yz = d * f - e * e, c * e - b * f, b * e - c * d, b * c - a * e
    determinant = a * xx + b * xy + c * xz
    adjugate = (xx, xy, xz, xy, a * f - c * c, yz, xz, yz, a * d - b * b)
    return [each / determinant for each in adjugate]
