"""PX4's two IMUs, and its choice between them."""

from enum import Enum

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3, vector3

FAILOVER_S = 0.04  # PX4's voter gives up on a silent IMU after this long.
SECOND_BIAS_M_S2 = (0.15, -0.1, 0.2)
ZEROS = ImuSample((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


class Failure(Enum):
    """How the first IMU has failed."""

    NONE = "none"
    SILENT = "silent"  # It gives no more samples.
    STUCK = "stuck"  # It gives its last values, with new stamps.
    ZEROS = "zeros"  # It gives zeros, with new stamps.


class Imus:
    """Both read the vehicle's one simulated IMU, and each accelerometer adds a bias of its own.

    Tests may set `failure` and `first_bias_m_s2`.
    """

    def __init__(self) -> None:
        self.failure = Failure.NONE
        self.first_bias_m_s2: Vector3 = (0.0, 0.0, 0.0)
        self._last = ZEROS
        self._sound_s = 0.0
        self._has_failed_over = False

    def first(self, sample: ImuSample, time_s: float) -> ImuSample | None:
        """Call this for each sample, before `flown_on`."""
        if self.failure is Failure.NONE:
            self._last = _biased(sample, self.first_bias_m_s2)
            self._sound_s = time_s
        elif time_s - self._sound_s > FAILOVER_S:
            self._has_failed_over = True
        if self.failure is Failure.SILENT:
            return None
        return ZEROS if self.failure is Failure.ZEROS else self._last

    def second(self, sample: ImuSample) -> ImuSample:
        return _biased(sample, SECOND_BIAS_M_S2)

    def flown_on(self, sample: ImuSample) -> ImuSample | None:
        """With the added bias taken off, as by a PX4 that runs one estimator for each IMU."""
        return sample if self.failure is Failure.NONE or self._has_failed_over else None


def _biased(sample: ImuSample, bias_m_s2: Vector3) -> ImuSample:
    forces = zip(sample.specific_force_body, bias_m_s2, strict=True)
    return sample._replace(specific_force_body=vector3(force + bias for force, bias in forces))
