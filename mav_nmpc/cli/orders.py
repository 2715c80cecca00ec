"""What the commands that talk to a running node share."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.journal import point_text
from mav_nmpc.common.requests import OrderKind, OrderStatus, Request
from mav_nmpc.missions import link
from mav_nmpc.ros.checks import checked_namespace, require_ros

if TYPE_CHECKING:
    from mav_nmpc.ros.client import Client

CLEAR_LINE = "\r\x1b[K"
REDRAWN_S, PRINTED_S = 0.2, 2.0  # Progress is shown this often on a terminal, and in a pipe.


def add_namespace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", default="", metavar="NS", help="the vehicle's namespace")


def add_options(parser: argparse.ArgumentParser) -> None:
    wait = "return when it is done: with 0 if so, else with 1 and the reason"
    parser.add_argument("--wait", action="store_true", help=wait)
    add_namespace(parser)


@contextlib.contextmanager
def connected(namespace: str) -> Iterator["Client"]:
    namespace = checked_namespace(namespace)
    require_ros()
    from mav_nmpc.ros.client import Client
    from mav_nmpc.ros.session import Session

    with contextlib.closing(Client(Session(), namespace)) as client:
        yield client


def send(args: argparse.Namespace, request: Request) -> int:
    with connected(args.namespace) as client:
        return carry_out(client, request, getattr(args, "wait", False))


def carry_out(client: "Client", request: Request, wait: bool) -> int:
    """Prints the answer, and with `wait` the progress and the result. Raises if they are bad."""
    if not wait:
        accepted, answer = client.send(request)
        if not accepted:
            raise FlightError(answer)
        print(answer)
        return 0
    ticket, answer = link.give(client, request)
    print(answer, flush=True)
    with Progress(client, request.kind) as progress:
        result = link.await_end(client, ticket, progress.show)
    print(result)
    return 0


class Progress:
    """One line that is redrawn on a terminal, and a line now and then elsewhere."""

    def __init__(self, client: "Client", kind: OrderKind) -> None:
        self._client, self._kind, self._redraws = client, kind, sys.stdout.isatty()
        self._due_s = time.monotonic() + REDRAWN_S

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._redraws:
            print(CLEAR_LINE, end="", flush=True)

    def show(self, status: OrderStatus) -> None:
        if time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + (REDRAWN_S if self._redraws else PRINTED_S)
        state = self._client.state()
        text = f"{state.mode.replace('_', ' ')} at {point_text(state.position)}"
        if status.progress:
            text += f", {status.progress:.0%} flown, error {status.error_m:.2f} m RMS"
        elif self._kind in (OrderKind.GOAL, OrderKind.FOLLOW):
            text += f", {status.distance_m:.2f} m to go"
        print(CLEAR_LINE + text if self._redraws else f"{text}\n", end="", flush=True)
