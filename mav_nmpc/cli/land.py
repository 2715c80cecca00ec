"""Land the vehicle."""

import argparse

from mav_nmpc.cli import everyone, orders
from mav_nmpc.common.requests import OrderKind, Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    orders.add_options(parser)
    everyone.add_all(parser)


def run(args: argparse.Namespace) -> int:
    return everyone.send(args, Request(OrderKind.LAND))
