"""The IMU's latency, biases, scale errors and vibration."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.errors.processes import BLOCK_ROWS, Spread, gauss_markov
from mav_nmpc.sim.vehicle.errors.timing import Latencies

# Biases and scale errors are standard deviations for each axis.
ACCELEROMETER_BIAS_M_S2 = 0.025  # The vertical part of the standing acceleration error.
ACCELEROMETER_WANDER_M_S2 = Spread(0.011, 0.035)  # The vertical wander of that error.
ACCELEROMETER_WANDER_S = 4.0  # Assumed.
GYRO_WANDER_RAD_S = 0.0005  # The mean error of the yaw rate.
GYRO_WANDER_S = 60.0  # Assumed, since no real flight is as long.
GYRO_SCALE_ERROR = 0.02  # Assumed. In the real turns, the timing errors hide it.
VIBRATION_M_S2 = Spread(0.07, 0.15)  # The accelerometer's noise in flight, as an RMS.
VIBRATION_RAD_S = Spread(0.015, 0.025)  # The gyro's noise in flight, as an RMS.
VIBRATION_HZ = (55.0, 85.0)  # Assumed: rotors' speeds that the simulator's step can represent.
JITTER_TIME_S = 4.0  # The time for which the real offsets stay about the same.
MOST_JITTERS = 4.0  # The latency is cut off at this multiple of its standard deviation.

# In quick turns the real gyro and mocap disagree by more than the gaps and the jitter explain, and
# the disagreement stays. It is modelled as a random share of the rate's recent change.
TURN_ERROR_SHARE = Spread(0.31, 0.36)  # The turn error in fast turns; a standard deviation.
TURN_ERROR_S = 0.15  # Assumed.
RECENT_S = 0.3  # Assumed. A rate that has been steady for longer has no such error.


class ImuErrors:
    """Turns what a perfect IMU measures at each step of the simulator into what this one does."""

    def __init__(self, latencies: Latencies, scale: float, random: np.random.Generator) -> None:
        self._gyro_gains = (1 + random.normal(0.0, scale * GYRO_SCALE_ERROR, 3)).tolist()
        self._turn_error_shares = _turn_error_shares(scale, random)
        self._steady_rates_rad_s: Vector3 = (0.0, 0.0, 0.0)
        self._latencies_steps = _latencies_steps(latencies, random)
        self._biases = _biases(scale, random)
        self._vibrations = _vibrations(scale, random)
        longest_s = latencies.least_imu_s + MOST_JITTERS * latencies.imu_jitter_s
        self._kept = math.ceil(longest_s / STEP_S) + 2
        self._history: deque[ImuSample] = deque(maxlen=self._kept)  # newest first

    def measured(self, true: ImuSample, thrust_share: float) -> ImuSample:
        """The vibration grows with `thrust_share`, which is 1 in a hover."""
        history = self._history
        if not history:
            history.extend([true] * self._kept)
        history.appendleft(true)
        latency_steps = next(self._latencies_steps)
        index = int(latency_steps)
        older_share = latency_steps - index
        newer = history[index]
        older = history[index + 1]
        ax, ay, az, p, q, r = [
            new + older_share * (old - new) + bias + thrust_share * vibration
            for new, old, bias, vibration in zip(
                newer.specific_force_body + newer.angular_velocity_body,
                older.specific_force_body + older.angular_velocity_body,
                next(self._biases),
                next(self._vibrations),
                strict=True,
            )
        ]
        error_p, error_q, error_r = self._turn_errors_rad_s(newer.angular_velocity_body)
        gain_p, gain_q, gain_r = self._gyro_gains
        rates = (gain_p * p + error_p, gain_q * q + error_q, gain_r * r + error_r)
        return ImuSample((ax, ay, az), rates, newer.orientation)

    def _turn_errors_rad_s(self, rates_rad_s: Vector3) -> Vector3:
        p, q, r = self._steady_rates_rad_s
        change_p = rates_rad_s[0] - p
        change_q = rates_rad_s[1] - q
        change_r = rates_rad_s[2] - r
        gain = STEP_S / RECENT_S
        self._steady_rates_rad_s = (p + gain * change_p, q + gain * change_q, r + gain * change_r)
        share_p, share_q, share_r = next(self._turn_error_shares)
        return (share_p * change_p, share_q * change_q, share_r * change_r)


def _turn_error_shares(scale: float, random: np.random.Generator) -> Iterator[list[float]]:
    deviation = scale * TURN_ERROR_SHARE.draw(random)
    for block in gauss_markov(random, TURN_ERROR_S, STEP_S, columns=3):
        yield from (deviation * block).tolist()


def _latencies_steps(latencies: Latencies, random: np.random.Generator) -> Iterator[float]:
    """The jitter is exponentially distributed, as the wait in a queue is, and changes slowly."""
    for block in gauss_markov(random, JITTER_TIME_S, STEP_S, columns=2):
        jitters = np.minimum(np.mean(block**2, axis=1), MOST_JITTERS)
        yield from ((latencies.least_imu_s + latencies.imu_jitter_s * jitters) / STEP_S).tolist()


def _biases(scale: float, random: np.random.Generator) -> Iterator[list[float]]:
    """Rows of the accelerometer's three biases and the gyro's."""
    standing_m_s2 = random.normal(0.0, ACCELEROMETER_BIAS_M_S2, 3)
    wander_m_s2 = ACCELEROMETER_WANDER_M_S2.draw(random)
    accelerometer = gauss_markov(random, ACCELEROMETER_WANDER_S, STEP_S, columns=3)
    gyro = gauss_markov(random, GYRO_WANDER_S, STEP_S, columns=3)
    while True:
        forces_m_s2 = standing_m_s2 + wander_m_s2 * next(accelerometer)
        rates_rad_s = GYRO_WANDER_RAD_S * next(gyro)
        yield from (scale * np.hstack((forces_m_s2, rates_rad_s))).tolist()


def _vibrations(scale: float, random: np.random.Generator) -> Iterator[list[float]]:
    """Rows as for the biases. Each of the four rotors adds a tone to each axis."""
    frequencies_hz = random.uniform(*VIBRATION_HZ, size=4)
    phases = np.exp(1j * random.uniform(0.0, math.tau, size=(4, 6)))
    rms = np.repeat([VIBRATION_M_S2.draw(random), VIBRATION_RAD_S.draw(random)], 3)
    amplitudes = scale * rms * phases / math.sqrt(2)  # Four unit tones have an RMS of √2.
    tones = np.exp(1j * math.tau * np.outer(STEP_S * np.arange(BLOCK_ROWS), frequencies_hz))
    for start_s in itertools.count(0.0, BLOCK_ROWS * STEP_S):
        at_start = np.exp(1j * math.tau * frequencies_hz * start_s)
        yield from np.einsum("tr,r,ra->ta", tones, at_start, amplitudes).real.tolist()
