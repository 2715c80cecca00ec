"""Keeps out mocap samples that cannot be true, and knows a lasting change from a glitch."""

import math

import numpy as np

from mav_nmpc.common.rotation import LEVEL, angle_between, inverse, product
from mav_nmpc.common.vectors import Quaternion, Vector3

LASTING_S, LASTING_SAMPLES = 0.3, 4  # An offset that lasts this long is no longer a glitch.
SMALL_STEP_M, SMALL_STEP_S = 0.12, LASTING_S / 3  # A small one may be our error, so it needs less.
GATE_M, GATE_SIGMAS, TIMING_ERROR_S = 0.02, 5, 0.02
"""A true sample is off by no more than a fixed part, its noise, and the motion in a mistimed stamp.
"""
FIRST_NOISE_M, MAX_NOISE_M, NOISE_GAIN = 0.004, 0.02, 0.02
"""The noise is learnt over some 50 samples, and capped so that outliers cannot open the gate."""
AGREEING_M, MAX_DRIFT_M_S = 0.08, 10.0
"""Refused samples agree if they lie this near to one straight motion, of a speed that can be flown.
"""
SAME_JUMP_RAD = 0.3  # Attitude errors that differ by less than this come from the same jump.
MAX_BODY_RATE_RAD_S = 8.0  # The vehicle turns no faster than this between two samples.


class PositionGate:
    """Refuses positions that are too far from the prediction, and learns the mocap's noise."""

    def __init__(self) -> None:
        self.noise_variance = FIRST_NOISE_M**2  # It is per axis, from the samples that pass.
        self._strays: list[tuple[float, float, float, float]] = []

    def admits(self, error: Vector3, variance: float, speed_m_s: float) -> bool:
        size_m, sigma_m = math.hypot(*error), math.sqrt(variance + self.noise_variance)
        if size_m > GATE_M + GATE_SIGMAS * sigma_m + TIMING_ERROR_S * speed_m_s:
            return False
        per_axis = min(size_m**2 / len(error), MAX_NOISE_M**2)
        self.noise_variance += NOISE_GAIN * (per_axis - self.noise_variance)
        self._strays.clear()
        return True

    def lasting_change(self, error: Vector3, time_s: float) -> tuple[Vector3, Vector3] | None:
        """Returns what to add to position and velocity, once the refused samples agree."""
        needed_s = SMALL_STEP_S if math.hypot(*error) < SMALL_STEP_M else LASTING_S
        self._strays.append((time_s, *error))
        if len(self._strays) < LASTING_SAMPLES or time_s - self._strays[0][0] < needed_s:
            return None
        strays = np.array(self._strays)
        del self._strays[0]
        basis = np.column_stack([np.ones(len(strays)), strays[:, 0] - time_s])
        fit = np.linalg.lstsq(basis, strays[:, 1:], rcond=None)[0]
        misfit_m = np.abs(basis @ fit - strays[:, 1:]).max()
        if misfit_m > AGREEING_M or np.linalg.norm(fit[1]) > MAX_DRIFT_M_S:
            return None
        self._strays.clear()
        return tuple(fit[0].tolist()), tuple(fit[1].tolist())


class AttitudeGate:
    """Refuses attitudes that jump, and corrects for a jump that lasts.

    A body cannot jump, so in flight a lasting jump means that the mocap has mistaken the markers.
    The attitude that flew until then is kept, and the difference is taken off later samples.
    """

    def __init__(self) -> None:
        self._correction = LEVEL
        self._stray: tuple[float, Quaternion] | None = None  # A jump's start, and its size.

    @property
    def correcting(self) -> bool:
        return self._correction != LEVEL

    def admit(
        self, measured: Quaternion, expected: Quaternion, doubt: float, time_s: float, keeps: bool
    ) -> Quaternion | None:
        """Returns the attitude to use, or None. With `keeps`, a lasting jump is corrected for."""
        if angle_between(measured, expected) < doubt:
            self._correction, self._stray = LEVEL, None
            return measured
        corrected = product(measured, self._correction)
        if keeps and angle_between(corrected, expected) < doubt:
            self._stray = None
            return corrected
        difference = product(inverse(measured), expected)
        if self._stray is None or angle_between(difference, self._stray[1]) > SAME_JUMP_RAD:
            self._stray = (time_s, difference)
        if time_s - self._stray[0] < LASTING_S:
            return None
        self._correction, self._stray = (difference if keeps else LEVEL), None
        return expected if keeps else measured
