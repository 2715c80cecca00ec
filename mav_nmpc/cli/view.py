"""Show the vehicles and their world in a browser, live."""

import argparse
import contextlib
import functools
import signal
import time

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.checks import checked_namespace, require_ros

OPEN_TO_ALL = (
    "warning: anyone who can reach this address can fly the vehicles; there is no password"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--namespace", default="", metavar="NS", help="show only the vehicles in and below it")
    add("--port", type=int, metavar="N", help="default: 8080, or any free one if that is taken")
    add("--host", default="127.0.0.1", metavar="ADDRESS", help="default: %(default)s")
    add("--control", action="store_true", help="let the page give orders")


def run(args: argparse.Namespace) -> int:
    namespace = checked_namespace(args.namespace)
    if not 0 <= (args.port or 0) <= 65535:
        raise InputError(f"--port is {args.port}, expected 0 to 65535")
    if not args.host.strip():
        raise InputError("--host is empty, expected an address such as 127.0.0.1")
    require_ros()
    from mav_nmpc.ros.client import Client
    from mav_nmpc.ros.session import Session
    from mav_nmpc.ros.watcher import Watcher
    from mav_nmpc.view.server import is_loopback
    from mav_nmpc.view.view import FRAME_S, View

    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        view = stack.enter_context(contextlib.closing(View(args.host, args.port)))
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        session = stack.enter_context(contextlib.closing(Session()))
        client_of = functools.cache(functools.partial(Client, session))
        if args.control:
            view.take_orders(lambda name, *order: client_of(name).send(*order))
        watcher = Watcher(session.node, namespace)
        waiting = f"Waiting for a vehicle in /{namespace} on ROS domain {session.domain}."
        if args.control and not is_loopback(args.host):
            print(OPEN_TO_ALL)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(args.host, args.host)
        address = f"http://{f'[{host}]' if ':' in host else host}:{view.port}"
        orders = "" if args.control else " It gives no orders without --control."
        print(f"Open {address} in a browser.{orders} Ctrl-C ends the view.", flush=True)
        while True:
            if view.is_open:
                vehicles = watcher.look()
                for name in vehicles if args.control else ():
                    client_of(name).prepare()
                view.show(vehicles, waiting)
            else:
                watcher.rest()
            time.sleep(FRAME_S)
    return 0
