"""Fits the attitude loop by the prediction-error method, and says how sure the result is.

A real loop is of second or third order. Fitted with the controller's first-order lag, part of its
time constant would pass for delay. So the model has those orders too, and its mean lag is the time
constant. The mocap's errors are far from white, so the residuals are whitened by an autoregression
that is fitted with it. Only then does their scatter say how well the parameters are known.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.optimize import least_squares

from mav_nmpc.common.vectors import Array

GRID_S = 0.005
DYING_OUT_S = 5.0  # This is zero padding for the FFT, so that a response does not wrap round.
SETTLING_S = 0.6  # The start of a piece is not fitted, because the commands before it are unknown.
NOISE_ORDER = 3
STRETCH_S = 2.0  # This is about the length of one move.
OUTLIER_SIGMAS = 2.4  # With this, Cauchy's loss is 95% efficient where there are no glitches.
LEAST_NOISE_RAD = 1e-3  # No model of a real loop is better than this.
FIRST_NOISE = (np.array([1.0, -0.9, 0.0, 0.0]), 0.004)
STARTS_S = ((0.03, 0.15), (0.15, 0.25))  # Delay and lag can stand in for each other: false minima.

# What is assumed before the flight is looked at, each as a mean and a standard deviation.
MOTOR_LAG_S = (0.025, 0.01)
GAIN = (1.0, 0.03)
LOG_LAG_RATIO = (0.0, 0.04)  # of roll's to pitch's


class Piece(NamedTuple):
    """An unbroken stretch of flight. The last three have a row for roll and a row for pitch.

    `unseen` is the part of each angle's rate that the gyro, which damps the loop, does not see.
    """

    sent_s: Array
    measured_s: Array
    sent: Array
    measured: Array
    unseen: Array


class Loop(NamedTuple):
    """The parameters of the attitude loop."""

    delay_s: float
    damping: float
    motor_lag_s: float
    roll_lag_s: float
    pitch_lag_s: float
    roll_gain: float
    pitch_gain: float


class Fit(NamedTuple):
    """`explained` is the share of the angles' variance that the loop accounts for."""

    loop: Loop
    standard_errors: Loop
    explained: float


Noise = tuple[Array, float]  # the filter that whitens an axis's errors, and the size of the result
LOWEST = Loop(-0.03, 0.4, 0.003, 0.04, 0.04, 0.3, 0.3)
HIGHEST = Loop(0.5, 4.0, 0.1, 2.0, 2.0, 3.0, 3.0)
SCALES = Loop(0.02, 0.1, 0.01, 0.02, 0.02, 0.1, 0.1)


class _Spectra:
    """A piece's inputs in the frequency domain, in which the loop is a product."""

    def __init__(self, piece: Piece) -> None:
        self._grid_s = np.arange(piece.sent_s[0], piece.sent_s[-1] + 0.05, GRID_S) + GRID_S / 2
        self._size = fft.next_fast_len(len(self._grid_s) + round(DYING_OUT_S / GRID_S))
        self._s = 2j * np.pi * fft.rfftfreq(self._size, GRID_S)
        held = piece.sent[:, np.searchsorted(piece.sent_s, self._grid_s) - 1]
        unseen = [np.interp(self._grid_s, piece.measured_s, each) for each in piece.unseen]
        self._sent = fft.rfft(held - held[:, :1], self._size)
        self._unseen = fft.rfft(unseen, self._size)
        is_fitted = piece.measured_s > piece.sent_s[0] + SETTLING_S
        self.measured_s = piece.measured_s[is_fitted]
        self.measured = piece.measured[:, is_fitted]

    def errors(self, loop: Loop) -> Array:
        """The modelled roll and pitch less the measured ones, with their medians taken off."""
        s = self._s
        lags_s = np.array([[loop.roll_lag_s], [loop.pitch_lag_s]])
        inertias_s2 = (lags_s / (2 * loop.damping)) ** 2
        commanded = [[loop.roll_gain], [loop.pitch_gain]] * self._sent * np.exp(-s * loop.delay_s)
        turned = (lags_s + inertias_s2 * s) * self._unseen
        closed = 1 + s * lags_s + s**2 * inertias_s2 * (1 + s * loop.motor_lag_s)
        angles = fft.irfft((commanded + turned) / closed, self._size)[:, : len(self._grid_s)]
        errors = [np.interp(self.measured_s, self._grid_s, each) for each in angles] - self.measured
        return np.asarray(errors - np.median(errors, axis=1, keepdims=True))


def fit_attitude(pieces: Sequence[Piece]) -> Fit:
    spectra = [_Spectra(piece) for piece in pieces]
    guesses = (Loop(delay_s, 0.85, 0.025, lag_s, lag_s, 1.0, 1.0) for delay_s, lag_s in STARTS_S)
    best = min((_solve(spectra, it, [FIRST_NOISE] * 2) for it in guesses), key=lambda it: it.cost)
    for _ in range(2):
        errors = [each.errors(Loop(*best.x)) for each in spectra]
        noises = [_noise([each[axis] for each in errors]) for axis in (0, 1)]
        best = _solve(spectra, Loop(*best.x), noises)
    loop = Loop(*best.x.tolist())
    variances = _variances(best.jac, best.fun, spectra)
    missed = np.hstack([each.errors(loop) for each in spectra])
    measured = np.hstack([each.measured for each in spectra])
    explained = 1 - missed.var(axis=1).sum() / (measured.var(axis=1).sum() + 1e-12)
    return Fit(loop, Loop(*np.sqrt(variances).tolist()), float(explained))


def _variances(jacobian: Array, residuals: Array, spectra: Sequence[_Spectra]) -> Array:
    """One sharp move can decide a short flight's fit, along with whatever disturbed that move.

    So each stretch is left out in turn. The variance is that of the jackknife, or else that of the
    fit without the stretch that it can least do without.
    """
    times_s = np.concatenate([np.tile(each.measured_s[NOISE_ORDER:], 2) for each in spectra])
    stretches = times_s // STRETCH_S
    assumed = len(residuals) - len(times_s)  # The residuals of the assumptions come first.
    information = jacobian.T @ jacobian
    shifts, variances = [], []
    for stretch in np.unique(stretches):
        rows = assumed + np.flatnonzero(stretches == stretch)
        rest = information - jacobian[rows].T @ jacobian[rows]
        covariance = np.linalg.inv(rest + 1e-6 * np.eye(len(rest)))
        shifts.append(covariance @ jacobian[rows].T @ residuals[rows])
        variances.append(np.diag(covariance))
    return np.asarray(np.max([np.sum(np.square(shifts), axis=0), *variances], axis=0))


def _solve(spectra: Sequence[_Spectra], guess: Loop, noises: Sequence[Noise]) -> Any:
    def residuals(values: Array) -> Array:
        loop = Loop(*values)
        parts = [_surprises(loop)]
        for errors in (each.errors(loop) for each in spectra):
            for axis, (whitener, size_rad) in enumerate(noises):
                parts.append(_whitened(errors[axis], whitener) / size_rad)
        return _robust(np.concatenate(parts))

    return least_squares(
        residuals, guess, bounds=(LOWEST, HIGHEST), x_scale=SCALES, max_nfev=25, ftol=1e-4
    )


def _surprises(loop: Loop) -> Array:
    """How far it is from what was assumed. A flight that tells otherwise makes these outliers."""
    pairs = (
        (loop.motor_lag_s, MOTOR_LAG_S),
        (loop.roll_gain, GAIN),
        (loop.pitch_gain, GAIN),
        (np.log(loop.roll_lag_s / loop.pitch_lag_s), LOG_LAG_RATIO),
    )
    return np.array([(value - mean) / deviation for value, (mean, deviation) in pairs])


def _robust(residuals: Array) -> Array:
    """The squares of these are Cauchy's loss."""
    sizes = OUTLIER_SIGMAS * np.sqrt(np.log1p((residuals / OUTLIER_SIGMAS) ** 2))
    return np.asarray(np.sign(residuals) * sizes)


def _whitened(errors: Array, whitener: Array) -> Array:
    return np.convolve(errors, whitener, "valid")


def _noise(errors: Sequence[Array]) -> Noise:
    """Regresses each error on those before it."""
    rows = np.vstack([sliding_window_view(each, NOISE_ORDER + 1)[:, ::-1] for each in errors])
    weights = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0]
    whitener = np.append(1.0, -weights)
    size_rad = np.median(np.abs(rows @ whitener)) / 0.6745  # A glitch would swell the RMS.
    return whitener, max(float(size_rad), LEAST_NOISE_RAD)
