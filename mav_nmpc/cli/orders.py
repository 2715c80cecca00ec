"""What the commands that talk to a running node share."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.launching.launcher import require_ros
from mav_nmpc.ros.launching.processes import checked_namespace

if TYPE_CHECKING:
    from mav_nmpc.common.signals import Answer
    from mav_nmpc.ros.client import Client


def add_namespace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="", metavar="NS", help="the vehicle's namespace")


def send(args: argparse.Namespace, order: Callable[["Client"], "Answer"]) -> int:
    """Prints the answer. The exit code is 1 if the order was refused or did not arrive."""
    namespace = checked_namespace(args.namespace)
    if not (domain := os.environ.get("ROS_DOMAIN_ID") or "0").strip().isdecimal():
        raise InputError(f"ROS_DOMAIN_ID is {domain!r}, expected a whole number")
    require_ros()
    from mav_nmpc.ros.client import connected

    with connected(namespace) as client:
        accepted, message = order(client)
    print(message, file=sys.stdout if accepted else sys.stderr)
    return 0 if accepted else 1
