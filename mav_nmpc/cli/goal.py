"""Send the vehicle to a position. On the floor and armed, it takes off first."""

import argparse
import math

from mav_nmpc.cli import orders
from mav_nmpc.common.errors import InputError

MAX_YAW_RAD = 7.0
"""A larger value was probably meant in degrees. Parameter files have the same limit."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for axis in "xyz":
        parser.add_argument(axis, type=float, metavar=axis.upper(), help="m, in the world frame")
    parser.add_argument("--yaw", type=float, metavar="RAD", help="without it, the heading is kept")
    orders.add_namespace(parser)


def run(args: argparse.Namespace) -> int:
    for name in ("x", "y", "z", "yaw"):
        if not math.isfinite(value := getattr(args, name) or 0.0):
            raise InputError(f"the goal's {name} is {value}, expected a finite number")
    if abs(args.yaw or 0.0) > MAX_YAW_RAD:
        raise InputError(
            f"--yaw is {args.yaw:g}, expected radians, from {-MAX_YAW_RAD:g} to {MAX_YAW_RAD:g}; "
            f"{args.yaw:g} degrees are {math.radians(args.yaw):.2f} rad"
        )
    return orders.send(args, lambda client: client.goal((args.x, args.y, args.z), args.yaw))
