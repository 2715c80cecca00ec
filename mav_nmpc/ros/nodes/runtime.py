"""What the three node processes share: their start, their clock, Ctrl-C and their end."""

import argparse
import contextlib
import gc
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator

import rclpy
from rclpy.executors import ShutdownException, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from mav_nmpc.common.errors import InputError
from mav_nmpc.config.layers import Layer, Rule
from mav_nmpc.ros.launching.isolation import SIMULATOR, stay_on_this_machine
from mav_nmpc.ros.launching.shared_memory import remove_broken_ports
from mav_nmpc.ros.launching.stop_signals import stop_signals
from mav_nmpc.ros.nodes.clock import FlightClock, RosClock, SimulatorClock
from mav_nmpc.ros.nodes.inbox import Inbox
from mav_nmpc.ros.nodes.parameters import OF_ROS, ConfiguredNode

POLL_S = 0.002
NICENESS = -10


class FlightFailure(Exception):
    """Ends a node with one line and the exit code 1."""


class FlightNode(ConfiguredNode):
    """A node whose own loop, `run`, reads its topics. An executor's thread serves its services."""

    def __init__(
        self, name: str, options: argparse.Namespace, shows: Callable[[str], bool]
    ) -> None:
        super().__init__(name, options.layers, shows)
        self.clock = self._choose_clock(options.simulated and name != SIMULATOR)
        self.inbox = Inbox(self, self.clock, self.note_bad_message)
        self._launcher = os.getppid() if options.launched else None
        self._stop_asked = False

    def run(self) -> None:
        raise NotImplementedError

    @property
    def stopping(self) -> bool:
        """True after Ctrl-C, or once the process that launched this node has ended."""
        return self._stop_asked or self._launcher not in (None, os.getppid())

    def stop(self) -> None:
        self._stop_asked = True

    def sleep_until(self, time_s: float, check: Callable[[], None] = lambda: None) -> bool:
        """False if asked to stop while the clock stands still. `check` is called meanwhile."""
        self.log.write()
        clock, last_s, moved_s = self.clock, -math.inf, 0.0
        while (now_s := clock.now_s()) < time_s:
            if now_s > last_s:
                last_s, moved_s = now_s, time.monotonic()
                time.sleep(time_s - now_s if clock.REAL_TIME else POLL_S)
                continue
            if time.monotonic() - moved_s > clock.PATIENCE_S:
                if self.stopping:
                    return False
                self.log.warn("clock", clock.COMPLAINT)
            check()
            self.log.write()
            time.sleep(POLL_S)
        return True

    @contextlib.contextmanager
    def surviving(self, job: str) -> Iterator[None]:
        """For work whose failure must not end a flight."""
        try:
            yield
        except Exception:
            self.note_failure(job)

    def note_failure(self, job: str) -> None:
        """Logs the exception that is being handled."""
        self.log.warn(job, f"{job} failed:\n{traceback.format_exc()}")

    def _choose_clock(self, follows_simulator: bool) -> FlightClock:
        if self.get_parameter("use_sim_time").value:
            return RosClock(self)
        return SimulatorClock(self) if follows_simulator else FlightClock()

    def note_bad_message(self, topic: str, error: Exception) -> None:
        cause = error if isinstance(error, InputError) else repr(error)
        self.log.warn(topic, f"Dropped from {topic}: {cause}")


def run_node(
    make: Callable[[argparse.Namespace], FlightNode], parser: argparse.ArgumentParser
) -> int:
    options, ros_arguments = _parse(parser, sys.argv[1:])
    if options.simulated:
        stay_on_this_machine()
    remove_broken_ports()
    with contextlib.suppress(PermissionError):  # before DDS starts its threads, which inherit it
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    try:
        try:
            arguments = [sys.argv[0], *ros_arguments]
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS cannot start: {error}") from None
        _run(make(options))
    except (InputError, FlightFailure) as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        rclpy.try_shutdown()
    return 0


def _parse(
    parser: argparse.ArgumentParser, arguments: list[str]
) -> tuple[argparse.Namespace, list[str]]:
    parser.add_argument("--simulated", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    split = arguments.index("--ros-args") if "--ros-args" in arguments else len(arguments)
    options = parser.parse_args(arguments[:split])
    options.layers, ros_arguments = _take_layers(arguments[split:])
    return options, ros_arguments


def _take_layers(ros_arguments: list[str]) -> tuple[list[Layer], list[str]]:
    """The parameter files and rules in their order, and the arguments that are left for ROS."""
    layers: list[Layer] = []
    rest, words = [], iter(ros_arguments)
    for word in words:
        given = next(words, None) if word in ("--params-file", "-p", "--param") else None
        key, sign, value = (given or "").partition(":=")
        if given is None:
            rest.append(word)
        elif word == "--params-file":
            layers.append(given)
        else:
            layers += [Rule(key, value)] if sign else []
            rest += [word, given] if key.startswith(OF_ROS) or not sign else []
    return layers, rest


def _run(node: FlightNode) -> None:
    sys.setswitchinterval(0.001)  # how long a busy thread keeps the command thread waiting
    gc.freeze()  # a full collection over all that was imported takes tens of milliseconds

    for number in (signal.SIGINT, signal.SIGTERM):  # A repeated signal may come during clean-up.
        signal.signal(number, lambda *_: node.stop())

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    done = threading.Event()

    def serve() -> None:
        while not done.is_set():
            with node.surviving("A service"), contextlib.suppress(ShutdownException):
                executor.spin_once()

    server = threading.Thread(target=serve, name="services", daemon=True)
    server.start()
    try:
        with stop_signals(node.stop, lambda: os._exit(128 + signal.SIGINT)):
            node.run()
    finally:
        done.set()
        executor.shutdown()
        server.join()
        node.log.write()
        node.destroy_node()
