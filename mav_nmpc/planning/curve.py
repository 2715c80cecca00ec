"""A trajectory's points as a motion in time."""

import numpy as np

from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import interpolate
from mav_nmpc.planning.splines import Spline, natural_slopes

SWING_M, SWING_DIVISOR = 0.02, 7
"""The curve may overshoot a point by this much. A cubic overshoots by about a seventh of the slope
at its end times its duration.
"""
MONOTONE_SLOPES = 3  # A cubic does not overshoot while its slopes are within this many secants.
DENSE_S = 0.1  # Between points this close, the given derivatives are used as they are.
FIT_S = 0.25
"""The derivatives of a curve through dense points are mostly noise. So we feed forward those of a
parabola, fitted over this time on each side.
"""
FRESH_S, ACCELERATING_S = 0.4, 0.5
"""A streamed setpoint outlives a few lost messages, and its acceleration is extrapolated only
briefly.
"""

_OFFSETS = np.linspace(-1.0, 1.0, 13)
_WEIGHTS = np.exp(-1.5 * _OFFSETS**2)
_FIT = np.linalg.pinv(_WEIGHTS[:, None] * np.vander(_OFFSETS, 3, increasing=True))[1:] * _WEIGHTS


class Curve:
    """Interpolates a trajectory, with derivatives that are smooth enough to feed forward."""

    def __init__(self, trajectory: Trajectory, start_s: float) -> None:
        self.trajectory, self._start_s = trajectory, start_s
        self.times_s = trajectory.times_s + start_s
        self._spline = _spline_through(trajectory)

    def positions(self, times_s: Array) -> Array:
        if self._spline is None:
            return np.tile(self.trajectory.positions[0], (len(times_s), 1))
        knots_s = self.trajectory.times_s
        return np.asarray(self._spline(np.clip(times_s - self._start_s, knots_s[0], knots_s[-1])))

    def sample(self, times_s: Array) -> Array:
        """Rows of position, velocity and acceleration."""
        if self._spline is None:
            return np.tile(np.pad(self.trajectory.positions[0], (0, 6)), (len(times_s), 1))
        trajectory, knots_s = self.trajectory, self.trajectory.times_s
        own_s = np.clip(times_s - self._start_s, knots_s[0], knots_s[-1])

        half_s = min(FIT_S, (knots_s[-1] - knots_s[0]) / 2)
        middles_s = np.clip(own_s, knots_s[0] + half_s, knots_s[-1] - half_s)
        slope, bend = np.tensordot(_FIT, self._spline(middles_s + half_s * _OFFSETS[:, None]), 1)
        accelerations = 2 * bend / half_s**2
        velocities = slope / half_s + accelerations * (own_s - middles_s)[:, None]

        after = np.searchsorted(knots_s, own_s).clip(1, len(knots_s) - 1)
        dense = knots_s[after] - knots_s[after - 1] < DENSE_S + 1e-6
        givens = (trajectory.velocities, trajectory.accelerations)
        for rows, given in zip((velocities, accelerations), givens, strict=True):
            if given is not None:
                rows[dense] = interpolate(own_s[dense], knots_s, given)

        motion = np.hstack([self._spline(own_s), velocities, accelerations])
        motion[(times_s < self.times_s[0]) | (times_s > self.times_s[-1]), 3:] = 0.0
        return motion

    def setpoint_ahead(self, times_s: Array, now_s: float) -> Array | None:
        """Extrapolates a single point with a velocity, which is a streamed setpoint."""
        trajectory, ages_s = self.trajectory, (times_s - self._start_s)[:, None]
        if self._spline or trajectory.velocities is None or abs(now_s - self._start_s) > FRESH_S:
            return None
        position, velocity = trajectory.positions[0], trajectory.velocities[0]
        push = np.zeros(3) if trajectory.accelerations is None else trajectory.accelerations[0]
        pushed_s = np.minimum(ages_s, ACCELERATING_S)
        positions = position + velocity * ages_s + push * pushed_s * (ages_s - pushed_s / 2)
        return np.hstack([positions, velocity + push * pushed_s, push * (ages_s < ACCELERATING_S)])


def _spline_through(trajectory: Trajectory) -> Spline | None:
    times_s, positions = trajectory.times_s, trajectory.positions
    if len(times_s) < 2:
        return None
    if trajectory.velocities is None:
        return Spline(times_s, positions, _tame_slopes(times_s, positions), None)
    return Spline(times_s, positions, trajectory.velocities, trajectory.accelerations)


def _tame_slopes(times_s: Array, positions: Array) -> Array:
    """Returns a natural spline's slopes, limited so that the curve hardly overshoots."""
    dt = np.pad(np.diff(times_s), 1, mode="edge")[:, None]
    secants = np.pad(np.diff(positions, axis=0), ((1, 1), (0, 0)), mode="edge") / dt
    slopes = natural_slopes(times_s, positions)
    swing = SWING_DIVISOR * SWING_M / np.maximum(dt[:-1], dt[1:])
    steepest = MONOTONE_SLOPES * secants
    least = np.maximum(np.minimum(steepest[:-1], 0), np.minimum(steepest[1:], 0)) - swing
    most = np.minimum(np.maximum(steepest[:-1], 0), np.maximum(steepest[1:], 0)) + swing
    return np.asarray(np.clip(slopes, least, most))
