"""The IMU's samples since the last control step, as one reading."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import normalised
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Quaternion, Vector3, mean_of

SHAKING_M_S2 = 8.0  # With a wider spread of samples, clipping may have biased their mean.
IMPACT_M_S2 = 20.0  # A mean this far upward is an impact, since clipped vibration lowers the mean.
MAX_FORCE_M_S2, MAX_RATE_RAD_S = 500.0, 62.0  # These are beyond the range of a drone's IMU.
DOUBTED_S = 10.0  # Data in the wrong units is out of range only now and then.
JITTER_RUN, REPEAT_RUN = 10, 8  # An IMU that has been noisy does not repeat itself this often.


class ImuReading(NamedTuple):
    """The mean of one control step's samples. While it is `shaking`, its force is not trusted."""

    specific_force_body: Vector3
    angular_velocity_body: Vector3
    shaking: bool
    orientation: Quaternion | None = None


class ImuWindow:
    """Collects IMU samples between control steps, and averages them."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, ...]] = []
        self._orientation: Quaternion | None = None
        self._doubted_until_s = -math.inf
        self._last: Vector3 | None = None
        self._jitters = self._repeats = 0

    def add(self, sample: ImuSample, now_s: float) -> bool:
        """Returns False, and drops the sample, if no IMU could have measured it.

        An IMU that has sent such numbers is not believed for a while, even when they are in range.
        """
        force, rate, self._orientation = sample
        force_m_s2, rate_rad_s = math.hypot(*force), math.hypot(*rate)
        if MAX_FORCE_M_S2 <= force_m_s2 < math.inf or MAX_RATE_RAD_S <= rate_rad_s < math.inf:
            self._doubted_until_s = now_s + DOUBTED_S
        if (
            self._is_frozen(force)
            or now_s < self._doubted_until_s
            or not math.isfinite(force_m_s2 + rate_rad_s)
        ):
            return False
        self._samples.append((*force, *rate))
        return True

    def _is_frozen(self, force: Vector3) -> bool:
        before, self._last = self._last, force
        if before is not None and math.dist(force, before) > 1e-6:
            self._jitters, self._repeats = 0 if self._repeats else self._jitters + 1, 0
        else:
            self._repeats += 1
        return self._jitters >= JITTER_RUN and self._repeats >= REPEAT_RUN

    def take(self) -> ImuReading | None:
        if not self._samples:
            return None
        samples, self._samples = self._samples, []
        ax, ay, az, wx, wy, wz = mean_of(samples)
        forces = [each[:3] for each in samples]
        spread_m_s2 = math.hypot(*map(math.dist, forces, itertools.repeat((ax, ay, az))))
        shaking = az < IMPACT_M_S2 and spread_m_s2 > SHAKING_M_S2 * math.sqrt(len(forces))
        if shaking:
            # The bump of a soft touchdown is in a few samples only, and must count.
            off = np.linalg.norm(forces - np.median(forces, axis=0), axis=1)
            shaking = bool(np.median(off) > SHAKING_M_S2)
        return ImuReading(
            (ax, ay, az), (wx, wy, wz), shaking, self._orientation and normalised(self._orientation)
        )
