"""Take off and hover."""

import argparse

from mav_nmpc.cli import orders
from mav_nmpc.common.requests import OrderKind, Request

add_arguments = orders.add_options


def run(args: argparse.Namespace) -> int:
    return orders.send(args, Request(OrderKind.TAKEOFF))
