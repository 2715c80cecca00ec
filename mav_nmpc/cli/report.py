"""Draw the report of a flight folder or a ROS 2 bag, and fit the model to the flight."""

import argparse
from pathlib import Path

from mav_nmpc.cli.arguments import home_path
from mav_nmpc.common.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", type=home_path, help="a flight folder or a bag")
    parser.add_argument(
        "--out", metavar="DIR", type=home_path, help="where the report goes; by default into PATH"
    )
    parser.add_argument("--namespace", metavar="NS", help="the vehicle, where a bag holds several")


def run(args: argparse.Namespace) -> int:
    from mav_nmpc.recording.bag import read_bag
    from mav_nmpc.recording.bag_storage import is_bag
    from mav_nmpc.recording.format import ROWS_FILE
    from mav_nmpc.recording.log import read_folder
    from mav_nmpc.report import write_report

    path: Path = args.path
    try:
        folder = path if path.is_dir() else path.parent
        if not path.exists():
            raise InputError(f"{path}: does not exist")
        if (folder / ROWS_FILE).is_file() and (path.is_dir() or not is_bag(path)):
            log = read_folder(folder)
        elif is_bag(path) or (path.name == "metadata.yaml"):
            log = read_bag(path if is_bag(path) else folder, args.namespace)
        else:
            raise InputError(
                f"{path}: is no flight, expected a folder with {ROWS_FILE}, or a ROS 2 bag "
                "(its folder, or an .mcap or .db3 file)"
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    print(write_report(log, args.out or folder, show_fit=True))
    return 0
