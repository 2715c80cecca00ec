"""Whole flights of random vehicles with mixed faults: python -m benchmarks.fault_campaign"""

import math
import sys
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.sim.vehicle import faults

PILLAR = {"type": "cylinder", "center": [0.0, 0.0, 1.0], "radius": 0.45, "height": 2.0}
HARD_LANDING_M_S = 0.5
HARD_BLIND_LANDING_M_S = 1.2
MOST_HOVER_THROTTLE = 0.95
Random = np.random.Generator


def random_vehicle(random: Random) -> dict:
    """The settings of a vehicle, its mocap and its weather."""
    delay_s = random.choice([0.0, 0.0, random.uniform(0.0, 0.15)])
    frame = str(random.choice(["body", "world"]))
    return {
        "model": {"delay": delay_s},
        "mocap": {"twist_frame": frame},
        "thrust": {"exponent": random.choice([1.0, 2.0])},
        "simulator": {
            "hover_throttle": random.uniform(0.35, 0.85),
            "attitude_time_constant": random.uniform(0.08, 0.5),
            "delay": delay_s + random.uniform(0.0, 0.03),
            "trim": random.uniform(-0.04, 0.04, 2).tolist(),
            "wind": [*random.uniform(-2.0, 2.0, 2), 0.0],
            "gusts": random.uniform(0.0, 0.5),
            "heading": random.uniform(-math.pi, math.pi),
            "mocap": {
                "rate": random.choice([30.0, 50.0, 100.0, 100.0, 200.0, 360.0]),
                "twist_frame": str(random.choice([frame, frame, "none", "body", "world"])),
                "position_noise": random.uniform(0.0002, 0.003),
                "attitude_noise": random.uniform(0.001, 0.008),
            },
        },
    }


def _take_over(flight: Flight, random: Random) -> None:
    """The pilot steps in once the vehicle is past the pillar: a crash of theirs is not ours."""
    flight.run_until(lambda: flight.position[0] * flight.velocity[0] > 0.8, 3.0)
    flight.vehicle.safety_pilot.take_over(to=tuple(flight.position + flight.velocity * (1, 1, 0)))
    flight.advance(random.uniform(0.3, 2.5))
    flight.vehicle.safety_pilot.hand_back()


def _restart(flight: Flight, random: Random) -> None:
    flight.run_until(lambda: flight.step.mode is Mode.HOLDING, 6.0)
    flight.restart_controller(down_s=random.uniform(0.0, 1.0))
    flight.advance(2.0)


def _wrong_stamps(flight: Flight, random: Random) -> None:
    rate, offset_s = random.integers(2), random.uniform(-9, 9)
    flight.inject(faults.stamps(lambda t: rate * t + offset_s), random.uniform(0.5, 5.0))


def _burden(flight: Flight, payload: float = 0.0, battery: float = 1.0) -> None:
    """Never so much that the vehicle cannot hover: then no controller lands it softly.

    The pilot raises the stick to match, as one would who sees the vehicle sag.
    """
    vehicle = flight.vehicle
    bearable = vehicle.thrust_constant * MOST_HOVER_THROTTLE**vehicle.thrust_exponent / 9.81
    vehicle.payload += min(payload, bearable - 1)
    vehicle.battery *= max(battery, 1 / bearable)
    vehicle.safety_pilot.above_hover += 0.25 * (payload > 0) + 0.15 * (battery < 1)


FAULTS: dict[str, Callable[[Flight, Random], None]] = {
    "gap": lambda f, r: f.inject(faults.silence(), r.uniform(0.05, 0.35)),
    "hidden": lambda f, r: f.inject(
        faults.hidden_body(tuple(r.normal(size=4) * r.integers(2))), r.uniform(0.05, 0.3)
    ),
    "frozen": lambda f, r: f.inject(faults.frozen(), r.uniform(0.05, 0.35)),
    "nan": lambda f, r: f.inject(
        faults.not_a_number(r.choice(["position", "orientation", "velocity"])), r.uniform(0.01, 0.1)
    ),
    "bursts": lambda f, r: f.inject(
        faults.bursts(round(0.05 * f.controller.config.simulator.mocap.rate)), r.uniform(1.0, 5.0)
    ),
    "stamps": _wrong_stamps,
    "spike": lambda f, r: f.inject(
        faults.position_jump(tuple(r.normal(size=3))), r.uniform(0.01, 0.15)
    ),
    "flip": lambda f, r: f.inject(
        faults.attitude_jump((0.0, 0.0, r.choice([-0.5, 0.5, 1.0]) * math.pi)), r.uniform(0.05, 3.0)
    ),
    "shake": lambda f, r: f.inject_imu(faults.shake(), r.uniform(1.0, 5.0)),
    "imu silent": lambda f, r: f.inject_imu(faults.silence(), r.uniform(0.5, 5.0)),
    "stall": lambda f, r: f.stall(r.uniform(0.1, 0.3)),
    "estimator dies": lambda f, r: setattr(f, "estimator_alive", False),
    "payload": lambda f, r: _burden(f, payload=r.uniform(-0.1, 0.2)),
    "battery": lambda f, r: _burden(f, battery=r.uniform(0.85, 0.97)),
    "push": lambda f, r: setattr(f.vehicle, "side_force", (*r.uniform(-0.7, 0.7, 2), 0.0)),
    "takeover": _take_over,
    "restart": _restart,
}


ALARMS = {
    "mocap wrong",
    "IMU wrong",
    "mocap jumped",
    "stuck",
    "stopped",
    "controller failed",
    "out of balance",
    "unstable",
}


def false_alarms(flight: Flight) -> set[str]:
    """The faults that land or stop a vehicle, in a flight that gave no cause for any."""
    return ALARMS & {fault for step in flight.steps for fault in step.faults}


class Result(NamedTuple):
    seed: int
    faults: list[str]
    problems: list[str]
    clearance_m: float
    touchdown_m_s: float
    blind: bool


def fly(seed: int) -> tuple[Result, Flight]:
    random = np.random.default_rng(seed)
    side = random.uniform(-0.4, 0.4)
    flight = start_flight(
        batch_config({**random_vehicle(random), "obstacles": {"pillar": PILLAR}}),
        (-2.0, side),
        seed=seed,
    )
    flight.advance(0.6)
    flight.controller.orders.takeoff(flight.controller_time_s)
    took_off = flight.run_until(lambda: flight.step.mode is Mode.HOLDING, 12.0)

    chosen = [str(name) for name in random.choice(list(FAULTS), 3, replace=False)]
    for goal, names in (((2.5, -side, 1.5), chosen[:2]), ((-2.5, side, 1.0), chosen[2:])):
        flight.controller.orders.set_goal(goal, flight.controller_time_s)
        for name in names:
            flight.advance(random.uniform(0.0, 1.3))
            FAULTS[name](flight, random)
        flight.run_until(lambda: flight.step.mode in (Mode.HOLDING, Mode.IDLE), 8.0)

    blind = random.random() < 0.15 and flight.least_clearance(flight.now_s - 0.1).distance_m > 1.0
    if blind:
        flight.inject(faults.silence())
    else:
        flight.advance(0.2)
        flight.controller.orders.land(flight.controller_time_s)
    landed = flight.run_until(lambda: flight.step.mode is Mode.IDLE, 40.0)
    flight.advance(0.5)

    commands = flight.commands
    blind |= any(step.mode is Mode.BLIND_DESCENT for step in flight.steps[-20:])
    touchdown_m_s = max((contact.speed_m_s for contact in flight.touchdowns), default=0.0)
    checks = {
        "no take-off": not took_off,
        "no landing": not (landed and flight.vehicle.on_ground),
        "false alarm": bool(false_alarms(flight)),
        "contact": bool(flight.contacts),
        "hard landing": touchdown_m_s > (HARD_BLIND_LANDING_M_S if blind else HARD_LANDING_M_S),
        "bad command": not (
            np.isfinite(commands).all() and 0 <= commands[:, 1].min() <= commands[:, 1].max() <= 1
        ),
    }
    problems = [name for name, failed in checks.items() if failed]
    clearance_m = flight.least_clearance().distance_m
    return Result(seed, chosen, problems, clearance_m, touchdown_m_s, blind), flight


def judge(seed: int) -> Result:
    return fly(seed)[0]


def main() -> int:
    args = batch_arguments(__doc__, 1000, "flights").parse_args()
    results = run_all(judge, seeds_of(args), args.jobs)
    for result in results:
        if result.problems or result.clearance_m < 0.0:
            print(result)
    print(
        f"{len(results)} flights; problems: {dict(Counter(p for r in results for p in r.problems))}"
    )
    print(f"least clearance of the ball: {min(result.clearance_m for result in results):.3f} m")
    for blind in (False, True):
        speeds = [result.touchdown_m_s for result in results if result.blind == blind]
        kind = "blind" if blind else "normal"
        print(f"{len(speeds)} {kind} landings, the hardest at {max(speeds, default=0.0):.2f} m/s")
    return int(any(result.problems for result in results))


if __name__ == "__main__":
    sys.exit(main())
