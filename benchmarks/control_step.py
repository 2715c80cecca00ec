"""Times whole control steps on the paper's course, beside those of another checkout.

The two take turns, each in a process of its own, and fly the same seeded flight in lockstep. A
step's time is its median over the rounds. Route searches are timed apart, since a node runs them on
another thread.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
START, GOALS = (-2.0, 0.0, 1.0), ((2.0, 0.0, 1.5), (-2.0, 0.0, 1.0)) * 3


def fly(settings: str) -> list[list[float]]:
    """Each step's time, and that of the search in it. It works on release 2659d2e too."""
    from mav_nmpc import load_config
    from mav_nmpc.sim.lockstep import start_flight

    flight, rows = start_flight(load_config(settings), START), []
    flight.advance(1.0)

    def timed(work, column):
        def run(*arguments):
            rows.extend([[0.0, 0.0]] * (column == 0))
            start_s = time.perf_counter()
            result = work(*arguments)
            rows[-1][column] += time.perf_counter() - start_s
            return result

        return run

    controller = getattr(flight, "controller", None) or flight.pilot
    controller.step = timed(controller.step, 0)
    jobs = sys.modules.get("mav_nmpc.common.background") or sys.modules["mav_nmpc.background"]
    jobs.Background.start = timed(jobs.Background.start, 1)
    assert all(flight.fly_to(goal) for goal in GOALS)
    return rows


def timed_in(checkout: Path, settings: str) -> np.ndarray:
    command = [sys.executable, __file__, "--fly", str(checkout / "config" / settings)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    return np.array(json.loads(subprocess.check_output(command, env=environment)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="a checkout that is built")
    parser.add_argument("--settings", default="flight.yaml", help="a file in config/")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--fly", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.fly:
        return print(json.dumps(fly(args.fly)))
    checkouts = {"this": ROOT} | ({"baseline": args.baseline.absolute()} if args.baseline else {})
    rounds = [
        [timed_in(at, args.settings) for at in checkouts.values()] for _ in range(args.rounds)
    ]
    figures = []
    for name, runs in zip(checkouts, zip(*rounds, strict=True), strict=True):
        whole, search = 1e3 * np.median(runs, axis=0).T
        times = [(each.mean(), np.percentile(each, 99)) for each in (whole - search, whole)]
        figures.append(np.ravel(times))
        print(f"{name}, {len(whole)} steps, in ms: {_worded(figures[-1])}")
    if args.baseline:
        print(f"as a share of the baseline: {_worded(figures[0] / figures[1])}")


def _worded(figures: np.ndarray) -> str:
    return "mean {:.3f}, p99 {:.3f}; with the searches, mean {:.3f}, p99 {:.3f}".format(*figures)


if __name__ == "__main__":
    main()
