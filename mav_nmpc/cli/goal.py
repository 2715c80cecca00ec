"""Send the vehicle to a position. On the floor and armed, it takes off first."""

import argparse
import math

from mav_nmpc.cli import orders
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.requests import OrderKind, Request, facing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for axis in "xyz":
        parser.add_argument(axis, type=float, metavar=axis.upper(), help="m, in the world frame")
    parser.add_argument("--yaw", type=float, metavar="RAD", help="without it, the heading is kept")
    orders.add_options(parser)


def run(args: argparse.Namespace) -> int:
    for name in ("x", "y", "z", "yaw"):
        if not math.isfinite(value := getattr(args, name) or 0.0):
            raise InputError(f"the goal's {name} is {value}, expected a finite number")
    position = (args.x, args.y, args.z)
    return orders.send(args, Request(OrderKind.GOAL, position, facing(args.yaw, "--yaw")))
