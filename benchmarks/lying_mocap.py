"""Flights of random vehicles whose position source lies: python -m benchmarks.lying_mocap"""

import itertools
import math
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from benchmarks.fault_campaign import Random, random_vehicle
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.sim.vehicle import faults

START = (0.0, 0.0, 0.06)
HARDEST_M_S = 1.5


class Sensors(NamedTuple):
    """A quality of sensors, the slowest drift that is drawn for it, and what is promised on it."""

    sensor_errors: float
    least_drift_m_s2: float
    most_rise_m: float
    most_stray_m: float


REALISTIC = Sensors(sensor_errors=1.0, least_drift_m_s2=1.5, most_rise_m=1.2, most_stray_m=3.0)
CLEAN = Sensors(sensor_errors=0.0, least_drift_m_s2=1.0, most_rise_m=0.7, most_stray_m=2.0)


class Lie(NamedTuple):
    """An `exempt` lie cannot be seen by any IMU if it is there before the flight."""

    name: str
    fault: faults.MocapFault
    exempt: bool = False


def _direction(random: Random) -> np.ndarray:
    """Along an axis half of the time, since up and down are the worst."""
    vector = random.normal(size=3) * (np.eye(3)[random.integers(3)] if random.random() < 0.5 else 1)
    return vector / np.linalg.norm(vector)


def rotation(random: Random, frame: str) -> Lie:
    axis, angle = _direction(random), random.choice([math.pi, 0.5]) * random.random()
    turn, kind = Rotation.from_rotvec(axis * angle), random.choice(["world", "positions", "body"])
    name = f"{kind} turned {angle:.2f} about {axis.round(1)}"
    if kind == "body":
        return Lie(name, faults.attitude_jump(tuple(turn.as_euler("xyz"))))
    fault = faults.transformed(turn.as_matrix(), START, kind == "world", frame)
    return Lie(name, fault, exempt=kind == "world" and abs(axis[2]) == 1)


def reflection(random: Random, frame: str) -> Lie:
    normal, attitudes_too = _direction(random), random.random() < 0.5
    mirror = np.eye(3) - 2 * np.outer(normal, normal)
    name = f"mirrored in {normal.round(1)}{', attitudes too' * attitudes_too}"
    return Lie(name, faults.transformed(mirror, START, attitudes_too, frame))


def scale(random: Random, frame: str) -> Lie:
    factor = math.exp(random.choice([0.6, 2.5]) * random.uniform(-1, 1))
    axes = np.ones(3) if random.random() < 0.5 else np.eye(3)[random.integers(3)]
    matrix = np.diag(factor**axes)
    return Lie(
        f"scaled {matrix.diagonal().round(2)}", faults.transformed(matrix, START, False, frame)
    )


def offset(random: Random, frame: str) -> Lie:
    by = _direction(random) * math.exp(random.uniform(math.log(0.05), math.log(5.0)))
    return Lie(f"offset {by.round(2)}", faults.position_jump(tuple(by)), exempt=True)


def another_body(random: Random, frame: str) -> Lie:
    place = np.append(random.uniform(-3, 3, 2), random.choice([0.06, random.uniform(0.3, 2.0)]))
    swing, rate = _direction(random) * (1, 1, 0.3) * random.integers(2), random.uniform(0.3, 1.5)
    fault = faults.other_body(lambda t: place + swing * math.sin(rate * t), random.uniform(-3, 3))
    return Lie(f"another body at {place.round(1)}, swinging {swing.round(1)}", fault)


def delay(random: Random, frame: str) -> Lie:
    delay_s = random.choice([0.3, 1.5]) * random.uniform(0.1, 1.0)
    return Lie(f"delay {delay_s:.2f}", faults.latency(delay_s))


def drift(random: Random, frame: str, least_m_s2: float) -> Lie:
    """Each shape reaches an acceleration of `size`, which is the least or more."""
    way = _direction(random)
    size = math.exp(random.uniform(math.log(least_m_s2), math.log(10)))
    time_s = random.uniform(0.3, 2.0)
    shapes: dict[str, Callable[[float], float]] = {
        "steady": lambda t: t**2 / 2,
        "growing": lambda t: t**3 / (6 * time_s),
        "brief": lambda t: min(t, time_s) * (t - min(t, time_s) / 2),
        "waving": lambda t: (1 - math.cos(math.pi * t / time_s)) * (time_s / math.pi) ** 2,
        "runaway": lambda t: time_s**2 * (math.exp(min(t / time_s, 8)) - 1 - t / time_s),
    }
    name = str(random.choice([*shapes, "attitude"]))
    if name == "attitude":
        return Lie(
            f"attitude drift {(way * size / 10).round(2)}",
            faults.attitude_drift(tuple(way * size / 10)),
        )
    fault = faults.drift(lambda t: way * size * shapes[name](t), frame)
    return Lie(f"{name} drift {(way * size).round(1)} over {time_s:.1f} s", fault)


def lies(sensors: Sensors) -> list[Callable[[Random, str], Lie]]:
    drifts = partial(drift, least_m_s2=sensors.least_drift_m_s2)
    return [rotation, reflection, scale, offset, another_body, delay, drifts, drifts]


class Result(NamedTuple):
    seed: int
    lie: str
    onset_s: float
    exempt: bool
    outcome: str
    rise_m: float
    stray_m: float
    touchdown_m_s: float
    problems: list[str]


def off_course(positions: np.ndarray, waypoints: list) -> tuple[float, float]:
    """The most that the vehicle was above, and aside of, the nearest point of the way so far."""
    way = np.vstack([np.linspace(a, b, 60) for a, b in itertools.pairwise(waypoints)])
    offs = positions[::4, None] - way
    nearest = offs[np.arange(len(offs)), np.linalg.norm(offs, axis=2).argmin(axis=1)]
    return float(nearest[:, 2].max()), float(np.linalg.norm(nearest[:, :2], axis=1).max())


def fly(seed: int, sensors: Sensors = REALISTIC) -> tuple[Result, Flight]:
    random = np.random.default_rng([seed, 13])
    settings = {**random_vehicle(random), "limits": {"speed": 2.0}}
    settings["simulator"]["sensor_errors"] = sensors.sensor_errors
    flight = start_flight(batch_config(settings), START[:2], seed=seed)
    kinds = lies(sensors)
    lie = kinds[seed % len(kinds)](random, settings["simulator"]["mocap"]["twist_frame"])
    onset_s = random.choice([0.0, random.uniform(0.0, 2.0), *random.uniform(2.0, 15.0, 3)])
    flight.inject(lie.fault, after_s=onset_s)
    goals = [(*random.uniform(-3, 3, 2), random.uniform(0.8, 2.0)) for _ in range(3)]

    flight.advance(2.0)
    waypoints, worst, reached = [START, START], (0.0, 0.0), 0
    for goal in [(0.0, 0.0, 1.06), *goals, None]:
        since_s, controller = flight.now_s, flight.controller
        if goal is None:
            controller.orders.land(since_s)
            flight.run_until(lambda: not flight.step.airborne, 20.0)
            waypoints.append((*waypoints[-1][:2], START[2]))
        elif (
            controller.orders.set_goal(goal, since_s)
            if reached
            else controller.orders.takeoff(since_s)
        ).accepted:
            waypoints.append(goal)
            flight.advance(0.1)
            flight.run_until(lambda: flight.step.mode in (Mode.HOLDING, Mode.IDLE), 20.0)
            flight.advance(random.uniform(0.0, 1.0))
            reached += flight.step.mode is Mode.HOLDING
        else:
            continue
        worst = np.maximum(worst, off_course(flight.path.since(since_s).positions, waypoints))
    flight.advance(1.0)

    touchdown_m_s = max((touch.speed_m_s for touch in flight.touchdowns), default=0.0)
    outcome = "completed" if reached == 4 else "came down" if flight.touchdowns else "stayed down"
    checks = {
        "rose": worst[0] > sensors.most_rise_m,
        "strayed": worst[1] > sensors.most_stray_m,
        "hard landing": touchdown_m_s > HARDEST_M_S,
        "no landing": not flight.vehicle.on_ground or flight.step.airborne,
        "no fault named": reached < 4 and not any(step.faults for step in flight.steps),
    }
    problems = [name for name, failed in checks.items() if failed]
    figures = (round(float(each), 2) for each in (*worst, touchdown_m_s))
    exempt = lie.exempt and onset_s < 2.0
    return Result(seed, lie.name, round(onset_s, 2), exempt, outcome, *figures, problems), flight


def judge(seed: int, sensors: Sensors = REALISTIC) -> Result:
    return fly(seed, sensors)[0]


def main() -> int:
    parser = batch_arguments(__doc__, 300, "flights")
    parser.add_argument("--clean", action="store_true", help="sensors with white noise alone")
    args = parser.parse_args()
    sensors = CLEAN if args.clean else REALISTIC
    results = run_all(partial(judge, sensors=sensors), seeds_of(args), args.jobs)
    judged = [result for result in results if not result.exempt]
    for result in judged:
        if result.problems:
            print(*result)
    print(f"{len(results) - len(judged)} exempt; of the other {len(judged)}:")
    print(dict(Counter(result.outcome for result in judged)))
    print(f"problems: {dict(Counter(each for result in judged for each in result.problems))}")
    for name in ("rise_m", "stray_m", "touchdown_m_s"):
        print(f"most {name}: {max(getattr(result, name) for result in judged):.2f}")
    return int(any(result.problems for result in judged))


if __name__ == "__main__":
    sys.exit(main())
