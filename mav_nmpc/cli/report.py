"""Draw the report of a flight folder or a ROS 2 bag, and fit the model to the flight."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from mav_nmpc.cli.arguments import home_path
from mav_nmpc.common.errors import InputError

if TYPE_CHECKING:
    from mav_nmpc.recording.log import FlightLog


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", type=home_path, help="a flight folder or a bag")
    parser.add_argument(
        "--out", metavar="DIR", type=home_path, help="where the report goes; by default into PATH"
    )
    parser.add_argument("--namespace", metavar="NS", help="report on this vehicle of a fleet alone")


def run(args: argparse.Namespace) -> int:
    from mav_nmpc.report import write_report
    from mav_nmpc.report.assessment import assess

    path: Path = args.path
    try:
        if not path.exists():
            raise InputError(f"{path}: does not exist")
        folder = path if path.is_dir() else path.parent
        logs = _read(path, folder)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    only = None if args.namespace is None else _named(args.namespace, list(logs), path)
    print(write_report(assess(logs, only), args.out or folder, show_fit=True))
    return 0


def _named(namespace: str, names: list[str], path: Path) -> str:
    """A lone vehicle with no name is taken to be the one: earlier releases recorded no names."""
    wanted = namespace.strip("/")
    found = [name for name in names if name == wanted]
    found = found or [it for it in names if it.endswith(f"/{wanted}") or wanted.endswith(f"/{it}")]
    if len(found) == 1 or names == [""]:
        return (found or names)[0]
    raise InputError(
        f"{path}: has no vehicle {wanted}; it has {', '.join(it or '/' for it in names)}"
    )


def _read(path: Path, folder: Path) -> "dict[str, FlightLog]":
    from mav_nmpc.recording.bag_files import is_bag
    from mav_nmpc.recording.fleet import read_vehicles
    from mav_nmpc.recording.format import ROWS_FILE

    is_flight_folder = (folder / ROWS_FILE).is_file() and (path.is_dir() or not is_bag(path))
    if not is_flight_folder and (is_bag(path) or path.name == "metadata.yaml"):
        from mav_nmpc.recording.bag import read_bag  # Only a bag needs `rosbags`.

        return read_bag(path if is_bag(path) else folder)
    if (is_flight_folder or path.is_dir()) and (logs := read_vehicles(folder)):
        return logs
    raise InputError(
        f"{path}: is no flight, expected a folder with {ROWS_FILE}, one with a fleet's folders, or "
        "a ROS 2 bag (its folder, or an .mcap or .db3 file)"
    )
