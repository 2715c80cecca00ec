"""The nodes' latency, CPU and memory while they record a simulated flight over DDS.

Each is set beside what plain rclpy nodes need in the same flight. With a baseline, the two
checkouts take turns.
"""

import argparse
import json
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil
from rosflight_msgs.msg import Command

from benchmarks.node_flight import NAMESPACE, alongside, flying, start_ros
from mav_nmpc.ros.nodes.runtime import NICENESS

NODES = ("nmpc_node", "thrust_estimator_node")
START = """
import contextlib, json, os, time
import rclpy, mav_nmpc.ros
from nav_msgs.msg import Odometry
from rosflight_msgs.msg import Command
from sensor_msgs.msg import Imu
with contextlib.suppress(PermissionError):
    os.nice({niceness})
rclpy.init()
node = rclpy.create_node("plain_" + str(os.getpid()), namespace="{namespace}")
"""
EMPTY_SUBSCRIBER = """
node.create_subscription({kind}, "{topic}", lambda message: None, 10)
rclpy.spin(node)
"""
# It takes its inputs as cheaply as rclpy can, and sends as often as we do, but computes nothing.
BARE_NODE = """
from rclpy.serialization import serialize_message
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher
inputs = [
    PolledSubscription(node, kind, topic, any_publisher(200), raw=True)
    for kind, topic in ((Imu, "imu/data"), (Odometry, "odometry"))
]
publisher, data = node.create_publisher(Command, "plain", 1), serialize_message(Command())
while True:
    for each in inputs:
        list(iter(each.take, None))
    for _ in range({sends}):
        time.sleep({period_s})
        publisher.publish(data)
"""
ECHO_NODE = """
publisher, latencies_s = node.create_publisher(Command, "plain", 1), []
def echo(odometry, info):
    publisher.publish(Command(header=odometry.header))
    latencies_s.append(1e-9 * (time.time_ns() - info["received_timestamp"]))
node.create_subscription(Odometry, "odometry", echo, 10)
executor = rclpy.get_global_executor()
executor.add_node(node)
while len(latencies_s) < {count}:
    executor.spin_once()
print(json.dumps(latencies_s))
"""
MOCAP_HZ, COMMANDS_HZ, SETTLING_S = 100, 60, 3.0


def plain_node(body, niceness=0, **values):
    return (START + body).format(namespace=NAMESPACE, niceness=niceness, **values)


def fly_soundly(course, seconds):
    course.fly(seconds)
    faults = {fault for status in course.statuses for fault in status.faults}
    if faults or not course.arrivals():
        sys.exit(f"the flight has failed, with {course.arrivals()} arrivals and faults {faults}")


def latencies(course, seconds):
    fly_soundly(course, seconds)
    return [status.latency for status in course.statuses[1:]]


def echo_latencies(seconds):
    skipped = round(MOCAP_HZ * SETTLING_S)
    program = plain_node(ECHO_NODE, NICENESS, count=skipped + MOCAP_HZ * seconds)
    return json.loads(subprocess.check_output([sys.executable, "-c", program]))[skipped:]


def cost(course, seconds, rate_hz):
    """The percentage of a core that each process takes, and the nodes' resident megabytes."""
    ours = {
        name: child
        for child in psutil.Process().children()
        for name in NODES
        if any(word.endswith(f"/{name}") for word in child.cmdline()[:2])
    }
    sends = max(round(COMMANDS_HZ / rate_hz), 1)
    plain = {
        "empty subscriber to imu/data": plain_node(EMPTY_SUBSCRIBER, kind="Imu", topic="imu/data"),
        "empty subscriber to odometry": plain_node(
            EMPTY_SUBSCRIBER, kind="Odometry", topic="odometry"
        ),
        "bare node": plain_node(BARE_NODE, sends=sends, period_s=1 / rate_hz / sends),
    }
    with alongside(plain.values()) as children:
        time.sleep(SETTLING_S)
        everyone = {**ours, **dict(zip(plain, children, strict=True))}
        for process in everyone.values():
            process.cpu_percent()
        fly_soundly(course, seconds)
        cpu = {name: process.cpu_percent() for name, process in everyone.items()}
        return cpu, {name: process.memory_info().rss / 1e6 for name, process in ours.items()}


def show_latency(name, latencies_s):
    figures_ms = 1e3 * np.percentile(latencies_s, [50, 99])
    print("{}: median {:.2f} ms, p99 {:.2f} ms".format(name, *figures_ms))
    return figures_ms


def show_cost(name, rounds):
    cpu = {each: np.mean([cpu[each] for cpu, _ in rounds]) for each in rounds[0][0]}
    memory_mb = {each: max(memory[each] for _, memory in rounds) for each in NODES}
    print(f"\n{name}:")
    for each, percent in cpu.items():
        resident = f", {memory_mb[each]:.0f} MB" if each in NODES else ""
        print(f"  {each}: {percent:.1f}% of a core{resident}")
    both = sum(cpu[each] for each in NODES)
    empty = sum(percent for each, percent in cpu.items() if each.startswith("empty"))
    print(f"  both nodes: {both:.1f}%, {sum(memory_mb.values()):.0f} MB")
    print(
        f"  of the empty subscribers: {both / empty:.2f}; bare node {cpu['bare node'] / empty:.2f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="after `make install` in it")
    parser.add_argument("--rate", type=float, default=20.0, help="control.rate")
    parser.add_argument("--seconds", type=int, default=20, help="of each measurement in a round")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    checkouts = {"this": None} | ({"baseline": args.baseline} if args.baseline else {})

    start_ros()
    latencies_s, costs = defaultdict(list), defaultdict(list)
    for _ in range(args.rounds):
        for name, checkout in checkouts.items():
            with flying(args.rate, checkout) as course:
                course.inbox.subscribe(Command, "plain", lambda *_: None, 1, raw=True)
                latencies_s[name] += latencies(course, args.seconds)
                costs[name].append(cost(course, args.seconds, args.rate))
                if checkout is None:
                    latencies_s["a node that only echoes"] += echo_latencies(args.seconds / 2)
    print("From a sample to its command")
    figures_ms = {name: show_latency(f"  {name}", each) for name, each in latencies_s.items()}
    if args.baseline:
        shares = figures_ms["this"] / figures_ms["baseline"]
        print("  as a share of the baseline: median {:.2f}, p99 {:.2f}".format(*shares))
    for name, rounds in costs.items():
        show_cost(name, rounds)


if __name__ == "__main__":
    main()
