"""Fly to the start of a trajectory file, and track it."""

import argparse

from mav_nmpc.cli import orders
from mav_nmpc.cli.arguments import add_trajectory_options, input_path
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.missions.briefing import brief_for, check_timescale
from mav_nmpc.missions.trajectory_file import read_trajectory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="t,x,y,z rows, or another known format")
    add_trajectory_options(parser)
    orders.add_options(parser)


def run(args: argparse.Namespace) -> int:
    check_timescale(args.timescale)
    reading = read_trajectory(input_path(args.file))
    with orders.connected(args.namespace) as client:
        trajectory, text = brief_for(client, reading, args.timescale, args.relative)
        print(text, flush=True)
        return orders.carry_out(client, Request(OrderKind.FOLLOW, trajectory=trajectory), args.wait)
