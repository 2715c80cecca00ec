"""What the nodes cost, and how steadily they command, in a simulated flight over DDS.

python -m benchmarks.nodes cost     CPU, memory and latency, beside empty subscribers
python -m benchmarks.nodes loaded   gaps between commands, with every core kept busy
python -m benchmarks.nodes cloud    the same gaps, with 300,000 points at 30 Hz and a viewer
python -m benchmarks.nodes scan     the same cloud, in the frame of a sensor on the vehicle
python -m benchmarks.nodes map      the same gaps, while map files are loaded and drawn
"""

import argparse
import contextlib
import gc
import itertools
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rosflight_msgs.msg import Command
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from benchmarks import map_files
from mav_nmpc.cli.demo import LEGS, NEAR
from mav_nmpc.cli.fly import running
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.shipped import executable_path, shipped_file
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.client import Client
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.ros.launching.processes import flight_processes
from mav_nmpc.ros.messages import convert
from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.commands import PERIOD_S
from mav_nmpc.ros.nodes.inbox import Inbox
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.simulated_vehicle import cloud_message
from mav_nmpc.ros.session import Session
from mav_nmpc.world.frames import vehicle_frame
from mav_nmpc.world.transforms import Transform

NAMESPACE = f"benchmark_{os.getpid()}"
LEG_S = 5.0
CLOUD_POINTS, CLOUD_HZ = 300_000, 30
EMPTY_SUBSCRIBER = """
import rclpy, {0}.msg
rclpy.init()
node = rclpy.create_node("empty_{0}")
node.create_subscription({0}.msg.{1}, "/{3}/{2}", lambda message: None, 10)
rclpy.spin(node)
"""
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
        program = SLEEPER.format(PERIOD_S, seconds)
        sleeper = psutil.Popen([sys.executable, "-c", program], start_new_session=True)
        self.inbox.deliver()
        self.commands_s, self.statuses = [], self.statuses[-1:]
        goals, start_s = itertools.cycle(LEGS), time.monotonic()
        for tick in range(round(rate_hz * seconds)):
            if tick % round(rate_hz * LEG_S) == 0:
                self._client.send(Request(OrderKind.GOAL, next(goals)))
            each_tick()
            time.sleep(max(start_s + (tick + 1) / rate_hz - time.monotonic(), 0))
            self.inbox.deliver()
        sleeper.wait()
        arrivals = sum(
            now.goal_reached and not before.goal_reached
            for before, now in itertools.pairwise(self.statuses)
        )
        print(f"{seconds:g} s of flight, {seconds // LEG_S:g} goals, {arrivals} arrivals")
        sent_s, heard_s = np.diff(self.commands_s, axis=0).T
        show("command gap, as sent", sent_s)
        show("command gap, as heard here", heard_s)
        show("odometry to command", [status.latency for status in self.statuses])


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


def cost(course, seconds):
    ours = {
        name: child
        for child in psutil.Process().children()
        for name in ("nmpc_node", "thrust_estimator_node")
        if child.cmdline()[1].endswith(name)
    }
    topics = [("sensor_msgs", "Imu", "imu/data"), ("nav_msgs", "Odometry", "odometry")]
    with alongside(EMPTY_SUBSCRIBER.format(*topic, NAMESPACE) for topic in topics) as empty:
        time.sleep(3)
        everyone = {**ours, "empty imu/data": empty[0], "empty odometry": empty[1]}
        for process in everyone.values():
            process.cpu_percent()
        course.fly(seconds)
        cpu = {name: process.cpu_percent() for name, process in everyone.items()}
        memory_mb = {name: process.memory_info().rss / 1e6 for name, process in everyone.items()}
    for name in everyone:
        print(f"{name}: {cpu[name]:.1f}% of a core, {memory_mb[name]:.0f} MB resident")
    both = sum(cpu[name] for name in ours)
    print(f"control steps a second: {len(course.statuses) / seconds:.1f}")
    print(
        f"both nodes: {both:.1f}%, which is {both / (sum(cpu.values()) - both):.2f} of the empty "
        f"subscribers; {sum(memory_mb[name] for name in ours):.0f} MB"
    )


def loaded(course, seconds, busy_loops):
    with alongside(["while True: pass"] * busy_loops):
        course.fly(seconds)


def cloud(course, seconds, on_board):
    """The walls of a room round the course, with other noise in each scan."""
    random = np.random.default_rng(0)
    walls = random.uniform((-3, -2, 0), (3, 2, 3), (CLOUD_POINTS, 3))
    walls[::2, 0] = np.copysign(3, walls[::2, 0])
    walls[1::2, 1] = np.copysign(2, walls[1::2, 1])
    scans = itertools.cycle(random.normal(walls, 0.01).astype(np.float32) for _ in range(7))
    publisher = course.node.create_publisher(PointCloud2, "points", 2)
    course.inbox.subscribe(MarkerArray, "markers", lambda *_: None, any_publisher(1), raw=True)
    counts = {}

    def on_diagnostics(report, _):
        counts.update((entry.key, entry.value) for entry in report.status[0].values)

    course.inbox.subscribe(DiagnosticArray, "/diagnostics", on_diagnostics, 10)

    def publish():
        points, stamp_s, frame = next(scans), time.time(), "world"
        if on_board:
            status, frame = course.statuses[-1], vehicle_frame(NAMESPACE)
            pose = Transform(0.0, convert.xyz(status.position), convert.wxyz(status.orientation))
            matrix = pose.matrix().astype(np.float32)
            # In small parts, BLAS starts no threads, which would spin on the node's cores.
            parts = points.reshape(-1, 1000, 3) @ matrix[:3, :3]
            points = parts.reshape(-1, 3) - matrix[:3, 3] @ matrix[:3, :3]
            stamp_s = convert.seconds(status.header.stamp)
        publisher.publish(cloud_message(points, stamp_s, frame))

    print("As the stream starts:")
    course.fly(LEG_S, publish, CLOUD_HZ)
    print("From then on:")
    course.fly(seconds, publish, CLOUD_HZ)
    time.sleep(1.5)
    course.inbox.deliver()
    print(f"clouds that the node took in: {counts[f'messages on /{NAMESPACE}/points']}")
    nearest = [status.nearest_obstacle for status in course.statuses]
    print(
        f"the cloud was the nearest obstacle in {nearest.count('points')} of {len(nearest)} steps"
    )


def map_changes(course, seconds):
    """A building round the course comes as a mesh, and later as a cloud."""
    course.inbox.subscribe(MarkerArray, "markers", lambda *_: None, any_publisher(1), raw=True)
    with tempfile.TemporaryDirectory() as name:
        map_files.write_mesh(Path(name, "mesh.ply"), map_files.TRIANGLES)
        map_files.write_cloud(Path(name, "cloud.ply"), map_files.POINTS)
        commands = []
        for kind in ("mesh", "cloud"):
            path = Path(name, f"{kind}.yaml")
            it = {"type": kind, "file": f"{kind}.ply", "position": [3, 0, 0]}
            path.write_text(str({"obstacles.it": it}))
            files = [shipped_file("flight.yaml"), path]
            commands.append([executable_path("mav-nmpc"), "load", *files, "--namespace", NAMESPACE])
        loader = threading.Thread(target=lambda: [subprocess.run(each) for each in commands])
        loader.start()
        course.fly(seconds)
        loader.join()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("cost", "loaded", "cloud", "scan", "map"))
    parser.add_argument("--rate", type=float, default=20.0, help="control.rate")
    parser.add_argument("--seconds", type=float)
    parser.add_argument(
        "--busy", type=int, default=os.cpu_count(), help="busy loops; 0 if other work is the load"
    )
    args = parser.parse_args()
    measure, seconds = {
        "cost": (cost, 60),
        "loaded": (partial(loaded, busy_loops=args.busy), 600),
        "cloud": (partial(cloud, on_board=False), 60),
        "scan": (partial(cloud, on_board=True), 60),
        "map": (map_changes, 30),
    }[args.mode]

    stay_on_this_machine()
    os.environ["ROS_DOMAIN_ID"] = "9"
    rclpy.init()
    gc.disable()  # A collection of the kept statuses would pass for a gap in what is heard.
    settings = tempfile.NamedTemporaryFile("w", suffix=".yaml")  # noqa: SIM115
    print(shipped_file("flight.yaml").read_text(), file=settings)
    print(f"    control: {{rate: {args.rate}}}", file=settings, flush=True)
    processes = flight_processes(settings.name, sim=True, namespace=NAMESPACE)
    with (
        settings,
        running(processes, lambda line: None if line.startswith("[") else print(line)),
        contextlib.closing(Client(Session(), NAMESPACE)) as client,
    ):
        measure(Course(client), args.seconds or seconds)


if __name__ == "__main__":
    main()
