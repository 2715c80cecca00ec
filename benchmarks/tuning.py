"""Flies each piece of advice on the tuning page, before and after: python -m benchmarks.tuning"""

from collections.abc import Callable

import numpy as np

from benchmarks.fault_campaign import PILLAR
from mav_nmpc.config import config_from, with_changes
from mav_nmpc.sim.lockstep import Flight, start_flight

WEST, EAST = (-4.0, 0.01, 1.0), (4.0, 0.0, 1.0)
START_S = 2.0
RAISED_STICK = {"simulator.throttle_stick": 1.0}


def wall_with_gap(width_m: float) -> dict:
    size = [0.2, 3.0, 3.0]
    return {
        "arena": {"min": [-6, -2, 0], "max": [6, 2, 2.5]},
        "obstacles": {
            name: {"type": "box", "center": [0, side * (width_m + size[1]) / 2, 1.5], "size": size}
            for name, side in (("left", 1), ("right", -1))
        },
    }


def overshoot(flight: Flight) -> str:
    return f"{100 * max(flight.path.positions[:, 0].max() - EAST[0], 0):.0f} cm past the goal"


def duration(flight: Flight) -> str:
    away = np.linalg.norm(flight.path.positions - EAST, axis=1) > 0.1
    return "never arrives" if away[-1] else f"{flight.path.times_s[away].max() - START_S:.1f} s"


def wobble(flight: Flight) -> str:
    commands = flight.commands[flight.commands[:, 0] > flight.now_s - 4]
    return f"{np.degrees(commands[:, 2:4].std(axis=0).max()):.1f}° RMS"


def bobbing(flight: Flight) -> str:
    return f"{100 * flight.path.since(flight.now_s - 4).positions[:, 2].std():.1f} cm RMS"


def clearance(flight: Flight) -> str:
    return f"{100 * flight.least_clearance().distance_m:.0f} cm"


FAST = {**RAISED_STICK, "limits": {"tilt": 0.8, "speed": 6}}
SLOW = {**FAST, "simulator.attitude_time_constant": 0.5, "simulator.delay": 0.1}
NOISY = {"simulator.mocap": {"rate": 30, "position_noise": 0.01, "attitude_noise": 0.01}}
GUSTY = {"obstacles.pillar": PILLAR, "simulator.gusts": 2.0}
LATE = {"simulator.delay": 0.2}
CASES: list[tuple[Callable[[Flight], str], dict, dict]] = [
    (overshoot, SLOW, {"model": {"delay": 0.1, "time_constant": [0.5, 0.5]}}),
    (overshoot, SLOW, {"weights.velocity": [10, 10, 4]}),
    (overshoot, SLOW, {"limits.speed": 2}),
    (overshoot, {**FAST, "simulator.rotor_drag": 0.0}, {"limits.tilt": 0.4}),
    (overshoot, {**SLOW, "model.adapt": False}, {"model.adapt": True}),
    (duration, {"simulator.throttle_stick": 0.02}, RAISED_STICK),
    (duration, RAISED_STICK, {"limits": {"tilt": 0.8, "speed": 6}}),
    (duration, {"limits": {"tilt": 0.3, "speed": 1}}, {"limits": {"tilt": 0.5, "speed": 3}}),
    (bobbing, LATE, {"model.delay": 0.2}),
    (wobble, NOISY, {"weights.input": [0.5, 100, 100]}),
    (wobble, NOISY, {"weights.input_rate": [0, 100, 100]}),
    (clearance, GUSTY, {"avoidance.margin": 0.2}),
    (clearance, GUSTY, {"limits.speed": 1.0}),
    (duration, wall_with_gap(0.62), {"avoidance.margin": 0.02}),
    (duration, wall_with_gap(0.62), {"vehicle.radius": 0.18}),
    (duration, wall_with_gap(0.64), wall_with_gap(0.68)),
]


def fly(settings: dict, changes: dict) -> Flight:
    flight = start_flight(with_changes(config_from(settings), changes), WEST)
    flight.advance(START_S)
    flight.controller.orders.set_goal(EAST, flight.now_s)
    flight.advance(14.0)
    return flight


def main() -> None:
    for measure, settings, advice in CASES:
        before, after = (measure(fly(settings, changes)) for changes in ({}, advice))
        print(f"{measure.__name__}: {advice}: {before} -> {after}", flush=True)


if __name__ == "__main__":
    main()
