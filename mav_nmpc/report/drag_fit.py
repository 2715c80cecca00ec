"""Fits the linear drag along each axis."""

from collections.abc import Mapping, Sequence

import numpy as np

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array
from mav_nmpc.report.attitude_fit import MOTOR_LAG_S

WINDOW_S = 0.5
LIKENESS = 0.88
"""Gusts and the error of the mocap's tilt last for about 4 s, so that those of neighbouring windows
have this correlation. Over a leg they would pass for drag."""
VERTICAL_DRAG_PER_S = 0.2  # The lift hardly depends on this, so a usual value serves.

Estimate = tuple[float, float]  # a value and its standard error


def _middles(times_s: Array) -> Array:
    """The middle of each period for which a command is held."""
    return np.asarray(times_s + np.gradient(times_s) / 2)


def fit_drag(
    pieces: Sequence[Mapping[str, Array]], exponent: float, delay_s: float
) -> list[Estimate]:
    """Regresses each change of velocity that thrust does not explain on the distance flown.

    A multirotor has about the same drag along x and y, so those two are fitted as one.
    """
    rows: list[list[Array]] = [[], [], []]
    for number, piece in enumerate(pieces):
        times_s = piece["t"]
        # The estimate's errors follow the motion and would pass for drag, so this is the mocap's.
        roll, pitch = turned_tilt(piece["roll_measured"], piece["pitch_measured"], piece["heading"])
        every = max(round(WINDOW_S / float(np.median(np.diff(times_s)))), 1)
        lift = GRAVITY_M_S2 + np.gradient(piece["vz"], times_s) + VERTICAL_DRAG_PER_S * piece["vz"]
        sent_s = times_s - delay_s - MOTOR_LAG_S[0]
        throttle = np.interp(sent_s, _middles(times_s), piece["throttle"])
        steady = np.ones_like(lift)
        explained = (
            lift * np.tan(pitch),
            -lift * np.tan(roll) / np.cos(pitch),
            -GRAVITY_M_S2 * steady,
        )
        # Each piece has its own steady push sideways, and its own thrust constant.
        unknown = (steady, steady, throttle**exponent * np.cos(roll) * np.cos(pitch))
        for axis, name in enumerate(("vx", "vy", "vz")):
            change = np.diff(piece[name][::every]) - _sums(explained[axis], times_s, every)
            is_own = np.arange(2 * len(pieces)) == 2 * number + (axis == 1)
            own = np.outer(_sums(unknown[axis], times_s, every), is_own)
            distance = _sums(piece[name], times_s, every)
            # A tilt that is a little late against the velocity would otherwise pass for drag.
            lateness = np.diff(explained[axis][::every])
            rows[axis].append(np.column_stack([change, -distance, lateness, own]))
    sideways = _first_coefficient(rows[0] + rows[1])
    return [sideways, sideways, _first_coefficient(rows[2])]


def turned_tilt(roll: Array, pitch: Array, angle: Array) -> tuple[Array, Array]:
    """The roll and pitch of a thrust axis that is turned about z. Turned by the heading, the body's
    angles become those of the model's frame."""
    lean = (np.sin(pitch) * np.cos(roll) - 1j * np.sin(roll)) * np.exp(1j * angle)
    return -np.arcsin(lean.imag.clip(-1, 1)), np.arctan2(lean.real, np.cos(pitch) * np.cos(roll))


def _sums(values: Array, times_s: Array, every: int) -> Array:
    totals = np.cumsum([0.0, *(np.diff(times_s) * (values[1:] + values[:-1]) / 2)])
    return np.diff(totals[::every])


def _first_coefficient(tables: Sequence[Array]) -> Estimate:
    """Regresses the first column on the rest, by generalised least squares."""
    whitened = np.vstack([table[1:] - LIKENESS * table[:-1] for table in tables])
    measured, causes = whitened[:, 0], whitened[:, 1:]
    if (spare := len(measured) - len(tables) - 2) < 4:
        return 0.0, np.inf
    covariance = np.linalg.inv(causes.T @ causes + 1e-9 * np.eye(causes.shape[1]))
    coefficients = covariance @ causes.T @ measured
    variance = max(np.sum((measured - causes @ coefficients) ** 2) / spare, 1e-6)
    return float(coefficients[0]), float(np.sqrt(variance * covariance[0, 0]))
