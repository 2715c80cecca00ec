"""Keeps out mocap samples that cannot be true, and knows a lasting change from a glitch."""

import math

import numpy as np

from mav_nmpc.common.rotation import LEVEL, angle_between, inverse, product
from mav_nmpc.common.vectors import Quaternion, Vector3

LASTING_S = 0.3
SMALL_STEP_M = 0.12  # a step this small is believed sooner: it may be our own error
TIMING_ERROR_S = 0.02
MAX_BODY_RATE_RAD_S = 8.0


class PositionGate:
    def __init__(self) -> None:
        self.noise_variance = 0.004**2  # per axis, as seen in the samples that pass
        self._strays: list[tuple[float, float, float, float]] = []

    def admits(self, error: Vector3, variance: float, speed_m_s: float) -> bool:
        size_m = math.hypot(*error)
        if (
            size_m
            > 0.02 + 5 * math.sqrt(variance + self.noise_variance) + TIMING_ERROR_S * speed_m_s
        ):
            return False
        self.noise_variance += 0.02 * (min(size_m**2 / 3, 0.02**2) - self.noise_variance)
        self._strays.clear()
        return True

    def lasting_change(self, error: Vector3, time_s: float) -> tuple[Vector3, Vector3] | None:
        """Once refused samples agree among themselves: what to add to position and velocity."""
        needed_s = LASTING_S / 3 if math.hypot(*error) < SMALL_STEP_M else LASTING_S
        self._strays.append((time_s, *error))
        if len(self._strays) < 4 or time_s - self._strays[0][0] < needed_s:
            return None
        strays = np.array(self._strays)
        del self._strays[0]
        basis = np.column_stack([np.ones(len(strays)), strays[:, 0] - time_s])
        fit = np.linalg.lstsq(basis, strays[:, 1:], rcond=None)[0]
        if np.abs(basis @ fit - strays[:, 1:]).max() > 0.08 or np.linalg.norm(fit[1]) > 10.0:
            return None
        self._strays.clear()
        return tuple(fit[0].tolist()), tuple(fit[1].tolist())


class AttitudeGate:
    """In flight, a lasting jump means that mocap has mistaken the markers: a body cannot jump.

    The attitude that flew until then is kept, and the difference is taken off later samples.
    """

    def __init__(self) -> None:
        self._correction = LEVEL
        self._stray: tuple[float, Quaternion] | None = None  # since when, and by how much

    @property
    def correcting(self) -> bool:
        return self._correction != LEVEL

    def admit(
        self, measured: Quaternion, expected: Quaternion, doubt: float, time_s: float, keeps: bool
    ) -> Quaternion | None:
        """Unless it `keeps` the attitude, a lasting jump is taken for true."""
        if angle_between(measured, expected) < doubt:
            self._correction, self._stray = LEVEL, None
            return measured
        corrected = product(measured, self._correction)
        if keeps and angle_between(corrected, expected) < doubt:
            self._stray = None
            return corrected
        difference = product(inverse(measured), expected)
        if self._stray is None or angle_between(difference, self._stray[1]) > 0.3:
            self._stray = (time_s, difference)
        if time_s - self._stray[0] < LASTING_S:
            return None
        self._correction, self._stray = (difference if keeps else LEVEL), None
        return expected if keeps else measured
