"""How time and memory grow with obstacles, horizon, fleet and flight time.

python -m benchmarks.scaling [routes obstacles forest horizon fleet memory hour]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from benchmarks.fleets import circle, result_of, set_out
from benchmarks.paper_formulation import PAPER
from benchmarks.recorded_problems import record_problems
from mav_nmpc import Nmpc, load_config
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.config import Config, config_from, with_changes
from mav_nmpc.flight.step import Mode
from mav_nmpc.planning.search import Search
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import BUFFER_M, Space, buffered_box

HALL = {"min": [-10, -10, 0], "max": [10, 10, 5]}
CORNERS = ((-9.3, -9.3, 1.0), (9.3, 9.3, 2.0))


def trees(seed: int, count: int = 100, low: tuple = (-8.5, -8.5), high: tuple = (8.5, 8.5)) -> dict:
    random = np.random.default_rng(seed)
    return {
        f"tree_{seed}_{index}": {
            "type": "cylinder",
            "center": [*random.uniform(low, high), 2.5],
            "radius": random.uniform(0.1, 0.45),
            "height": 5.0,
        }
        for index in range(count)
    }


def time_steps(flight: Flight) -> list[float]:
    """The list gets the time of each control step from now on."""
    step, seconds = flight.controller.step, []

    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        result = step(*arguments)
        seconds.append(time.perf_counter() - started)
        return result

    flight.controller.step = timed
    return seconds


def routes() -> None:
    seconds = []
    for seed in range(30):
        config = config_from({"arena": HALL, "obstacles": trees(seed)})
        scene = Scene([shape.placed(name) for name, shape in config.obstacles.items()])
        low, high = buffered_box(config, scene)
        space = Space(scene, 0.0, config.clearance_m + BUFFER_M, low, high)
        started = time.perf_counter()
        assert Search(space).find(*np.array(CORNERS)).arrives
        seconds.append(time.perf_counter() - started)
    print(
        f"route across 20 x 20 x 5 m with 100 obstacles, 30 scenes: mean {np.mean(seconds):.3f} s, "
        f"worst {max(seconds):.3f} s"
    )


def obstacles() -> None:
    near = trees(0, 20, (-4, -4), (4, 4))
    scenes = {"20 near": near, "1,000 in all": {**near, **trees(1, 980, (-49, 12), (49, 49))}}
    flights = {
        name: start_flight(config_from({"obstacles": s}), (-6, 0, 1)) for name, s in scenes.items()
    }
    seconds = {name: time_steps(flight) for name, flight in flights.items()}
    for goal in ((6, 0, 1), (-6, 0, 1)) * 2:
        for flight in flights.values():
            assert flight.fly_to(goal)
    few, many = (np.median(times) for times in seconds.values())
    print(
        f"median control step: {1e3 * few:.2f} ms with 20 near obstacles, {1e3 * many:.2f} ms with "
        f"980 far ones too; ratio {many / few:.2f}"
    )


def forest() -> None:
    solves, steps = [], []
    for seed in range(8):
        flight = start_flight(config_from({"arena": HALL, "obstacles": trees(seed)}), CORNERS[0])
        seconds = time_steps(flight)
        assert flight.fly_to(CORNERS[1])
        solves += [step.plan.solve_time for step in flight.steps]
        steps += seconds[1:]  # in lockstep, the first holds the route search
    solve_s, step_s = np.percentile(solves, 99), np.percentile(steps, 99)
    print(
        f"100-obstacle forest, p99 of {len(solves)}: solve {1e3 * solve_s:.2f} ms, "
        f"{solve_s / SUPERVISION_S:.1%} of the period; whole control step "
        f"{1e3 * step_s:.2f} ms, {step_s / SUPERVISION_S:.1%}"
    )


def horizon() -> None:
    print("| Steps | µs per iteration | ns per iteration and step |\n|--:|--:|--:|")
    for steps in (20, 40, 100, 200, 400):
        changes = {"solver.direction": "gauss_newton", "horizon": {"steps": steps, "dt": 2 / steps}}
        config = with_changes(load_config(PAPER), changes)
        nmpc, problems = Nmpc(config), record_problems(config, steps_per_goal=steps)[:: steps // 20]
        rounds = [[nmpc.solve(*problem) for problem in problems] for _ in range(5)]
        seconds = np.median([[plan.solve_time for plan in plans] for plans in rounds], axis=0)
        each_s = seconds.sum() / sum(plan.iterations for plan in rounds[0])
        print(f"| {steps} | {1e6 * each_s:.1f} | {1e9 * each_s / steps:.0f} |")


def fleet() -> None:
    """All swap places across one circle. The fleets take turns, to see the same machine."""
    fleets = [set_out(circle(1, count, radius_m=12.0), 1) for count in (2, 50)]
    seconds = [{flight: time_steps(flight) for flight in goals} for goals in fleets]
    while under_way := [goals for goals in fleets if not all(f.is_at(goals[f]) for f in goals)]:
        for goals in under_way:
            (flight := next(iter(goals))).advance(SUPERVISION_S)
        assert flight.now_s < 120.0, "not all have arrived"
    means_s = []
    for goals, timed in zip(fleets, seconds, strict=True):
        flying_s = [
            taken_s
            for flight, taken in timed.items()
            for taken_s, step in zip(taken, flight.steps[-len(taken) :], strict=True)
            if step.mode is Mode.FLYING
        ]
        means_s.append(np.mean(flying_s))
        print(
            f"{result_of(1, True, [*goals])}: a fleet of {len(goals)} takes "
            f"{1e3 * means_s[-1]:.2f} ms a step in flight, ratio {means_s[-1] / means_s[0]:.2f}"
        )


def _peak_mb(config: Config) -> float:
    flight = start_flight(config, (-20, 0, 1))
    flight.fly_to((20, 0, 1), 20.0)
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def memory() -> None:
    wall = {"type": "box", "center": [0, 0, 5], "size": [0.2, 101, 11]}
    cases = {"through a forest": trees(0, 100), "behind a wall across the arena": {"wall": wall}}
    for name, scene in cases.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak_mb = fresh.submit(_peak_mb, config_from({"obstacles": scene})).result()
        print(f"a goal 40 m off, {name}: peak {peak_mb:.0f} MB, the simulator included")


def hour() -> None:
    settings = {"obstacles": trees(0, 3, (-1, -1), (1, 1)), "simulator.battery_drain": 0.002}
    flight = start_flight(config_from(settings), (-3, 0, 1), record=False)
    for minute in range(61):
        if minute % 10 == 1 or minute == 60:
            print(
                f"minute {minute}: {psutil.Process().memory_info().rss / 2**20:.1f} MB", flush=True
            )
        for leg in range(10):
            flight.controller.orders.set_goal((3 - 6 * (leg % 2), minute / 60, 1.5), flight.now_s)
            flight.advance(6.0)
    assert not flight.contacts


CASES = {case.__name__: case for case in (routes, obstacles, forest, horizon, fleet, memory, hour)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    for name in parser.parse_args().cases:
        CASES[name]()
