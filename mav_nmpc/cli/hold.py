"""Drop the goal and hover."""

import argparse

from mav_nmpc.cli import everyone, orders
from mav_nmpc.common.requests import OrderKind, Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    orders.add_namespace(parser)
    everyone.add_all(parser)


def run(args: argparse.Namespace) -> int:
    return everyone.send(args, Request(OrderKind.HOLD))
