"""Hours of hovering and slow flight, which must raise no alarm: python -m benchmarks.long_flights

Each flight has a random vehicle and sensors. Half of them only hover.
"""

import sys
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from benchmarks.fault_campaign import false_alarms, random_vehicle
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import start_flight

FLIGHT_S = 600.0


class Result(NamedTuple):
    seed: int
    problems: list[str]
    most_ratio: float


def judge(seed: int) -> Result:
    random = np.random.default_rng([seed, 15])
    settings = {**random_vehicle(random), "limits": {"speed": random.uniform(0.2, 1.0)}}
    settings["simulator"]["battery_drain"] = 0.002  # Even the heaviest vehicle must last.
    flight = start_flight(batch_config(settings), (0.0, 0.0), seed=seed)
    flight.advance(2.0)
    is_accepted = flight.controller.orders.takeoff(flight.now_s).accepted
    flight.advance(10.0)
    while flight.now_s < FLIGHT_S + 12.0:
        if seed % 2:
            goal = (*random.uniform(-3, 3, 2), random.uniform(0.8, 2.5))
            turn = random.uniform(0, np.pi)
            heading = (np.cos(turn), 0.0, 0.0, np.sin(turn))
            flight.controller.orders.set_goal(goal, flight.now_s, heading)
        flight.advance(random.uniform(5.0, 20.0))
    flown = [step for step in flight.steps if step.time_s > 12.0]
    stayed_up = is_accepted and all(step.mode in (Mode.HOLDING, Mode.FLYING) for step in flown)
    problems = sorted(false_alarms(flight)) + ["came down"] * (not stayed_up)
    return Result(seed, problems, max(step.test_ratios[0] for step in flown))


def main() -> int:
    args = batch_arguments(__doc__, 24, "flights of ten minutes").parse_args()
    results = run_all(judge, seeds_of(args), args.jobs)
    for result in results:
        if result.problems:
            print(result)
    failed = sum(bool(result.problems) for result in results)
    print(f"{len(results) * FLIGHT_S / 3600:.1f} h in {len(results)} flights, {failed} with alarms")
    print(f"most test ratio of the position: {max(result.most_ratio for result in results):.2f}")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
