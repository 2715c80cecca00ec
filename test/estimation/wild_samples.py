"""Feeds the estimator nonsense, through the filter's library that is named on the command line."""

import math
import sys

import numpy as np

from mav_nmpc.eskf import binding

binding.core = binding.ffi.dlopen(sys.argv[1])


def fly(seed):
    # These must be imported after the library has been replaced.
    from mav_nmpc.common.journal import Journal
    from mav_nmpc.common.signals import Authority, ImuSample, MocapSample
    from mav_nmpc.config import config_from
    from mav_nmpc.estimation.actuation import Sent
    from mav_nmpc.estimation.estimator import Estimator
    from mav_nmpc.estimation.values import FlightPhase

    random, config = np.random.default_rng(seed), config_from({})
    estimator, now_s = Estimator(Journal(), config), float(random.choice([0.0, -5.0, 1.8e9]))

    def wild(usual, noise, size):
        values = random.normal(usual, noise * size)
        if random.random() < 0.01:
            values[0] = random.choice([math.nan, math.inf, 1e300, 1e8, 0.0])
        return tuple(values.tolist())

    for _ in range(12):
        size = random.choice([1.0, 1.0, 30.0, 1e4])
        flags = (random.random(5) < (0.7, 0.3, 0.2, 0.1, 0.7)).tolist()
        phase = FlightPhase(*flags, Authority(armed=random.random() < 0.9, offboard=True))
        now_s += random.choice([0.0, 0.0, 0.4, 15.0, 1e5])
        samples = random.choice([0, 1, 5, 5, 5, 300], 2)
        for _ in range(random.integers(1, 8 if max(samples) > 5 else 60)):
            for _ in range(samples[0]):
                imu = ImuSample(wild((0, 0, 9.81), 0.1, size), wild((0, 0, 0), 0.01, size))
                estimator.add_imu([imu.row(now_s)])
            for index in range(samples[1]):
                [stamp_s] = wild([now_s + index / 100], 1e-4, size)
                pose = (wild((0, 0, 1), 0.001, size), wild((1, 0, 0, 0), 0.003, size))
                estimator.add_mocap(MocapSample(stamp_s, *pose, wild((0, 0, 0), 0.01, size)), now_s)
            estimator.add_command(Sent(now_s, random.random(), (0.0, 0.0), (0.1, -0.1, 0.5)))
            now_s += 0.05
            vehicle = estimator.update(now_s, phase, config).vehicle
            numbers = (*vehicle.position, *vehicle.velocity, *vehicle.orientation)
            assert all(map(math.isfinite, (*numbers, *vehicle.disturbance))), (seed, vehicle)


for seed in range(25):
    fly(seed)
print("done")
