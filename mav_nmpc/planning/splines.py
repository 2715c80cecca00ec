"""Piecewise polynomials through points in time. With SciPy's, a node would grow by half."""

import math

import numpy as np

from mav_nmpc.common.vectors import Array

SWEEPS = 30  # Each at least halves the error of a natural spline's slopes.


class Spline:
    """The cubics, or with accelerations the quintics, that meet each point and its derivatives."""

    def __init__(
        self, times_s: Array, positions: Array, velocities: Array, accelerations: Array | None
    ) -> None:
        self._times_s = times_s
        self._degree = degree = 3 if accelerations is None else 5
        dt = np.diff(times_s)[:, None]
        ends = []
        for side, sign in ((slice(None, -1), 1), (slice(1, None), -1)):
            point = positions[side]
            step = sign * velocities[side] * dt / degree
            ends.append([point, point + step])
            if accelerations is not None:
                ends[-1].append(point + 2 * step + accelerations[side] * dt**2 / 20)
        # These are the Bézier points of each piece, times their binomial coefficients.
        binomials = np.array([math.comb(degree, power) for power in range(degree + 1)])
        self._weighted = np.stack([*ends[0], *reversed(ends[1])], axis=1) * binomials[:, None]

    def __call__(self, times_s: Array) -> Array:
        """The positions at these times, in one more dimension than they have."""
        knots_s = self._times_s
        piece = np.searchsorted(knots_s[1:-1], times_s, side="right")
        share = ((times_s - knots_s[piece]) / (knots_s[piece + 1] - knots_s[piece]))[..., None]
        powers = np.arange(self._degree + 1)
        basis = share**powers * (1 - share) ** powers[::-1]
        return np.asarray(np.einsum("...k,...ki->...i", basis, self._weighted[piece]))


def natural_slopes(times_s: Array, positions: Array) -> Array:
    """The velocities of the cubic spline with no acceleration at its ends, by Jacobi's method."""
    stiffness = 1 / np.diff(times_s)
    secants = np.diff(positions, axis=0).T * stiffness
    before = np.append(0.0, stiffness)
    after = np.append(stiffness, 0.0)
    scale = 1 / (2 * (before + after))
    by_before = (before * scale)[1:]
    by_after = (after * scale)[:-1]
    pull = np.zeros(positions.T.shape)
    pull[:, 1:] += 3 * by_before * secants
    pull[:, :-1] += 3 * by_after * secants
    slopes = pull / 1.5
    for _ in range(SWEEPS):
        last, slopes = slopes, pull.copy()
        slopes[:, 1:] -= by_before * last[:, :-1]
        slopes[:, :-1] -= by_after * last[:, 1:]
    return slopes.T
