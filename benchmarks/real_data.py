"""Reads real flights of a Crazyflie 2.1 under Vicon, in our units and frames.

The flights are from NanoBench, by Syed Izzat Ullah and Jose Baca (arXiv 2603.09908,
github.com/syediu/nanobench-iros2026, BSD-3-Clause). They are not part of this project. A folder
holds one `NAME.csv.gz` for each flight, with a header and a row every 10 ms. The publishers joined
the mocap's stream and the vehicle's by time, and filled the gaps with straight lines.
"""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array

SUFFIX = ".csv.gz"
FAULTY = "B2_circle_medium_rep3"  # Its IMU and its onboard estimate are far from the mocap.
G_M_S2 = 9.81  # The Crazyflie gives its specific force in g.
FULL_THROTTLE = 65535


class RealFlight(NamedTuple):
    """One flight, a row for each sample. The world has z up, and the body is forward, left, up."""

    name: str
    times_s: Array  # from the first row
    positions_m: Array
    orientations: Array  # the mocap's, as w, x, y, z
    specific_forces_m_s2: Array  # in the body; (0, 0, +g) at rest
    rates_rad_s: Array  # in the body
    firmware_orientations: Array  # the firmware's own estimate, as w, x, y, z
    throttles: Array  # as commanded, from 0 to 1
    rolls_rad: Array  # as commanded
    pitches_rad: Array  # as commanded; a positive pitch accelerates forward


def read_flight(path: Path) -> RealFlight:
    with gzip.open(path, "rt") as file:
        names = file.readline().strip().split(",")
        table = np.loadtxt(file, delimiter=",", ndmin=2)

    def column(name: str) -> Array:
        return table[:, names.index(name)]

    def columns(prefix: str, axes: str) -> Array:
        return np.column_stack([column(prefix + axis) for axis in axes])

    def quaternions(prefix: str) -> Array:
        rounded = columns(prefix, "wxyz")
        return np.asarray(rounded / np.linalg.norm(rounded, axis=1, keepdims=True))

    return RealFlight(
        name=path.name.removesuffix(SUFFIX),
        times_s=column("t") - column("t")[0],
        positions_m=columns("p", "xyz"),
        orientations=quaternions("q"),
        specific_forces_m_s2=G_M_S2 * columns("imu_acc_", "xyz"),
        rates_rad_s=columns("imu_gyro_", "xyz"),
        firmware_orientations=quaternions("att_stateEstimate_q"),
        throttles=column("pid_controller_cmd_thrust") / FULL_THROTTLE,
        rolls_rad=np.radians(column("pid_controller_roll")),
        # The Crazyflie's pitch has the opposite sign to ours.
        pitches_rad=-np.radians(column("pid_controller_pitch")),
    )


def read_flights(folder: Path) -> list[RealFlight]:
    """Every flight in the folder, the faulty one included, in order of name."""
    paths = sorted(folder.glob(f"*{SUFFIX}"))
    if not paths:
        raise FileNotFoundError(f"{folder} has no flights, expected files named NAME{SUFFIX}")
    return [read_flight(path) for path in paths]


def healthy_flights(folder: Path) -> list[RealFlight]:
    return [flight for flight in read_flights(folder) if flight.name != FAULTY]
