"""A simulated flight over DDS, for the benchmarks of the nodes."""

import contextlib
import gc
import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from rosflight_msgs.msg import Command

from mav_nmpc.cli.demo import LEGS, NEAR
from mav_nmpc.cli.fly import running
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.client import Client
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.ros.launching.processes import flight_processes
from mav_nmpc.ros.messages import convert
from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.commands import PERIOD_S
from mav_nmpc.ros.nodes.inbox import Inbox
from mav_nmpc.ros.session import Session

NAMESPACE = f"benchmark_{os.getpid()}"
LEG_S = 5.0
# The gaps of a process that only sleeps: what the machine itself is to blame for.
SLEEPER = """
import time
last_s = start_s = time.monotonic()
worst_s = 0.0
while last_s < start_s + {1}:
    time.sleep({0})
    worst_s, last_s = max(worst_s, time.monotonic() - last_s), time.monotonic()
print(f"a process that only sleeps: worst gap {{1e3 * worst_s:.1f}} ms")
"""


class Course:
    """Flies the paper's course to and fro, and keeps what it hears."""

    def __init__(self, client):
        self.node = rclpy.create_node("benchmark", namespace=NAMESPACE)
        self.inbox = Inbox(self.node, FlightClock(), print)
        self.commands_s, self.statuses = [], []
        self._client = client
        self.inbox.subscribe(Command, "command", self._on_command, 1000)
        self.inbox.subscribe(FlightStatus, "flight_status", self._on_status, 1000)
        self._wait_for(lambda status: status.mode == "idle")
        accepted, message = client.send(Request(OrderKind.GOAL, NEAR))
        if not accepted:
            sys.exit(message)
        self._wait_for(lambda status: status.goal_reached)

    def _on_command(self, command, arrival_s):
        self.commands_s.append((convert.seconds(command.header.stamp), arrival_s))

    def _on_status(self, status, _):
        self.statuses.append(status)

    def _wait_for(self, condition):
        end_s = time.monotonic() + 60
        while not (self.statuses and condition(self.statuses[-1])):
            if time.monotonic() > end_s:
                sys.exit(f"the flight did not start: {self.statuses[-1:]}")
            time.sleep(0.1)
            self.inbox.deliver()

    def fly(self, seconds, each_tick=lambda: None, rate_hz=10):
        self.inbox.deliver()
        self.commands_s, self.statuses = [], self.statuses[-1:]
        goals, start_s = itertools.cycle(LEGS), time.monotonic()
        for tick in range(round(rate_hz * seconds)):
            if tick % round(rate_hz * LEG_S) == 0:
                self._client.send(Request(OrderKind.GOAL, next(goals)))
            each_tick()
            time.sleep(max(start_s + (tick + 1) / rate_hz - time.monotonic(), 0))
            self.inbox.deliver()

    def arrivals(self):
        pairs = itertools.pairwise(self.statuses)
        return sum(now.goal_reached and not before.goal_reached for before, now in pairs)

    def time_commands(self, seconds, each_tick=lambda: None, rate_hz=10):
        program = SLEEPER.format(PERIOD_S, seconds)
        sleeper = psutil.Popen([sys.executable, "-c", program], start_new_session=True)
        self.fly(seconds, each_tick, rate_hz)
        sleeper.wait()
        print(f"{seconds:g} s of flight, {seconds // LEG_S:g} goals, {self.arrivals()} arrivals")
        sent_s, heard_s = np.diff(self.commands_s, axis=0).T
        show("command gap, as sent", sent_s)
        show("command gap, as heard here", heard_s)


def show(name, times_s):
    median, p99, worst = 1e3 * np.percentile(times_s, [50, 99, 100])
    print(f"{name}: median {median:.2f} ms, p99 {p99:.2f} ms, worst {worst:.1f} ms")


@contextlib.contextmanager
def alongside(programs):
    children = [psutil.Popen([sys.executable, "-c", program]) for program in programs]
    try:
        yield children
    finally:
        for child in children:
            child.kill()
            child.wait()


def start_ros():
    stay_on_this_machine()
    os.environ["ROS_DOMAIN_ID"] = "9"
    rclpy.init()
    gc.disable()  # A collection of the kept statuses would pass for a gap in what is heard.


@contextlib.contextmanager
def flying(rate_hz, checkout=None):
    """The nodes record the flight. Another `checkout` flies in its own simulator."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "flight.yaml")
        example = shipped_file("flight.yaml").read_text()
        settings.write_text(f"{example}\n    control: {{rate: {rate_hz}}}\n")
        out = str(Path(folder, "flight"))
        nodes = flight_processes(str(settings), sim=True, namespace=NAMESPACE, out=out)
        if checkout:
            programs = checkout.absolute() / ".venv" / "bin"
            nodes = [each._replace(executable=str(programs / each.executable)) for each in nodes]
        with (
            running(nodes, lambda line: None if line.startswith("[") else print(line)),
            contextlib.closing(Client(Session(), NAMESPACE)) as client,
        ):
            course = Course(client)
            try:
                yield course
            finally:
                course.node.destroy_node()
