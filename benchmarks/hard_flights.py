"""Fast flights in gusts, with tugs and payloads, that must raise no alarm.

python -m benchmarks.hard_flights
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from benchmarks.fault_campaign import false_alarms, random_vehicle
from mav_nmpc.config import with_changes
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.sim.vehicle import faults


class Result(NamedTuple):
    seed: int
    problems: list[str]
    top_speed_m_s: float


def fly(seed: int) -> tuple[Result, Flight]:
    """The pilot holds the stick at the top, since the flight is fast and carries payloads."""
    random = np.random.default_rng([seed, 14])
    changes = {
        "limits": {"speed": random.uniform(4.0, 10.0), "tilt": random.uniform(0.5, 0.9)},
        "arena.max": [50.0, 50.0, 15.0],
        "simulator.hover_throttle": random.uniform(0.35, 0.65),
        "simulator.throttle_stick": 1.0,
        "simulator.gusts": random.uniform(0.5, 2.5),
        "simulator.motor_lag": random.uniform(0.02, 0.06),
        "simulator.imu.acceleration_noise": random.uniform(0.3, 3.0),
    }
    config = with_changes(batch_config(random_vehicle(random)), changes)
    flight = start_flight(config, (0.0, 0.0), seed=seed)
    force_bias, rate_bias = random.normal(0, 0.1, 3), random.normal(0, 0.003, 3)
    force_scale, rate_scale = random.normal(1, 0.01, (2, 3))
    flight.inject_imu(
        faults.imu_error(
            lambda f: force_scale * f + force_bias, lambda w: rate_scale * w + rate_bias
        )
    )
    flight.advance(2.0)
    vehicle, accepted = flight.vehicle, []
    for leg in range(5):
        goal = (*random.uniform(-20, 20, 2) * (leg > 0), random.uniform(3.0, 8.0))
        heading = (np.cos(turn := random.uniform(0, np.pi)), 0.0, 0.0, np.sin(turn))
        accepted.append(flight.controller.orders.set_goal(goal, flight.now_s, heading).accepted)
        flight.advance(random.uniform(1.0, 3.0) + 5 * (leg == 0))
        if random.random() < 0.5:
            vehicle.payload = random.uniform(-0.15, 0.3)
        tug = random.normal(size=3) * (1, 1, 0.5)
        vehicle.side_force = tuple(tug / np.linalg.norm(tug) * random.uniform(1.0, 6.0))
        flight.advance(random.uniform(0.1, 1.0))
        vehicle.side_force = (0.0, 0.0, 0.0)
        flight.advance(random.uniform(0.5, 3.0))
    flown = {step.mode for step in flight.steps}
    flight.controller.orders.land(flight.now_s)
    checks = {
        "no landing": not flight.run_until(lambda: flight.step.mode is Mode.IDLE, 40.0),
        "order refused": not all(accepted),
        "came down": bool(flown & {Mode.BLIND_DESCENT, Mode.LANDING, Mode.OVERRIDDEN}),
        "contact": bool(vehicle.collisions),
    }
    problems = [name for name, failed in checks.items() if failed] + sorted(false_alarms(flight))
    top_speed_m_s = float(np.linalg.norm(flight.path.velocities, axis=1).max())
    return Result(seed, problems, top_speed_m_s), flight


def judge(seed: int) -> Result:
    return fly(seed)[0]


def main() -> int:
    args = batch_arguments(__doc__, 200, "flights").parse_args()
    results = run_all(judge, seeds_of(args), args.jobs)
    for result in results:
        if result.problems:
            print(result)
    print(
        f"{len(results)} flights; problems: {dict(Counter(p for r in results for p in r.problems))}"
    )
    print(f"top speed: {max(result.top_speed_m_s for result in results):.1f} m/s")
    return int(any(result.problems for result in results))


if __name__ == "__main__":
    sys.exit(main())
