"""Fly the paper's course round the pillar, with the real nodes against the simulator."""

import argparse
import json
import os
import random
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mav_nmpc.cli.arguments import home_path
from mav_nmpc.cli.fly import running, say
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.ros.launching.launcher import Launcher, require_ros
from mav_nmpc.ros.launching.processes import flight_processes

if TYPE_CHECKING:
    from mav_nmpc.common.signals import Answer
    from mav_nmpc.ros.client import Client

NEAR, FAR = (-2.0, 0.0, 1.0), (2.0, 0.0, 1.5)
LEGS = (FAR, NEAR, FAR, NEAR)
STAGE_TIMEOUT_S = 60.0
CLEAR_LINE = "\r\x1b[K"


class _StoppedError(Exception):
    """The demo cannot go on. The message says why."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="flights/demo", metavar="DIR", help="default: %(default)s")


def run(args: argparse.Namespace) -> int:
    require_ros()
    from mav_nmpc.report import finish  # now, so that a missing package is told before the flight
    from mav_nmpc.ros.client import connected

    # Its own domain and namespace keep the demo apart from other flights on this machine.
    stay_on_this_machine()
    os.environ["ROS_DOMAIN_ID"] = str(random.randint(50, 100))
    namespace = f"demo_{os.getpid()}"
    processes = flight_processes(sim=True, namespace=namespace, out=args.out)

    with running(processes, _relay) as launcher:
        try:
            with connected(namespace) as client:
                _Course(client, launcher).fly()
        except _StoppedError as reason:
            _line(f"The demo stopped: {reason}")
            return launcher.exit_code or 1

    folder = home_path(args.out)
    say(f"\n{finish(folder)}")
    contacts = json.loads((folder / "summary.json").read_text())["contacts"]
    return launcher.exit_code or int(contacts != [])


class _Course:
    """Sends the demo's orders one after another, and prints the progress of each."""

    def __init__(self, client: "Client", launcher: Launcher) -> None:
        self._client, self._launcher = client, launcher

    def fly(self) -> None:
        client = self._client
        self._stage("Starting the nodes", None, lambda status: status.mode == "idle")
        self._go("Taking off to", NEAR)
        for number, goal in enumerate(LEGS, start=1):
            self._go(f"Leg {number} of {len(LEGS)}, to", goal)
        self._stage("Landing", client.order("land"), lambda status: status.mode == "idle")

    def _go(self, title: str, goal: tuple[float, float, float]) -> None:
        def arrived(status: Any) -> bool:
            return bool(status.goal_reached) and abs(status.position.x - goal[0]) < 0.5

        self._stage("{} ({:g}, {:g}, {:g})".format(title, *goal), self._client.goal(goal), arrived)

    def _stage(self, title: str, answer: "Answer | None", done: Callable[[Any], bool]) -> None:
        if answer and not answer.accepted:
            raise _StoppedError(answer.message)
        start_s = time.monotonic()
        while (status := self._client.next_status(0.2)) is None or not done(status):
            elapsed_s = time.monotonic() - start_s
            if not self._launcher.poll() or self._launcher.stopping:
                raise _StoppedError("the nodes were stopped")
            if elapsed_s > STAGE_TIMEOUT_S:
                raise _StoppedError(f"{title}: not done in {STAGE_TIMEOUT_S:g} s")
            if sys.stdout.isatty():
                at = status.position if status and status.airborne else None
                place = f"  at ({at.x:.2f}, {at.y:.2f}, {at.z:.2f})" if at else ""
                print(f"{CLEAR_LINE}{title}: {elapsed_s:.1f} s{place}", end="", flush=True)
        _line(f"{title}: {time.monotonic() - start_s:.1f} s")


def _line(text: str) -> None:
    say(CLEAR_LINE + text if sys.stdout.isatty() else text)


def _relay(line: str) -> None:
    """Hides the nodes' ordinary log lines, because the progress line says the same."""
    if not line.startswith("["):
        _line(line)
