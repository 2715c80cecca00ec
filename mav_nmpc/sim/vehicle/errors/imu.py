"""The IMU's latency, biases, scale errors and vibration."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.errors.processes import BLOCK_ROWS, Spread, gauss_markov
from mav_nmpc.sim.vehicle.errors.timing import Latencies

# Biases and scale errors are standard deviations for each axis.
ACCELEROMETER_BIAS_M_S2 = 0.025  # The vertical part of the standing acceleration error.
ACCELEROMETER_WANDER_M_S2 = Spread(0.014, 0.045)  # The vertical wander of that error.
ACCELEROMETER_WANDER_S = 4.0  # Assumed.
GYRO_WANDER_RAD_S = 0.0007  # The mean error of the yaw rate.
GYRO_WANDER_S = 60.0  # Assumed, since no real flight is as long.
GYRO_SCALE_ERROR = 0.02  # Assumed. In the real turns, the timing errors hide it.
VIBRATION_M_S2 = Spread(0.05, 0.1)  # The accelerometer's noise in flight, as an RMS.
VIBRATION_RAD_S = Spread(0.012, 0.02)  # The gyro's noise in flight, as an RMS.
VIBRATION_HZ = (55.0, 85.0)  # Assumed: rotors' speeds that the simulator's step can represent.
JITTER_TIME_S = 1.0  # The turn error in fast turns.
MOST_JITTERS = 4.0  # The latency is cut off at this multiple of its standard deviation.


class ImuErrors:
    """Turns what a perfect IMU measures at each step of the simulator into what this one does."""

    def __init__(self, latencies: Latencies, scale: float, random: np.random.Generator) -> None:
        self._gyro_gains = (1 + random.normal(0.0, scale * GYRO_SCALE_ERROR, 3)).tolist()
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
        gain_p, gain_q, gain_r = self._gyro_gains
        return ImuSample((ax, ay, az), (gain_p * p, gain_q * q, gain_r * r), newer.orientation)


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
