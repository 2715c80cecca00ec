"""How slow a drift of the mocap is found, and what a slower one does.

python -m benchmarks.slow_drifts

The default vehicle hovers in a large hall, until its mocap starts to drift with a steady
acceleration. It is watched until the fault is named, or for 6 s.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle import faults

SIZES_M_S2 = (0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
WAYS = {"sideways": (1.0, 0.0, 0.0), "downward": (0.0, 0.0, -1.0)}  # Down makes the vehicle climb.
HOVER = (0.0, 0.0, 2.0)
WATCHED_S = 6.0


class Case(NamedTuple):
    sensor_errors: float
    way: str
    size_m_s2: float
    seed: int


def judge(case: Case) -> tuple[bool, float]:
    """Returns whether the drift was found, and how far the vehicle had gone by then."""
    hall = {"min": [-50, -50, 0], "max": [50, 50, 50]}
    config = batch_config({"arena": hall, "simulator.sensor_errors": case.sensor_errors})
    flight = start_flight(config, HOVER, seed=case.seed)
    flight.advance(10.0)
    acceleration = case.size_m_s2 * np.array(WAYS[case.way])
    flight.inject(faults.drift(lambda time_s: acceleration * time_s**2 / 2))
    is_found = flight.run_until(lambda: "mocap wrong" in flight.step.faults, WATCHED_S)
    return is_found, math.dist(flight.position, HOVER)


def main() -> None:
    args = batch_arguments(__doc__, 5, "flights of each drift").parse_args()
    print("| `sensor_errors` | Drift | m/s² | Found | Furthest gone, in m |")
    for kind in itertools.product((1.0, 0.0), WAYS, SIZES_M_S2):
        cases = [Case(*kind, seed) for seed in seeds_of(args)]
        found, gone_m = zip(*run_all(judge, cases, args.jobs), strict=True)
        print("", *kind, f"{sum(found)} of {len(found)}", f"{max(gone_m):.1f}", "", sep=" | ")


if __name__ == "__main__":
    main()
