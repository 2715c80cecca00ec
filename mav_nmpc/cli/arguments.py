"""Arguments that several commands take, and the mistakes that people make in them."""

import argparse
import itertools
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file

_OF_LAUNCH = ("emulate_tty", "launch-prefix", "launch-prefix-filter", "sigkill_timeout")
"""Arguments that `launch` itself reads, so they are valid for any launch file."""


def add_parameter_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default=str(shipped_file("flight.yaml")),
        metavar="FILE",
        help="a parameter file; by default the example config/flight.yaml",
    )


def add_trajectory_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--timescale", type=float, default=1.0, metavar="S", help="2 takes twice as long")
    add("--relative", action="store_true", help="shift its start to where the vehicle is")


def home_path(given: str) -> Path:
    """Expands `~`, which a shell leaves as it is in `--out=~/flights`."""
    return Path(os.path.expanduser(given))


def input_path(given: str) -> Path:
    """The path of an input file.

    The docs name the example files relative to a clone. If such a path does not exist here, the
    error says where the example is installed.
    """
    path = home_path(given)
    if not os.path.exists(path) and os.path.isfile(example := shipped_file(path.name)):
        raise InputError(f"{given}: does not exist; the example of that name is {example}")
    return path


def check_launch_line(command_line: Sequence[str], known: Collection[str]) -> None:
    """Refuses unknown launch arguments.

    `ros2 launch` would ignore a misspelt `params_file`, and the vehicle would fly with the
    example's settings.
    """
    if ("mav_nmpc", "flight.launch.py") not in itertools.pairwise(command_line):
        return  # included by another launch file, whose arguments these are
    for name, sign, _ in (word.partition(":=") for word in command_line):
        if sign and name not in (*known, *_OF_LAUNCH):
            raise InputError(f"{name} is no launch argument, expected one of {', '.join(known)}")
