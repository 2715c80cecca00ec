"""Runs seeded flights on every core."""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def batch_arguments(description: str | None, count: int, of: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count, help=f"number of {of}")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    return parser


def seeds_of(args: argparse.Namespace) -> range:
    return range(args.first_seed, args.first_seed + args.count)


def run_all(fly: Callable[[Any], Result], cases: Iterable[Any], jobs: int) -> list[Result]:
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(fly, cases))
