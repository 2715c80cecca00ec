"""Run a flight folder or a ROS 2 bag through this version's controller. It flies nothing.

Writes a flight folder and its report. Exits with 1 if a fault would have grounded the vehicle. A
bag with only pose or odometry, and imu/data, is taken for a flight by hand.
"""

import argparse
import logging
from pathlib import Path

from mav_nmpc.cli.arguments import home_path, input_path
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.journal import LogLine
from mav_nmpc.config import Config
from mav_nmpc.config.layers import Checked, read_layers
from mav_nmpc.config.parameter_file import Reader

DEFAULT_FOLDER = "replay"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="PATH", type=home_path, help="a flight folder or a bag")
    add("files", metavar="FILE", nargs="*", help="parameter files, in place of the recorded ones")
    add("--out", metavar="DIR", type=home_path, help=f"by default PATH/{DEFAULT_FOLDER}")
    add("--namespace", metavar="NS", help="the vehicle, where a bag or a file holds several")


def run(args: argparse.Namespace) -> int:
    from mav_nmpc.replay.session import replay
    from mav_nmpc.replay.sources import bag_at, open_flight
    from mav_nmpc.report import finish

    path: Path = args.path
    try:
        bag = bag_at(path)
        out = args.out or (path if path.is_dir() else path.parent) / DEFAULT_FOLDER
        _check_apart(bag, out)
        with open_flight(bag, args.namespace) as flight:
            config = _config(args.files, args.namespace or flight.name) or flight.config
            replay(
                flight.inputs, config, out=out, seed=flight.seed, notes=flight.notes, on_log=_say
            )
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    assessment, text = finish({"": out}, out)
    print(text)
    return assessment.verdict.exit_code


def _config(files: list[str], namespace: str) -> Config | None:
    if not files:
        return None
    layers = [input_path(file) for file in files]
    reader = Reader(namespace or None)
    return read_layers(layers, reader, all_ours=True, checked=Checked.THE_CONTROLLERS_MAPS).config


def _check_apart(bag: Path, out: Path) -> None:
    from mav_nmpc.recording.format import INPUTS_FOLDER

    if (out / INPUTS_FOLDER).resolve() in (bag.resolve(), bag.resolve().parent):
        raise InputError(f"--out is {out}, which holds the flight itself; give another folder")


def _say(line: LogLine) -> None:
    level = "warning: " if line.level >= logging.WARNING else ""
    print(f"{line.time_s:7.2f} s  {level}{line.message}", flush=True)
