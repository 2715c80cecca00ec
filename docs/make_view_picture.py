"""Flies a fleet over DDS, and writes a screenshot of the live view to docs/view.png."""

import argparse
import contextlib
import math
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import yaml
from playwright.sync_api import sync_playwright

from mav_nmpc import FlightError, Vehicle
from mav_nmpc.common.shipped import executable_path
from mav_nmpc.ros.launching.isolation import stay_on_this_machine

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--vehicles", type=int, default=3)
parser.add_argument("--size", type=int, nargs=2, default=(1100, 520))
parser.add_argument("--out", default=Path(__file__).with_name("view.png"))
args = parser.parse_args()

ANGLES = {f"uav{n + 1}": n * math.tau / args.vehicles for n in range(args.vehicles)}
STARTS = {name: [4 * math.cos(angle), 4 * math.sin(angle)] for name, angle in ANGLES.items()}
SETTINGS = {
    "arena": {"min": [-5, -5, 0], "max": [5, 5, 3]},
    "limits": {"speed": 0.5},
    "obstacles": {
        "pillar": {"type": "cylinder", "center": [0, 0, 1], "radius": 0.45, "height": 2},
        "crate": {"type": "box", "center": [-1.5, -1.5, 0.4], "size": [0.8, 0.6, 0.8]},
    },
    "simulator": {"vehicles": {name: {"start": start} for name, start in STARTS.items()}},
}


def start(stack, *arguments, **options):
    process = subprocess.Popen([executable_path("mav-nmpc"), *arguments], **options)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def connect(name):
    """So many nodes take a while to start."""
    for _ in range(12):
        with contextlib.suppress(FlightError):
            vehicle = Vehicle.connect(name)
            if vehicle.mode == "idle":
                return vehicle
    raise SystemExit(f"{name} did not start")


stay_on_this_machine()
os.environ["ROS_DOMAIN_ID"] = "49"
with contextlib.ExitStack() as stack:
    file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "fleet.yaml")
    file.write_text(yaml.safe_dump(SETTINGS, sort_keys=False))
    start(stack, "fly", file, "--sim", stdout=subprocess.DEVNULL)
    view = start(stack, "view", "--control", "--port", "0", stdout=subprocess.PIPE, text=True)
    fleet = {name: connect(name) for name in STARTS}
    for order in [vehicle.takeoff(wait=False) for vehicle in fleet.values()]:
        order.wait()
    browser = stack.enter_context(sync_playwright()).chromium.launch(
        executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
    )
    page = browser.new_page(viewport={"width": args.size[0], "height": args.size[1]})
    page.set_default_timeout(300_000)
    page.goto(re.search(r"http\S+", view.stdout.readline())[0])
    page.wait_for_function("viewer() && state?.vehicles.length")
    for name, (x, y) in STARTS.items():
        fleet[name].go_to((-x, -y, 1.5), wait=False)
    page.wait_for_timeout(3000)
    page.screenshot(path=args.out)
