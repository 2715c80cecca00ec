"""How soon `mav-nmpc --help` ends and `mav-nmpc land` reaches a node, beside another checkout."""

import argparse
import os
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from mav_nmpc.common.shipped import executable_path
from mav_nmpc.ros.launching.isolation import stay_on_this_machine

NAMESPACE = f"benchmark_{os.getpid()}"
# A command that a user types has not been through the ROS wheels' start-up yet.
INHERITED = ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "LD_LIBRARY_PATH", "PYTHONPATH")

BARE_CLIENT = f"""
import time, rclpy
from std_srvs.srv import Trigger
rclpy.init()
node = rclpy.create_node("plain", start_parameter_services=False, enable_rosout=False)
client = node.create_client(Trigger, "/{NAMESPACE}/land")
while not client.service_is_ready():
    time.sleep(0.005)
rclpy.spin_until_future_complete(node, client.call_async(Trigger.Request()))
"""


def started_s(program: Path, *arguments: str) -> float:
    """Runs the command to its end, and returns when it began."""
    environment = {name: value for name, value in os.environ.items() if name not in INHERITED}
    start_s = time.monotonic()
    subprocess.run([program, *arguments], env=environment, check=True, capture_output=True)
    return start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="after `make install` in it")
    parser.add_argument("--rounds", type=int, default=15)
    args = parser.parse_args()
    programs = {"this": executable_path("mav-nmpc")}
    if args.baseline:
        programs["baseline"] = args.baseline.absolute() / ".venv/bin/mav-nmpc"

    stay_on_this_machine()
    os.environ["ROS_DOMAIN_ID"] = "9"
    rclpy.init()
    node = rclpy.create_node("nmpc", namespace=NAMESPACE)
    heard_s = []

    def on_land(_, response):
        heard_s.append(time.monotonic())
        response.success = True
        return response

    node.create_service(Trigger, "land", on_land)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    server = threading.Thread(target=executor.spin, daemon=True)
    server.start()
    times_s = {command: {name: [] for name in programs} for command in ("--help", "land")}
    times_s["land"]["a bare rclpy client"] = bare_s = []
    for _ in range(args.rounds):
        start_s = started_s(Path(sys.executable), "-c", BARE_CLIENT)
        bare_s.append(heard_s[-1] - start_s)
        for name, program in programs.items():
            start_s = started_s(program, "--help")
            times_s["--help"][name].append(time.monotonic() - start_s)
            start_s = started_s(program, "land", "--namespace", NAMESPACE)
            times_s["land"][name].append(heard_s[-1] - start_s)
    for command, by_name in times_s.items():
        medians_s = {name: statistics.median(each) for name, each in by_name.items()}
        words = [f"{name} {median_s:.2f} s" for name, median_s in medians_s.items()]
        if args.baseline:
            words.append(f"a share of {medians_s['this'] / medians_s['baseline']:.2f}")
        print(f"{command}: {', '.join(words)}")
    executor.shutdown()
    server.join()


if __name__ == "__main__":
    main()
