"""Make the running nodes' settings those of the files, as one change or not at all.

Later files apply over earlier ones. Obstacles that the files lack are removed, and what a launch
argument has set stays.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mav_nmpc.cli import orders
from mav_nmpc.cli.arguments import input_path
from mav_nmpc.common.errors import FlightError
from mav_nmpc.config import as_dict
from mav_nmpc.config.layers import Checked, read_layers
from mav_nmpc.config.parameter_file import Reader
from mav_nmpc.ros.checks import checked_namespace

if TYPE_CHECKING:
    from mav_nmpc.ros.client import Client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a ROS 2 parameter file")
    orders.add_namespace(parser)


def run(args: argparse.Namespace) -> int:
    files = [input_path(file) for file in args.files]
    # The node's name is not known yet, but most mistakes can be named before it is looked for.
    reader = Reader(checked_namespace(args.namespace), strict=False)
    vehicles = list(read_layers(files, reader, True, Checked.NO_MAPS).config.simulator.vehicles)
    with orders.connected(args.namespace) as client:
        print(_load(files, vehicles, client))
    return 0


def _load(files: Sequence[Path], vehicles: Sequence[str], client: "Client") -> str:
    """A simulation of several `vehicles` has a node for each. All must agree before any changes."""
    nodes, requests = client.controllers(vehicles), {}
    for node in nodes:
        namespace, _, name = node.rpartition("/")
        config, ros_settings, *_ = read_layers(
            files, Reader(namespace, name), True, Checked.THE_CONTROLLERS_MAPS
        )
        requests[node] = {"config": as_dict(config), "ros_settings": ros_settings}
    lines: list[str] = []
    for only_check in (True, False) if len(nodes) > 1 else (False,):
        for node, request in requests.items():
            accepted, text = client.load(node, json.dumps({**request, "only_check": only_check}))
            if not accepted:
                raise FlightError("\n".join([*lines, f"Not loaded into {node}: {text}"]))
            prefix = f"{node}: " if len(nodes) > 1 else ""
            lines += [] if only_check else [prefix + line for line in text.splitlines()]
    return "\n".join(lines)
