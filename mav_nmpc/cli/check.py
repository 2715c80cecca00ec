"""Validate a parameter file and print the settings in force as sorted JSON."""

import argparse
import json
import sys

from mav_nmpc.cli.arguments import input_path
from mav_nmpc.config import as_dict, load_config
from mav_nmpc.config.advice import warnings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a ROS 2 parameter file")
    parser.add_argument(
        "--namespace", metavar="NS", help="the vehicle to check, where the file has several"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(input_path(args.file), args.namespace)
    print(json.dumps(as_dict(config), indent=2, sort_keys=True))
    for warning in warnings_of(config):
        print(f"warning: {warning}", file=sys.stderr)
    return 0
