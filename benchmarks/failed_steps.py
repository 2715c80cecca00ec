"""Breaks each stage of the control step in flight: python -m benchmarks.failed_steps [--nodes]

Each stage raises, in a hover and at 3 m/s, and one hangs. The vehicle must stop within twice the
distance that `hold` takes at that speed, and touch down at under 1 m/s. With `--nodes` the real
nodes fly, in real time, and the judge reads the true path from the flight folder.
"""

import argparse
import contextlib
import importlib
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from mav_nmpc import Vehicle
from mav_nmpc.common.shipped import executable_path
from mav_nmpc.config import config_from
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.recording.log import read_folder
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.sim.lockstep import Flight, start_flight

STAGES = {
    "estimation": "mav_nmpc.estimation.estimator:Estimator.update",
    "modes": "mav_nmpc.flight.machine:ModeMachine.update",
    "world": "mav_nmpc.world.surroundings:Surroundings.survey",
    "reference": "mav_nmpc.planning.navigator:Navigator.reference",
    "solver": "mav_nmpc.planning.problem:Problem.solve",
    "guard": "mav_nmpc.flight.guard:Guard.watch",
    "orders": "mav_nmpc.flight.desk:OrderDesk.follow_up",
}
HANG = "hang"  # The solver never returns.
FAR_GOAL = (25.0, 0.0, 1.5)
FAST_M_S = 2.9
BUG = "an injected bug"


class Stop(NamedTuple):
    """What became of a vehicle from the moment at which its step broke, by the truth."""

    speed_m_s: float
    distance_m: float
    touchdown_m_s: float
    is_reported: bool

    def is_safe(self, usual_m: float) -> bool:
        return self.distance_m < 2 * usual_m and self.touchdown_m_s < 1.0 and self.is_reported


def broken(stage: str) -> contextlib.AbstractContextManager:
    module, _, name = STAGES["solver" if stage == HANG else stage].partition(":")
    owner, method = name.split(".")

    def fail(*arguments, **keywords):
        while stage == HANG:
            time.sleep(1.0)
        raise RuntimeError(BUG)

    return mock.patch.object(getattr(importlib.import_module(module), owner), method, fail)


def under_way(is_fast: bool, settings: dict, seed: int = 0) -> Flight:
    flight = start_flight(config_from(settings), (0.0, 0.0, 1.5), seed=seed)
    flight.advance(2.0)
    if is_fast:
        flight.controller.orders.set_goal(FAR_GOAL, flight.now_s)
        assert flight.run_until(lambda: flight.velocity[0] > FAST_M_S, 6.0)
    return flight


def _farthest_m(positions: np.ndarray) -> float:
    return float(np.linalg.norm(positions[:, :2] - positions[0, :2], axis=1).max())


def usual_braking_m(settings: dict) -> float:
    flight = under_way(True, settings)
    since_s = flight.now_s
    flight.controller.orders.hold(since_s)
    flight.advance(4.0)
    return _farthest_m(flight.path.since(since_s).positions)


def in_lockstep(stage: str, is_fast: bool, settings: dict, seed: int = 0) -> Stop:
    flight = under_way(is_fast, settings, seed)
    since_s, speed_m_s = flight.now_s, math.hypot(*flight.velocity)
    if stage == HANG:
        flight.stall(math.inf)
    with contextlib.nullcontext() if stage == HANG else broken(stage):
        is_down = flight.run_until(lambda: flight.step.mode is Mode.IDLE, 15.0)
    touchdown_m_s = max((touch.speed_m_s for touch in flight.touchdowns), default=math.inf)
    words = "hangs" if stage == HANG else BUG
    return Stop(
        speed_m_s,
        _farthest_m(flight.path.since(since_s).positions),
        touchdown_m_s if is_down else math.inf,
        any(words in message for message in flight.messages),
    )


def run_faulty_node(stage: str, is_fast: bool) -> int:
    """Runs the `nmpc` node, and breaks the stage once the vehicle holds, or is fast."""
    from mav_nmpc.ros.nodes.nmpc_node import main as run_node

    sound_step = Controller.step
    patch = broken(stage)

    def step(controller: Controller, *arguments) -> Step | None:
        result = sound_step(controller, *arguments)
        is_due = result and result.airborne and result.velocity[0] > FAST_M_S
        if is_due if is_fast else result and result.mode is Mode.HOLDING:
            patch.start()
        return result

    Controller.step = step
    return run_node()


@contextlib.contextmanager
def _nodes(stage: str, is_fast: bool, folder: Path, namespace: str, rules: list[str]) -> Iterator:
    ros = ["--ros-args", "-r", f"__ns:=/{namespace}", *(w for r in rules for w in ("-p", r))]
    faulty = f"import sys, {__spec__.name} as b; sys.exit(b.run_faulty_node({stage!r}, {is_fast}))"
    commands = (
        [sys.executable, "-c", faulty, "--simulated", "--out", str(folder)],
        [executable_path("thrust_estimator_node"), "--simulated"],
        [executable_path("simulator_node"), "--out", str(folder)],
    )
    with (folder.parent / "log").open("w") as log:
        root = Path(__file__).parents[1]
        nodes = [subprocess.Popen([*each, *ros], cwd=root, stderr=log) for each in commands]
        try:
            yield
            for node in nodes:
                node.send_signal(signal.SIGINT)
            assert [node.wait(60) for node in nodes] == [0, 0, 0]
        finally:
            for node in nodes:
                node.kill()
                node.wait()


def in_nodes(stage: str, is_fast: bool, settings: dict) -> Stop:
    stay_on_this_machine()
    namespace = f"failed_steps_{os.getpid()}_{time.monotonic_ns()}"
    rules = [f"{key}:={value}" for key, value in {"takeoff.height": 1.5, **settings}.items()]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "flight")
        with _nodes(stage, is_fast, folder, namespace, rules), Vehicle.connect(namespace) as uav:
            uav.go_to(FAR_GOAL, wait=False) if is_fast else uav.takeoff(wait=False)
            end_s = time.monotonic() + 60
            for mode in ("landing", "idle"):
                while uav.mode != mode and time.monotonic() < end_s:
                    time.sleep(0.05)
        log, text = read_folder(folder), Path(scratch, "log").read_text()

    [error] = log.of_kind("error")
    times_s, positions = log.columns["t"], log.vectors("")
    broke = np.flatnonzero(times_s < error["t"] - 1e-3)[-1]  # This is the last sound step.
    landed = broke + np.argmax(positions[broke:, 2] < positions[-1, 2] + 0.05)
    climbs_m_s = np.gradient(positions[:, 2], times_s)
    words = "time.sleep" if stage == HANG else BUG
    return Stop(
        float(log.speeds[broke]),
        _farthest_m(positions[broke:]),
        math.inf if log.of_kind("truth")[0]["contacts"] else -climbs_m_s[landed - 3 : landed].min(),
        words in error["text"] and words in text and positions[-1, 2] < 0.1,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", action="store_true", help="fly the real nodes")
    parser.add_argument("--autopilot", default="rosflight")
    parser.add_argument("--rate", type=float, default=20.0, help="control.rate")
    args = parser.parse_args()
    settings = {"autopilot.type": args.autopilot, "control.rate": args.rate}
    usual_m = usual_braking_m(settings)
    print(f"`hold` stops it within {usual_m:.2f} m")
    failures = 0
    for stage in (*STAGES, HANG):
        for is_fast in (False, True):
            stop = (in_nodes if args.nodes else in_lockstep)(stage, is_fast, settings)
            failures += not stop.is_safe(usual_m)
            print(
                f"{stage:>10} at {stop.speed_m_s:.1f} m/s: stops within {stop.distance_m:.2f} m, "
                f"touches down at {stop.touchdown_m_s:.2f} m/s"
                + ("" if stop.is_safe(usual_m) else "  FAILED"),
                flush=True,
            )
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
