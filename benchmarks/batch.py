"""Runs seeded flights on every core."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, TypeVar

from mav_nmpc.config import Config, config_from

Result = TypeVar("Result")
RATE = "BENCHMARK_CONTROL_RATE"  # This variable carries `--rate` to the workers.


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


def run_all(fly: Callable[[Any], Result], cases: Iterable[Any], jobs: int) -> list[Result]:
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(fly, cases))
