"""The IMU's samples since the last control step, as one reading."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3

SHAKING_M_S2 = 8.0  # With a wider spread of samples, clipping may have biased their mean.
IMPACT_M_S2 = 20.0  # A mean this far upward is an impact, since clipped vibration lowers the mean.
MAX_FORCE_M_S2, MAX_RATE_RAD_S = 500.0, 40.0  # These are beyond the range of a drone's IMU.


class ImuReading(NamedTuple):
    """The mean of one control step's samples. While it is `shaking`, its force is not trusted."""

    specific_force_body: Vector3
    angular_velocity_body: Vector3
    shaking: bool


class ImuWindow:
    """Collects IMU samples between control steps, and averages them."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, ...]] = []

    def add(self, sample: ImuSample) -> bool:
        """Returns False, and drops the sample, if no IMU could have measured it."""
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
