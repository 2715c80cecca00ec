"""The IMU's samples since the last control step, as one reading."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3

SHAKING_M_S2 = 8.0  # beyond this, clipping may have biased the mean
IMPACT_M_S2 = 20.0  # a mean this far upward is no vibration, which clipping pulls toward zero
MAX_FORCE_M_S2 = 500.0
MAX_RATE_RAD_S = 40.0


class ImuReading(NamedTuple):
    specific_force_body: Vector3
    angular_velocity_body: Vector3
    shaking: bool


class ImuWindow:
    def __init__(self) -> None:
        self._samples: list[tuple[float, ...]] = []

    def add(self, sample: ImuSample) -> bool:
        """False, and not added, if no IMU could have measured it."""
        force, rate = sample
        if not (math.hypot(*force) < MAX_FORCE_M_S2 and math.hypot(*rate) < MAX_RATE_RAD_S):
            return False
        self._samples.append((*force, *rate))
        return True

    def take(self) -> ImuReading | None:
        if not self._samples:
            return None
        samples = np.array(self._samples)
        self._samples.clear()
        mean = samples.sum(axis=0) / len(samples)
        spread = (samples - mean)[:, :3].ravel()
        ax, ay, az, wx, wy, wz = mean.tolist()
        shaking = az < IMPACT_M_S2 and bool(spread @ spread > SHAKING_M_S2**2 * len(samples))
        if shaking:
            # The bump of a soft touchdown is in a few samples only, and must count.
            off = np.linalg.norm(samples[:, :3] - np.median(samples[:, :3], axis=0), axis=1)
            shaking = bool(np.median(off) > SHAKING_M_S2)
        return ImuReading((ax, ay, az), (wx, wy, wz), shaking)
