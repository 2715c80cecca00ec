"""Drop the goal and hover."""

import argparse

from mav_nmpc.cli import orders

add_arguments = orders.add_namespace


def run(args: argparse.Namespace) -> int:
    return orders.send(args, lambda client: client.order("hold"))
