"""Keeps out mocap samples that cannot be true, and knows a lasting change from a glitch."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import LEVEL, angle_between, inverse, product
from mav_nmpc.common.vectors import Quaternion, Vector3, vector3

LASTING_S, LASTING_SAMPLES = 0.3, 4  # An offset that lasts this long is no longer a glitch.
SMALL_STEP_M, SMALL_STEP_S = 0.12, LASTING_S / 3  # A small one may be our error, so it needs less.
GATE_M, GATE_SIGMAS, TIMING_ERROR_S = 0.02, 5, 0.02
"""A true sample is off by no more than a fixed part, its noise, and the motion in a mistimed stamp.
"""
FIRST_NOISE_M, MAX_NOISE_M, NOISE_S, NOISE_CLIP = 0.004, 0.08, 1.0, 9.0
"""The noise is learnt over about this time. Variances are clipped, so no jump opens the gate."""
FIRST_SAMPLES = 5  # These tell the noise's size, so they are not clipped.
SLIP_M_S = 0.3  # A jump that comes with more speed than this, unfelt by the IMU, is no mere slip.
AGREEING_M, MAX_DRIFT_M_S = 0.08, 10.0
"""Refused samples agree if they lie this near to one straight motion, of a speed that can be flown.
"""
SAME_JUMP_RAD = 0.3  # Attitude errors that differ by less than this come from the same jump.
MAX_BODY_RATE_RAD_S = 8.0  # The vehicle turns no faster than this between two samples.


class Change(NamedTuple):
    """What refused samples agree to add to the position and the velocity, and their first error."""

    offset: Vector3
    velocity: Vector3
    leap_m: float

    def is_slip(self, felt: bool) -> bool:
        """A hidden marker or a refined map moves a pose a little. With no IMU, so can a knock."""
        return self.leap_m < SMALL_STEP_M and not (felt and math.hypot(*self.velocity) > SLIP_M_S)


class PositionGate:
    """Refuses positions that are too far from the prediction, and learns the mocap's noise."""

    def __init__(self) -> None:
        self.noise_m, self._count = FIRST_NOISE_M, 0
        self._last_error: Vector3 = (0.0, 0.0, 0.0)
        self._variance = 0.0
        self._strays: list[tuple[float, float, float, float]] = []

    def admits(self, error: Vector3, variance: float, speed_m_s: float, period_s: float) -> bool:
        """While it refuses samples the gate does not widen, or it would let a lasting jump in."""
        self._variance = self._variance if self._strays else variance
        self._learn_noise(error, period_s)
        sigma_m = math.sqrt(self._variance + self.noise_m**2)
        if math.hypot(*error) > GATE_M + GATE_SIGMAS * sigma_m + TIMING_ERROR_S * speed_m_s:
            return False
        self.reopen()
        return True

    def reopen(self) -> None:
        self._strays.clear()

    def _learn_noise(self, error: Vector3, period_s: float) -> None:
        """It goes by the change from one error to the next, which a smooth lie does not have."""
        self._count, known = self._count + 1, self.noise_m**2
        seen = math.dist(error, self._last_error) ** 2 / 6
        seen = min(
            max(seen - self._variance, seen / 2),
            NOISE_CLIP * known + 1e-6 + MAX_NOISE_M**2 * (self._count < FIRST_SAMPLES),
        )
        gain = max(1 / self._count, period_s / NOISE_S / 2)
        self.noise_m, self._last_error = (
            min(math.sqrt(known + gain * (seen - known)), MAX_NOISE_M),
            error,
        )

    def lasting_change(self, error: Vector3, time_s: float) -> Change | None:
        needed_s = SMALL_STEP_S if math.hypot(*error) < SMALL_STEP_M else LASTING_S
        self._strays.append((time_s, *error))
        if len(self._strays) < LASTING_SAMPLES or time_s - self._strays[0][0] < needed_s:
            return None
        strays = np.array(self._strays)
        del self._strays[0]
        basis = np.column_stack([np.ones(len(strays)), strays[:, 0] - time_s])
        fit = np.linalg.lstsq(basis, strays[:, 1:], rcond=None)[0]
        misfit_m = np.abs(basis @ fit - strays[:, 1:]).max()
        if misfit_m > AGREEING_M + 3 * self.noise_m or np.linalg.norm(fit[1]) > MAX_DRIFT_M_S:
            return None
        return Change(
            vector3(fit[0].tolist()), vector3(fit[1].tolist()), math.hypot(*strays[0, 1:])
        )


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

    def corrected(self, measured: Quaternion) -> Quaternion:
        return product(measured, self._correction)

    def admit(
        self, measured: Quaternion, expected: Quaternion, doubt: float, time_s: float, keeps: bool
    ) -> Quaternion | None:
        """Returns the attitude to use, or None. With `keeps`, a lasting jump is corrected for."""
        if angle_between(measured, expected) < doubt:
            self._correction, self._stray = LEVEL, None
            return measured
        corrected = self.corrected(measured)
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
