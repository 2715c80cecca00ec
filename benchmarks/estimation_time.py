"""Times estimation on the paper's course, beside that of another checkout.

python -m benchmarks.estimation_time --baseline DIR

It counts all that turns samples into an estimate: the intake of every mocap and IMU sample, the
filters, the health checks, the land detector, and the learning and predicting that rest on them.
The checkouts take turns, each in a process of its own, and both have clean sensors. A flight
repeats exactly, so each step counts with its least time of all rounds, which leaves out what else
the machine was doing.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path
from statistics import fmean

ROOT = Path(__file__).parents[1]
START, GOALS = (-2.0, 0.0, 1.0), ((2.0, 0.0, 1.5), (-2.0, 0.0, 1.0)) * 6
INTAKE = ("add_mocap", "add_imu", "add_command", "add_thrust_estimate")


def microseconds_of_steps() -> list[float]:
    """It works on release eeee680 too, whose `Estimator` held all of this."""
    from mav_nmpc.config import config_from
    from mav_nmpc.flight import controller as module
    from mav_nmpc.sim.lockstep import start_flight

    is_split = hasattr(module, "LandDetector")
    flight = start_flight(config_from({"simulator.sensor_errors": 0} if is_split else {}), START)
    flight.advance(1.0)
    controller, spent_s = flight.controller, [0.0]
    parts = [(controller._estimator, (*INTAKE, "update", "estimate"))]
    if is_split:
        parts += [(controller._land_detector, ("observe",)), (module, ("predict",))]
        parts += [
            (controller._tuning, ("learn", "apply")),
            (controller._estimator, ("with_ground",)),
        ]
    else:
        parts += [(controller._estimator, ("tuned", "predict"))]

    def timed(work):
        def run(*arguments):
            before_s = spent_s[0]  # A timed call within this one must not count twice.
            start_s = time.perf_counter()
            result = work(*arguments)
            spent_s[0] = before_s + time.perf_counter() - start_s
            return result

        return run

    for owner, names in parts:
        for name in names:
            setattr(owner, name, timed(getattr(owner, name)))
    totals_s = [0.0]
    step = controller.step

    def counted(*arguments):
        result = step(*arguments)
        totals_s.append(spent_s[0])
        return result

    controller.step = counted
    assert all(flight.fly_to(goal) for goal in GOALS)
    return [1e6 * (after_s - before_s) for before_s, after_s in pairwise(totals_s)]


def timed_in(checkout: Path) -> list[float]:
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output([sys.executable, __file__, "--fly"], env=environment))


def mean_of_least(rounds: tuple[list[float], ...]) -> float:
    return fmean(map(min, zip(*rounds, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="a checkout that is built")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--fly", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.fly:
        return print(microseconds_of_steps())
    checkouts = [ROOT, *([args.baseline.absolute()] if args.baseline else [])]
    rounds = [[timed_in(checkout) for checkout in checkouts] for _ in range(args.rounds)]
    ours_us, *theirs_us = map(mean_of_least, zip(*rounds, strict=True))
    print(f"this: {ours_us:.0f} µs a step")
    if theirs_us:
        print(
            f"baseline: {theirs_us[0]:.0f} µs a step; this takes {ours_us / theirs_us[0]:.3f} of it"
        )


if __name__ == "__main__":
    main()
