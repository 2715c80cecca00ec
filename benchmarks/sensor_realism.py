"""Compares the simulator's sensors with real ones, by the same statistics.

    python -m benchmarks.sensor_realism FOLDER

FOLDER holds the real flights that `real_data.py` reads. Each healthy one has a simulated twin: the
simulator's sensors, with a seed of their own, measure the motion that the real IMU reported. No
controller or estimator takes part. The table gives the typical flight (the median) and the worst.
"""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.real_data import RealFlight, healthy_flights
from benchmarks.sensor_statistics import ROW_S, Streams, resampled, statistics_of
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.config import config_from
from mav_nmpc.sim.vehicle.airframe import GRAVITY, STEP_S
from mav_nmpc.sim.vehicle.body import Motion
from mav_nmpc.sim.vehicle.rotation import to_world, turned
from mav_nmpc.sim.vehicle.sensors import Sensors

AIRBORNE_M = 0.15  # Above this height, neither the lift-off nor the touchdown is counted.
STANDING_M = 0.005
SMOOTHING_S = 0.015  # This takes the real IMU's vibration out of the twin's true motion.
VARIANTS: dict[str, dict[str, Any]] = {
    "Simulated": {},
    "No white noise": {
        "simulator.mocap": {"position_noise": 0, "attitude_noise": 0},
        "simulator.imu": {"acceleration_noise": 0, "gyro_noise": 0},
    },
    "`sensor_errors: 0`": {"simulator.sensor_errors": 0},
}


def real_streams(flight: RealFlight) -> Streams:
    heights_m = flight.positions_m[:, 2] - flight.positions_m[0, 2]
    airborne_s = flight.times_s[heights_m > AIRBORNE_M]
    return Streams(
        times_s=flight.times_s,
        positions_m=flight.positions_m,
        orientations=flight.orientations,
        specific_forces_m_s2=flight.specific_forces_m_s2,
        rates_rad_s=flight.rates_rad_s,
        airborne_s=(airborne_s[0], airborne_s[-1]),
    )


def true_motion(flight: RealFlight) -> Iterator[tuple[float, Motion, ImuSample]]:
    """Integrates the real IMU, so that pose and IMU agree exactly, at each simulator step.

    The pose drifts far from the real one. That does no harm, since every statistic is of a
    difference between the two sensors.
    """
    times_s = np.arange(0.0, flight.times_s[-1], STEP_S)

    def smoothed(values: Array) -> Any:
        stepped = resampled(times_s, flight.times_s, values)
        return gaussian_filter1d(stepped, SMOOTHING_S / STEP_S, axis=0).tolist()

    heights_m = np.interp(times_s, flight.times_s, flight.positions_m[:, 2])
    floor_m = max(flight.positions_m[0, 2], flight.positions_m[-1, 2])
    standing = (heights_m < floor_m + STANDING_M).tolist()
    forces = smoothed(flight.specific_forces_m_s2)
    rates = smoothed(flight.rates_rad_s)
    position = np.zeros(3)
    velocity = np.zeros(3)
    orientation = (1.0, 0.0, 0.0, 0.0)
    for time_s, force, rate, stands in zip(times_s.tolist(), forces, rates, standing, strict=True):
        orientation = turned(orientation, *(STEP_S * each for each in rate))
        velocity += STEP_S * np.subtract(to_world(orientation, *force), (0.0, 0.0, GRAVITY))
        position += STEP_S * velocity
        motion = Motion(
            position=vector3(position.tolist()),
            velocity=vector3(velocity.tolist()),
            orientation=orientation,
            rates=vector3(rate),
            on_ground=stands,
        )
        yield time_s, motion, ImuSample(vector3(force), vector3(rate))


def simulated_streams(
    truth: list[tuple[float, Motion, ImuSample]],
    airborne_s: tuple[float, float],
    settings: dict[str, Any],
    seed: int,
) -> Streams:
    """Joins the two streams as the real ones were: the IMU is interpolated at the mocap's times.

    The real IMU sends one filtered sample for each row, so ours is first averaged over each row.
    """
    mocap_seeds, imu_seeds, error_seeds = np.random.SeedSequence(seed).spawn(3)
    sensors = Sensors(
        config_from(settings).simulator,
        twist_frame="none",
        mocap_seeds=mocap_seeds,
        imu_seeds=imu_seeds,
        error_seeds=error_seeds,
    )
    poses = []
    imu_by_row = defaultdict(list)
    for now_s, motion, true_imu in truth:
        poses += sensors.mocap_samples(motion, now_s)
        arrived = sensors.imu_samples(true_imu, float(not motion.on_ground), now_s)
        for _, (force, rates, _) in arrived:
            imu_by_row[int((now_s + STEP_S / 2) / ROW_S)].append((now_s, *force, *rates))
    times_s = np.array([pose.stamp_s for pose in poses])
    imu_table = np.array([np.mean(samples, axis=0) for samples in imu_by_row.values()])
    joined = resampled(times_s, imu_table[:, 0], imu_table[:, 1:])
    return Streams(
        times_s=times_s,
        positions_m=np.array([pose.position for pose in poses]),
        orientations=np.array([pose.orientation for pose in poses]),
        specific_forces_m_s2=joined[:, :3],
        rates_rad_s=joined[:, 3:],
        airborne_s=airborne_s,
    )


def cell(sets: list[list[dict[str, float]]], statistic: str) -> str:
    """The typical and the worst flight of a set, each as the median over the sets."""
    values = np.array([[flight[statistic] for flight in flights] for flights in sets])
    values = values[~np.isnan(values).all(axis=1)]
    if not len(values):
        return "none"
    typical = np.median(np.nanmedian(values, axis=1))
    worst = np.median(np.nanmax(values, axis=1))
    return f"{typical:.3g} / {worst:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", type=int, default=3, help="twins of each real flight")
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    if args.sets < 1:
        parser.error(f"--sets is {args.sets}, expected 1 or more")
    try:
        flights = healthy_flights(args.folder)
    except FileNotFoundError as error:
        parser.error(str(error))

    columns: dict[str, list[list[dict[str, float]]]] = {"Real": [[]]}
    columns |= {name: [[] for _ in range(args.sets)] for name in VARIANTS}
    seeds = itertools.count(args.first_seed)
    for flight in flights:
        real = real_streams(flight)
        columns["Real"][0].append(statistics_of(real))
        truth = list(true_motion(flight))
        for index, seed in enumerate(itertools.islice(seeds, args.sets)):
            for name, settings in VARIANTS.items():
                twin = simulated_streams(truth, real.airborne_s, settings, seed)
                columns[name][index].append(statistics_of(twin))

    print(f"| Typical / worst of {len(flights)} flights | {' | '.join(columns)} |")
    print("|---" * (len(columns) + 1) + "|")
    for statistic in columns["Real"][0][0]:
        cells = [cell(sets, statistic) for sets in columns.values()]
        print(f"| {statistic} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
