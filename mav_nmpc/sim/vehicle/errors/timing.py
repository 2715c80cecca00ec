"""The time offset between the IMU and the mocap."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.errors.processes import Spread

IMU_EARLIER_SHARE = 0.35  # The IMU was the earlier one in 12 of the 34 flights.
IMU_LATER_S = Spread(0.005, 0.04, among=22)  # The time offset, where the IMU is later.
IMU_EARLIER_S = Spread(0.02, 0.12, among=12)  # The time offset, where the IMU is earlier.
JITTER_S = Spread(0.016, 0.05)  # The offset's standard deviation within a flight.


class Latencies(NamedTuple):
    """How old each sensor's measurements are at the time of their stamps."""

    mocap_steps: int  # This is steady, as real positions show no timing jitter.
    least_imu_s: float
    imu_jitter_s: float  # the mean, and the standard deviation, of what is added to the least


def draw_latencies(scale: float, random: np.random.Generator) -> Latencies:
    """The smallest latencies that give the drawn offset, since no sensor can measure the future."""
    if random.random() < IMU_EARLIER_SHARE:
        offset_s = -scale * IMU_EARLIER_S.draw(random)
    else:
        offset_s = scale * IMU_LATER_S.draw(random)
    jitter_s = scale * JITTER_S.draw(random)
    mocap_steps = math.ceil(max(jitter_s - offset_s, 0.0) / STEP_S)
    return Latencies(
        mocap_steps=mocap_steps,
        least_imu_s=max(mocap_steps * STEP_S + offset_s - jitter_s, 0.0),
        imu_jitter_s=jitter_s,
    )
