"""Gives one order to every vehicle that can be found."""

import argparse
import threading
from typing import TYPE_CHECKING

from mav_nmpc.cli import orders
from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.requests import Request
from mav_nmpc.missions import link

if TYPE_CHECKING:
    from mav_nmpc.ros.client import Client


def add_all(parser: argparse.ArgumentParser) -> None:
    every = "every vehicle that can be found; with --namespace, those inside it"
    parser.add_argument("--all", action="store_true", help=every)


def send(args: argparse.Namespace, request: Request) -> int:
    """Each vehicle gets the order as soon as it is found, and none waits for another's answer."""
    if not args.all:
        return orders.send(args, request)
    done: list[bool] = []
    printing, threads = threading.Lock(), []

    def serve(name: str, client: "Client") -> None:
        def say(text: str) -> None:
            with printing:
                print(f"{name}: {text}", flush=True)

        try:
            ticket, status = client.give(request)
            say(status.message)
            if not status.done and getattr(args, "wait", False):
                say(link.await_end(client, ticket))
            # A vehicle that is on the ground has no need of either order.
            done.append(not status.done or status.success or not client.state().airborne)
        except FlightError as error:
            say(str(error))

    with orders.connected(args.namespace) as here:
        for found in here.vehicles():
            threads.append(threading.Thread(target=serve, args=found, daemon=True))
            threads[-1].start()
        for thread in threads:
            thread.join()
    return int(sum(done) < len(threads))
