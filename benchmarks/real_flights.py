"""Replays real flights as they are, and with faults added to their mocap.

python -m benchmarks.real_flights FOLDER

Each is replayed as flown by hand, and with its commands. A fault begins in the air, at a seeded
time. It counts as found when `mav-nmpc replay` would say that the vehicle is grounded.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.batch import run_all
from benchmarks.real_data import FAULTY, RealFlight, read_flights
from mav_nmpc.common.signals import Command, ImuSample, MocapSample
from mav_nmpc.flight.inputs import Imu, Mocap
from mav_nmpc.replay.session import replay
from mav_nmpc.replay.stand_in import FlownCommand, Sensed

DRIFT_M_S2 = 1.5
DRIFT_FOUND_S = 1.5
ALOFT_M = 0.5

Random = np.random.Generator
Fault = Callable[[RealFlight, int, Random], RealFlight]


def drift(flight: RealFlight, first: int, way: np.ndarray, size_m_s2: float) -> RealFlight:
    since_s = np.maximum(flight.times_s - flight.times_s[first], 0.0)
    return flight._replace(
        positions_m=flight.positions_m + np.outer(since_s**2 / 2, size_m_s2 * way)
    )


def sideways(random: Random) -> np.ndarray:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle), 0.0])


def vertically(random: Random) -> np.ndarray:
    return np.array([0.0, 0.0, random.choice([-1.0, 1.0])])


def frozen(flight: RealFlight, first: int, random: Random) -> RealFlight:
    rows = np.minimum(np.arange(len(flight.times_s)), first)
    return flight._replace(
        positions_m=flight.positions_m[rows], orientations=flight.orientations[rows]
    )


def swapped(flight: RealFlight, first: int, random: Random) -> RealFlight:
    """A driver's axes are wrong from the start."""
    return flight._replace(positions_m=flight.positions_m[:, (1, 0, 2)])


def mirrored(flight: RealFlight, first: int, random: Random) -> RealFlight:
    """It is the axis along which the flight goes furthest, since another may show nothing."""
    signs = np.ones(3)
    signs[np.ptp(flight.positions_m[:, :2], axis=0).argmax()] = -1
    return flight._replace(positions_m=flight.positions_m * signs)


def faults(drift_m_s2: float) -> dict[str, Fault]:
    return {
        "none": lambda flight, first, random: flight,
        "drift sideways": lambda f, first, random: drift(f, first, sideways(random), drift_m_s2),
        "drift up or down": lambda f, first, random: drift(
            f, first, vertically(random), drift_m_s2
        ),
        "frozen": frozen,
        "swapped": swapped,
        "mirrored": mirrored,
    }


class Case(NamedTuple):
    flight: RealFlight
    fault: str
    with_commands: bool
    seed: int
    drift_m_s2: float


class Result(NamedTuple):
    """`found_s` counts from the fault's start, or from lift-off for one that is there all along."""

    name: str
    fault: str
    with_commands: bool
    found_s: float | None
    faults: tuple[str, ...]
    most_ratio: float


def inputs_of(flight: RealFlight, with_commands: bool, ended: list) -> Iterator[Sensed]:
    """It stops once `ended` has something in it."""
    poses = zip(flight.positions_m.tolist(), flight.orientations.tolist(), strict=True)
    imus = zip(flight.specific_forces_m_s2.tolist(), flight.rates_rad_s.tolist(), strict=True)
    commands = np.column_stack([flight.throttles, flight.rolls_rad, flight.pitches_rad]).tolist()
    rows = zip(flight.times_s.tolist(), poses, imus, commands, strict=True)
    for time_s, (position, orientation), (force, rate), command in rows:
        if ended:
            return
        yield Imu(time_s, ImuSample(tuple(force), tuple(rate)))
        yield Mocap(time_s, MocapSample(time_s, tuple(position), tuple(orientation)))
        if with_commands:
            yield FlownCommand(time_s, Command(*command))


def judge(case: Case) -> Result:
    flight = case.flight
    random = np.random.default_rng([case.seed, *flight.name.encode(), *case.fault.encode()])
    aloft = np.flatnonzero(flight.positions_m[:, 2] > ALOFT_M)
    first = int(random.choice(aloft[: -3 * 100]))  # The flight goes on for 3 s or more.
    is_from_start = case.fault in ("none", "swapped", "mirrored")
    since_s = flight.times_s[aloft[0] if is_from_start else first]
    ended, ratios = [], [0.0]

    def watch(step) -> None:
        if step.airborne and step.position[2] > ALOFT_M:
            ratios.append(step.test_ratios[0])
        is_named = {"mocap wrong", "IMU wrong"} & set(step.faults) or step.mode == "blind_descent"
        if case.fault != "none" and is_named:
            ended.append(step)

    changed = faults(case.drift_m_s2)[case.fault](flight, first, random)
    grounded = replay(inputs_of(changed, case.with_commands, ended), on_step=watch).grounded
    return Result(
        name=flight.name,
        fault=case.fault,
        with_commands=case.with_commands,
        found_s=grounded and float(grounded.time_s - since_s),
        faults=grounded.faults if grounded else (),
        most_ratio=max(ratios),
    )


def is_right(result: Result) -> bool:
    if result.name == FAULTY:
        return "IMU wrong" in result.faults
    if result.fault == "none" or result.found_s is None:
        return result.fault == "none" and result.found_s is None
    if result.fault.startswith("drift"):
        return 0 < result.found_s <= DRIFT_FOUND_S
    return result.fault != "frozen" or result.found_s > 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the faults' times and directions")
    parser.add_argument("--drift", type=float, default=DRIFT_M_S2, help="its size, in m/s²")
    parser.add_argument("--faults", nargs="+", choices=list(faults(0)), default=list(faults(0)))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    cases = [
        Case(flight, fault, with_commands, args.seed, args.drift)
        for fault in args.faults
        for with_commands in (False, True)
        for flight in read_flights(args.folder)
        if flight.name != FAULTY or fault == "none"
    ]
    results = run_all(judge, cases, args.jobs)
    for result in results:
        if result.name == FAULTY or not is_right(result):
            print(result)
    print("| Fault | Commands | Flights | Grounded | After, in s: median | Longest | Most ratio |")
    healthy = [result for result in results if result.name != FAULTY]
    for key in dict.fromkeys((result.fault, result.with_commands) for result in healthy):
        group = [result for result in healthy if (result.fault, result.with_commands) == key]
        found_s = [result.found_s for result in group if result.found_s is not None]
        times = f"{median(found_s):.2f} | {max(found_s):.2f}" if found_s else " | "
        most = f"{max(result.most_ratio for result in group):.2f}" if key[0] == "none" else ""
        print(f"| {key[0]} | {key[1]} | {len(group)} | {len(found_s)} | {times} | {most} |")
    return int(not all(map(is_right, results)))


if __name__ == "__main__":
    sys.exit(main())
