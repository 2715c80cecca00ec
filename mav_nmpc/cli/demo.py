"""Fly the paper's course round the pillar, with the real nodes against the simulator."""

import argparse
import os
import random
import sys
import time
from typing import TYPE_CHECKING

from mav_nmpc.cli.arguments import home_path
from mav_nmpc.cli.fly import running, say
from mav_nmpc.cli.orders import CLEAR_LINE, Progress, connected
from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.journal import point_text
from mav_nmpc.common.requests import OrderKind, OrderStatus, Request
from mav_nmpc.missions import link
from mav_nmpc.ros.checks import require_ros
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.ros.launching.launcher import Launcher
from mav_nmpc.ros.launching.processes import flight_processes

if TYPE_CHECKING:
    from mav_nmpc.ros.client import Client

NEAR, FAR = (-2.0, 0.0, 1.0), (2.0, 0.0, 1.5)
LEGS = (FAR, NEAR, FAR, NEAR)
START_TIMEOUT_S = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="flights/demo", metavar="DIR", help="default: %(default)s")


def run(args: argparse.Namespace) -> int:
    require_ros()
    from mav_nmpc.report import finish  # now, so that a missing package is told before the flight

    # Its own domain and namespace keep the demo apart from other flights on this machine.
    stay_on_this_machine()
    os.environ["ROS_DOMAIN_ID"] = str(random.randint(50, 100))
    namespace = f"demo_{os.getpid()}"
    processes = flight_processes(sim=True, namespace=namespace, out=args.out)

    with running(processes, _relay) as launcher:
        try:
            with connected(namespace) as client:
                _fly_course(client, launcher)
        except FlightError as reason:
            _line(f"The demo stopped: {reason}")
            return launcher.exit_code or 1

    folder = home_path(args.out)
    assessment, text = finish({"": folder}, folder)
    say(f"\n{text}")
    return launcher.exit_code or assessment.verdict.exit_code


def _fly_course(client: "Client", launcher: Launcher) -> None:
    """Gives the demo's orders one after another, and prints how long each took."""

    def check() -> None:
        if not launcher.poll() or launcher.stopping:
            raise FlightError("the nodes were stopped")

    start_s = time.monotonic()
    while not (client.is_there and client.state().mode == "idle"):
        check()
        if time.monotonic() - start_s > START_TIMEOUT_S:
            raise FlightError(f"the nodes were not ready in {START_TIMEOUT_S:g} s")
        time.sleep(0.1)
    _line(f"Starting the nodes: {time.monotonic() - start_s:.1f} s")
    titles = ["Taking off to", *(f"Leg {n + 1} of {len(LEGS)}, to" for n in range(len(LEGS)))]
    stages = {
        f"{title} {point_text(goal)}": Request(OrderKind.GOAL, goal)
        for title, goal in zip(titles, (NEAR, *LEGS), strict=True)
    }
    for title, request in {**stages, "Landing": Request(OrderKind.LAND)}.items():
        start_s, (ticket, _) = time.monotonic(), link.give(client, request)
        with Progress(client, request.kind) as progress:

            def show(status: OrderStatus) -> None:
                check()
                if sys.stdout.isatty():
                    progress.show(status)

            link.await_end(client, ticket, show)
        _line(f"{title}: {time.monotonic() - start_s:.1f} s")


def _line(text: str) -> None:
    say(CLEAR_LINE + text if sys.stdout.isatty() else text)


def _relay(line: str) -> None:
    """Hides the nodes' ordinary log lines, because the progress line says the same."""
    if not line.startswith("["):
        _line(line)
