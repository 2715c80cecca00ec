"""Whether a report's verdict is that of the simulator's truth: python -m benchmarks.verdicts

The truth's verdict uses nothing that the controller says. It is red if a vehicle touched anything,
came down, never stood at a goal, or never flew its trajectory. Otherwise it is amber if a fault was
injected or a pilot stepped in, and green if not. The simulator also draws mocaps that are truly
late by over 50 ms, which the controller may warn of; for such a vehicle amber is as right as green.
"""

import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.assessment import assess
from mav_nmpc.report.verdict import COLOURS
from mav_nmpc.sim.lockstep import Flight, Lockstep
from mav_nmpc.sim.mission import Mission
from mav_nmpc.sim.vehicle import faults

AT_GOAL_M = 0.2
AT_REST_M_S = 0.2
MOST_TRACKING_ERROR_M = 0.5
ALOFT_M = 0.4
DOWN_M = 0.1
LATE_MOCAP_S = 0.05
LANE_M = 2.5  # A fleet's vehicles start this far apart.
FAULT_AT_S = (3.5, 5.0)  # Every vehicle is under way then.
AMPLE_S = 45.0
TROUBLES = (
    *("none", "none", "brief", "brief", "lasting", "battery", "unseen", "blocked", "time"),
    *("disarmed", "pilot"),
)

Injection = Callable[[Flight, float], None]
BRIEF: tuple[Injection, ...] = (
    lambda flight, at_s: flight.inject(faults.not_a_number("position"), 0.05, at_s),
    lambda flight, at_s: flight.inject_imu(faults.silence(), 3.0, at_s),
    lambda flight, at_s: flight.inject(faults.silence(), 0.6, at_s),
)
LASTING: tuple[Injection, ...] = (
    lambda flight, at_s: flight.inject(faults.silence(), after_s=at_s),
    lambda flight, at_s: flight.inject(faults.frozen(), after_s=at_s),
    lambda flight, at_s: flight.inject(faults.position_jump((2.0, 0.0, 0.0)), after_s=at_s),
    lambda flight, at_s: flight.inject(faults.drift(lambda t: (0.1 * t, 0, 0)), after_s=at_s),
)


class Orders(NamedTuple):
    goals: list[tuple[float, float, float]]
    trajectory: Trajectory | None


class Result(NamedTuple):
    """The two lists have a colour for each vehicle."""

    seed: int
    kind: str
    trouble: str
    true: list[str]
    reported: list[str]
    overall: str
    text: str

    @property
    def agrees(self) -> bool:
        pairs = zip(self.true, self.reported, strict=True)
        is_worst = self.overall == max(self.reported, key=COLOURS.index)
        return is_worst and all(reported in true.split(" or ") for true, reported in pairs)


def draw_orders(kind: str, lane_m: float, random: np.random.Generator) -> Orders:
    """All of them cross the plane x = 0, in which an unseen wall may stand."""
    goals = [
        (side * random.uniform(2, 3), lane_m + random.uniform(-1, 1), random.uniform(1, 2))
        for side in (1, -1, 1)[: random.integers(2, 4)]
    ]
    if kind != "trajectory":
        return Orders(goals, None)
    period_s = random.choice([1.5, 8.0, 10.0, 12.0])  # No vehicle can fly the first.
    times_s = np.linspace(0, period_s, 200)
    angles = np.pi * (1 - np.cos(np.pi * times_s / period_s))
    circle = np.column_stack([2 * np.cos(angles), 2 * np.sin(angles), np.full(200, 1.5)])
    return Orders(goals[:1], Trajectory(times_s, circle))


def draw_settings(
    trouble: str, orders: list[Orders], random: np.random.Generator
) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "fleet.enabled": len(orders) > 1,
        "simulator.attitude_time_constant": random.uniform(0.15, 0.3),
        "simulator.hover_throttle": random.uniform(0.4, 0.65),
    }
    if trouble == "battery":
        settings["simulator.battery_drain"] = 1.0
    elif trouble == "unseen":
        wall = {"type": "box", "center": [0, 0, 1.5], "size": [0.2, random.uniform(0.5, 5), 3]}
        settings["simulator.obstacles.wall"] = wall
    elif trouble == "blocked":
        centre = list(orders[-1].goals[-1])
        settings["obstacles.ball"] = {"type": "sphere", "center": centre, "radius": 0.3}
    return settings


def interfere(lockstep: Lockstep, victim: Flight, trouble: str, at_s: float) -> None:
    lockstep.advance(at_s)
    pilot = victim.vehicle.safety_pilot
    if trouble == "disarmed":
        pilot.disarm()
    else:
        pilot.take_over()
        lockstep.advance(3.0)
        pilot.hand_back()


def true_colour(flight: Flight, orders: Orders, was_faulty: bool) -> str:
    times_s, positions = flight.path.track
    has_come_down = np.maximum.accumulate(positions[:, 2] > ALOFT_M) & (positions[:, 2] < DOWN_M)
    if flight.vehicle.collisions or has_come_down.any():
        return "red"
    is_at_rest = np.linalg.norm(flight.path.velocities, axis=1) < AT_REST_M_S
    since_s = 0.0
    for goal in orders.goals:
        is_there = np.linalg.norm(positions - goal, axis=1) < AT_GOAL_M
        if not len(there_s := times_s[is_there & is_at_rest & (times_s >= since_s)]):
            return "red"
        since_s = there_s[0]
    if orders.trajectory and least_error_m(flight, orders.trajectory) > MOST_TRACKING_ERROR_M:
        return "red"
    if was_faulty:
        return "amber"
    return "green or amber" if flight.vehicle.mocap_latency_s > LATE_MOCAP_S else "green"


def least_error_m(flight: Flight, trajectory: Trajectory) -> float:
    """The RMS distance from the trajectory, at whichever time of starting it fits best."""
    times_s, positions = flight.path.track
    errors_m = [np.inf]
    for start_s in np.arange(0, times_s[-1] - trajectory.times_s[-1], 0.05):
        flown = [np.interp(start_s + trajectory.times_s, times_s, axis) for axis in positions.T]
        errors_m.append(np.sqrt(np.sum((flown - trajectory.positions.T) ** 2, axis=0).mean()))
    return float(min(errors_m))


def fly(seed: int) -> Result:
    random = np.random.default_rng(seed)
    kind = str(random.choice(["goals", "trajectory", "fleet"]))
    trouble = str(random.choice(TROUBLES))
    count = int(random.integers(2, 5)) if kind == "fleet" else 1
    orders = [draw_orders(kind, LANE_M * index, random) for index in range(count)]
    lockstep = Lockstep(batch_config(draw_settings(trouble, orders, random)), seed)
    flights = [lockstep.add_vehicle(f"uav{n}", (-3.0, LANE_M * n)) for n in range(count)]
    victim = None
    if injections := {"brief": BRIEF, "lasting": LASTING}.get(trouble):
        victim = flights[random.integers(count)]
        injections[random.integers(len(injections))](victim, random.uniform(*FAULT_AT_S))
    with tempfile.TemporaryDirectory() as scratch:
        with ExitStack() as recording:
            missions = []
            for flight, own in zip(flights, orders, strict=True):
                folder = Path(scratch, flight.vehicle.name)
                missions.append(Mission(flight, *own, folder, say=lambda line: None))
                recording.callback(missions[-1].close)
                missions[-1].begin()
            if trouble in ("disarmed", "pilot"):
                victim = flights[random.integers(count)]
                interfere(lockstep, victim, trouble, random.uniform(*FAULT_AT_S))
            duration_s = random.uniform(3, 20) if trouble == "time" else AMPLE_S
            hovers_on = trouble == "battery"
            lockstep.run_until(
                lambda: not hovers_on and all(each.is_over for each in missions), duration_s
            )
        for mission in missions:
            mission.add_truth()
        judged = assess({each.flight.vehicle.name: read_folder(each.folder) for each in missions})
    return Result(
        seed=seed,
        kind=kind,
        trouble=trouble,
        true=[true_colour(it, own, it is victim) for it, own in zip(flights, orders, strict=True)],
        reported=[each.verdict.colour for each in judged.vehicles],
        overall=judged.verdict.colour,
        text=" | ".join(each.verdict.text for each in judged.vehicles),
    )


def main() -> int:
    args = batch_arguments(__doc__, count=200, of="flights").parse_args()
    results = run_all(fly, seeds_of(args), args.jobs)
    for result in results:
        if not result.agrees:
            print(result)
    pairs = Counter(pair for each in results for pair in zip(each.true, each.reported, strict=True))
    for (true, reported), count in sorted(pairs.items()):
        print(f"truly {true}, and reported {reported}: {count} vehicles")
    agreeing = sum(result.agrees for result in results)
    print(f"The verdict agrees with the truth's in {agreeing} of {len(results)} flights.")
    return int(agreeing < len(results))


if __name__ == "__main__":
    raise SystemExit(main())
