"""Crazyswarm's trajectories: pieces of degree seven, each in the time since it began."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array

COLUMNS = (
    "duration",
    *(f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8)),
)
SAMPLE_S, MOST_SAMPLES = 0.02, 100_000
GAP_M = 0.05  # Rounded coefficients leave far smaller gaps between pieces.


def sampled(
    pieces: Array, longest_s: float, problem: Callable[[int, str], InputError]
) -> Trajectory:
    """`pieces` has a row of COLUMNS for each piece."""
    knots_s = np.concatenate([[0.0], np.cumsum(pieces[:, 0])])
    for row in np.flatnonzero((np.diff(knots_s) <= 0) | (knots_s[1:] > longest_s))[:1]:
        raise problem(
            row, f"its duration is {pieces[row, 0]:g}, expected above 0, and a day in all"
        )
    coefficients = pieces[:, 1:].reshape(-1, 4, 8)
    with np.errstate(all="ignore"):
        ends = np.einsum("pan,pn->pa", coefficients[:, :3], pieces[:, :1] ** np.arange(8))
        gaps_m = np.linalg.norm(coefficients[1:, :3, 0] - ends[:-1], axis=1)
    for row in np.flatnonzero(~(gaps_m <= GAP_M))[:1]:
        raise problem(
            row + 1, f"this piece starts {gaps_m[row]:.3g} m from where the last one ends"
        )
    curve = PPoly(coefficients.transpose(2, 0, 1)[::-1], knots_s)
    times_s = np.linspace(0.0, knots_s[-1], min(int(knots_s[-1] / SAMPLE_S) + 2, MOST_SAMPLES))
    positions, velocities, accelerations = (curve(times_s, order) for order in range(3))
    return Trajectory(
        times_s, positions[:, :3], velocities[:, :3], accelerations[:, :3], positions[:, 3]
    )
