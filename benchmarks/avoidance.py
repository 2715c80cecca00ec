"""Contacts and arrivals in seeded scenes, family by family: python -m benchmarks.avoidance"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, run_all, seeds_of
from benchmarks.fault_campaign import random_vehicle
from benchmarks.paper_formulation import as_in_the_paper
from benchmarks.scenes import FAMILIES, make_scene
from mav_nmpc.config import with_changes
from mav_nmpc.sim.lockstep import start_flight

TIMEOUT_S = 40.0
STUCK_S = 5.0


class Result(NamedTuple):
    seed: int
    arrived: bool
    contact: bool
    margin_used_m: float
    duration_s: float


def fly(family: str, seed: int, paper: bool = False, any_vehicle: bool = False) -> Result:
    scene = make_scene(family, seed)
    config = as_in_the_paper(scene) if paper else scene.config
    if any_vehicle:
        config = with_changes(
            config,
            random_vehicle(np.random.default_rng([seed, 100 + list(FAMILIES).index(family)])),
        )
    flight = start_flight(config, scene.start, seed=seed)
    flight.controller.orders.set_goal(scene.goal, 0.0)
    moved_s = 0.0

    def is_over() -> bool:
        nonlocal moved_s
        moved_s = flight.now_s if abs(flight.velocity).max() > 0.02 else moved_s
        stuck = flight.now_s - moved_s > STUCK_S
        return bool(flight.is_at(scene.goal) or flight.contacts or flight.touchdowns or stuck)

    flight.run_until(is_over, TIMEOUT_S)
    contact = bool(flight.contacts or flight.touchdowns)
    positions = flight.path.positions
    to_arena_m = min((positions - config.arena.min).min(), (config.arena.max - positions).min())
    clearance_m = min(flight.least_clearance().distance_m, to_arena_m - config.vehicle.radius)
    used_m = max(config.avoidance.margin - clearance_m, 0.0)
    return Result(seed, flight.is_at(scene.goal) and not contact, contact, used_m, flight.now_s)


def main() -> int:
    parser = batch_arguments(__doc__, 60, "scenes in each family")
    parser.add_argument("--paper", action="store_true", help="fly the paper's formulation")
    parser.add_argument("--any-vehicle", action="store_true", help="draw a vehicle for each scene")
    parser.add_argument("--family", action="append", choices=FAMILIES)
    args = parser.parse_args()
    print("| Family | Scenes | Contacts | Arrivals | Most margin used | Mean time |")
    print("|---|---|---|---|---|---|")
    failures = []
    for family in args.family or FAMILIES:
        results = run_all(
            partial(fly, family, paper=args.paper, any_vehicle=args.any_vehicle),
            seeds_of(args),
            args.jobs,
        )
        arrivals = [result.duration_s for result in results if result.arrived]
        print(
            f"| {family} | {len(results)} | {sum(result.contact for result in results)} "
            f"| {len(arrivals)} | {100 * max(result.margin_used_m for result in results):.1f} cm "
            f"| {sum(arrivals) / max(len(arrivals), 1):.1f} s |",
            flush=True,
        )
        failures += [(family, r) for r in results if not r.arrived or r.margin_used_m > 0.02]
    if not args.paper:
        for family, result in failures:
            print(family, result)
    return int(bool(failures) and not args.paper)


if __name__ == "__main__":
    sys.exit(main())
