"""Fleets, from seeds. A run succeeds if all vehicles end at their goals at once, with no contact.

python -m benchmarks.fleets swap|narrow|crowd|passage|mishap|landing [--delay S] [--loss SHARE]
"""

import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.batch import Result, batch_arguments, batch_config, run_all, seeds_of, verdict
from benchmarks.fleet_scenes import FleetScene, make_fleet_scene
from mav_nmpc.config import with_changes
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import Flight, Lockstep

MISHAPS = ("silent", "deaf", "mute", "restarts", "lands", "loses one", "loses half")


class Link(NamedTuple):
    delay: float = 0.0
    loss: float = 0.0


GOOD_LINK, BAD_LINK = Link(), Link(0.3, 0.3)


def result_of(seed: int, succeeded: bool, flights: Sequence[Flight]) -> Result:
    contact = any(flight.vehicle.collisions for flight in flights)
    clearance_m = min(flight.least_clearance().distance_m for flight in flights)
    return Result(seed, succeeded, contact, clearance_m, flights[0].now_s)


def set_out(scene: FleetScene, seed: int = 0, link: Link = GOOD_LINK) -> dict[Flight, tuple]:
    """The vehicles hover until they have heard each other, and are then sent to their goals."""
    lockstep = Lockstep(batch_config({**scene.settings, "simulator.link": link._asdict()}), seed)
    flights = [lockstep.add_vehicle(f"uav{n}", start) for n, start in enumerate(scene.starts)]
    lockstep.advance(0.3 + link.delay)
    for flight, goal in zip(flights, scene.goals, strict=True):
        flight.controller.orders.set_goal(goal, lockstep.now_s)
    return dict(zip(flights, scene.goals, strict=True))


def arrive(goals: dict[Flight, tuple], timeout_s: float) -> bool:
    run_until = next(iter(goals)).run_until
    return run_until(lambda: all(map(Flight.is_at, goals, goals.values())), timeout_s)


def fly(scene: FleetScene, seed: int, link: Link, timeout_s: float) -> Result:
    goals = set_out(scene, seed, link)
    return result_of(seed, arrive(goals, timeout_s), [*goals])


def circle(seed: int, count: int, radius_m: float = 4.0) -> FleetScene:
    """Vehicles on a circle swap with those opposite. Seed 0 is exactly symmetric."""
    angles = math.tau * np.arange(count) / count
    angles += np.random.default_rng(seed).normal(0, 0.12 / radius_m, count) * bool(seed)
    starts = [(radius_m * math.cos(angle), radius_m * math.sin(angle), 1.5) for angle in angles]
    goals = [(-x, -y, z) for x, y, z in starts]
    return FleetScene("circle", {"fleet.enabled": True}, starts, goals)


def swap(seed: int, link: Link = GOOD_LINK, count: int = 10) -> Result:
    return fly(circle(seed, count), seed, link, 60.0)


def narrow(seed: int, link: Link = GOOD_LINK) -> Result:
    return fly(make_fleet_scene(seed), seed, link, 180.0)


def crowd(seed: int, link: Link = GOOD_LINK, count: int = 8) -> Result:
    """Unlike vehicles round a pillar in a low room, sent elsewhere mid-flight."""
    pillar = {"type": "cylinder", "center": [0, 0, 1], "radius": 0.45, "height": 2}
    arena = {"min": [-4, -4, 0], "max": [4, 4, 2]}
    settings = {"fleet.enabled": True, "arena": arena, "obstacles.pillar": pillar}
    config = batch_config({**settings, "simulator.link": link._asdict()})
    lockstep, random = Lockstep(config, seed), np.random.default_rng(seed)
    angles = np.arange(12) * math.tau / 12
    places = np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), np.ones(12)])
    starts, *rounds = (random.permutation(places)[:count].tolist() for _ in range(3))
    flights = []
    for index, start in enumerate(starts):
        own = {
            "vehicle.radius": random.uniform(0.2, 0.35),
            "limits.speed": random.uniform(1.5, 3.0),
            "simulator.attitude_time_constant": random.uniform(0.1, 0.3),
        }
        flights.append(lockstep.add_vehicle(f"uav{index}", start, config=with_changes(config, own)))
    for goals, wait_s in zip(rounds, (0.3 + link.delay, random.uniform(1.0, 2.0)), strict=True):
        lockstep.advance(wait_s)
        for flight, goal in zip(flights, goals, strict=True):
            flight.controller.orders.set_goal(goal, lockstep.now_s)
    return result_of(seed, arrive(dict(zip(flights, rounds[-1], strict=True)), 60.0), flights)


def passage(seed: int, link: Link = GOOD_LINK, count: int = 3) -> Result:
    """Vehicles meet head on between two thin walls, where there is room for one."""
    random = np.random.default_rng(seed)
    size, half_width_m = [random.choice([2.0, 5.0]), 0.1, 4.0], random.uniform(0.5, 0.65)
    walls = {
        name: {"type": "box", "center": [0, side * half_width_m, 2], "size": size}
        for name, side in (("left", 1), ("right", -1))
    }
    arena = {"min": [-8, -5, 0], "max": [8, 5, 2.6]}
    starts = []
    for index in range(count):
        x = (-1) ** index * (random.uniform(3.5, 4.3) + 1.7 * (index // 2))
        starts.append((x, random.uniform(-0.4, 0.4), random.uniform(1.0, 1.6)))
    settings = {"fleet.enabled": True, "arena": arena, "obstacles": walls}
    goals = [(-x, y, z) for x, y, z in starts]
    return fly(FleetScene("passage", settings, starts, goals), seed, link, 60.0)


def befall(flight: Flight, what: str, down_s: float) -> None:
    flight.hears = what not in ("silent", "deaf")
    flight.is_heard = what not in ("silent", "mute")
    if what.startswith("loses"):
        names = [each.name for each in flight.world.vehicles if each is not flight.vehicle]
        flight.out_of_reach = set(names[len(names) // 2 :][: 1 if what == "loses one" else None])
    elif what == "restarts":
        flight.restart_controller(down_s)
    elif what == "lands":
        flight.controller.orders.land(flight.controller_time_s)


def mishap(seed: int, link: Link = GOOD_LINK, watched_s: float = 12.0) -> Result:
    """One vehicle has a mishap in mid-scene. It may block the others, so only contact fails.

    With no node, a vehicle coasts into any wall ahead, so between walls it restarts at once.
    """
    random, what = np.random.default_rng([seed, 4]), MISHAPS[seed % len(MISHAPS)]
    is_open = seed % 2 == 0
    scene = circle(seed, int(random.integers(2, 9))) if is_open else make_fleet_scene(seed // 2)
    goals = set_out(scene, seed, link)
    flight = [*goals][random.integers(len(goals))]
    flight.advance(random.uniform(0.5, 3.5 if is_open else 10.0))
    befall(flight, what, random.uniform(0.3, 2.0) if is_open else 0.0)
    flight.advance(watched_s)
    return result_of(seed, True, [*goals])


def landing(seed: int, link: Link = GOOD_LINK) -> Result:
    """Eight hover in two layers, one over the other, and are all told to land."""
    random = np.random.default_rng(seed)
    grid = [(x, y, z) for x in (0.0, 1.0) for y in (0.0, 1.0) for z in (1.0, 2.5)]
    places = [tuple(each) for each in (grid + random.uniform(-0.1, 0.1, (8, 3))).tolist()]
    scene = FleetScene("stack", {"fleet.enabled": True}, places, places)
    flights = [*set_out(scene, seed, link)]
    for flight in flights:
        flight.controller.orders.land(flight.now_s)
    landed = flight.run_until(lambda: all(each.step.mode is Mode.IDLE for each in flights), 40.0)
    return result_of(seed, landed, flights)


CASES = {
    case.__name__: (case, count)
    for case, count in (
        (swap, 100),
        (narrow, 200),
        (crowd, 20),
        (passage, 20),
        (mishap, 70),
        (landing, 10),
    )
}


def main() -> int:
    parser = batch_arguments(__doc__, 0, "runs; by default, as many as the docs report")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--delay", type=float, default=0.0, help="of the link, in s")
    parser.add_argument("--loss", type=float, default=0.0, help="the share of messages lost")
    args = parser.parse_args()
    case, usual_count = CASES[args.case]
    args.count = args.count or usual_count
    results = run_all(partial(case, link=Link(args.delay, args.loss)), seeds_of(args), args.jobs)
    return verdict(args.case, results)


if __name__ == "__main__":
    sys.exit(main())
