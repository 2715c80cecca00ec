"""Runs seeded flights on every core."""

import argparse
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

from mav_nmpc.config import Config, config_from

Found = TypeVar("Found")
RATE = "BENCHMARK_CONTROL_RATE"  # This variable carries `--rate` to the workers.


class Result(NamedTuple):
    seed: int
    succeeded: bool
    contact: bool
    clearance_m: float  # of the vehicle's ball
    duration_s: float
    error_m: float = 0.0


def batch_config(settings: Mapping[str, Any]) -> Config:
    return config_from({"control.rate": float(os.environ.get(RATE, 20)), **settings})


def batch_arguments(description: str | None, count: int, of: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count, help=f"number of {of}")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--rate", type=partial(os.environ.__setitem__, RATE), help="control.rate")
    return parser


def seeds_of(args: argparse.Namespace) -> range:
    return range(args.first_seed, args.first_seed + args.count)


def run_all(fly: Callable[[Any], Found], cases: Iterable[Any], jobs: int) -> list[Found]:
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(fly, cases))


def run_resumably(
    fly: Callable[[Any], Any], cases: Sequence[Any], jobs: int, keep: Path | None
) -> list[Any]:
    """Each result is added to the file `keep` as JSON, and a case that is there is not flown."""
    lines = keep.read_text().splitlines() if keep and keep.exists() else []
    done = dict(map(json.loads, lines))
    left = [case for case in cases if repr(case) not in done]
    with ProcessPoolExecutor(jobs) as pool, open(keep or os.devnull, "a") as file:
        for case, result in zip(left, pool.map(fly, left), strict=True):
            done[repr(case)] = result
            print(json.dumps([repr(case), result]), file=file, flush=True)
    return [done[repr(case)] for case in cases]


def verdict(case: str, results: list[Result]) -> int:
    """Prints the bad runs and the sum of all. Returns the exit code."""
    for result in results:
        if result.contact or not result.succeeded or result.clearance_m < 0.0:
            print(result)
    _, succeeded, contacts, clearances_m, durations_s, errors_m = zip(*results, strict=True)
    errors = f"; RMS error: mean {fmean(errors_m):.3f} m, worst {max(errors_m):.3f} m"
    print(
        f"{case}: {len(results)} runs, {sum(succeeded)} succeeded, {sum(contacts)} with contact; "
        f"least clearance {min(clearances_m):.3f} m; mean time {fmean(durations_s):.2f} s, "
        f"longest {max(durations_s):.1f} s{errors if any(errors_m) else ''}"
    )
    return int(any(contacts) or not all(succeeded))
