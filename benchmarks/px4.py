"""Flies one case on a PX4 simulator (SIH) that is already running on this computer.

python -m benchmarks.px4 CASE [--minutes 1] [--turn DEGREES] [--port 14540]

It sets PX4's parameters as docs/first-flight-px4.md says, and plays the pilot and the mocap. Start
PX4 afresh for each case. `hover` and `laps` fly for `--minutes`, and fail on any fault.
"""

import argparse
import contextlib
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import yaml
from geometry_msgs.msg import PoseStamped

from benchmarks.px4_bench import OFFBOARD, POSITION, Bench, NoSimulator, until
from benchmarks.px4_faults import FaultLog
from mav_nmpc import Vehicle
from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.shipped import executable_path, shipped_file
from mav_nmpc.missions.trajectory_file import read_trajectory
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.launching.isolation import stay_on_this_machine
from mav_nmpc.ros.session import Session

PARAMETERS = {
    **{"COM_OF_LOSS_T": 0.2, "COM_OBL_RC_ACT": 0, "COM_RC_OVERRIDE": 3, "NAV_RCL_ACT": 3},
    **{"COM_DISARM_PRFLT": 60.0, "EKF2_EV_CTRL": 11, "EKF2_HGT_REF": 3, "EKF2_GPS_CTRL": 0},
    **{"EKF2_MAG_TYPE": 5},
}
NEAR, FAR = (0.0, 0.0, 1.0), (4.0, 0.0, 1.5)  # The paper's course, from where PX4 stands.
PILLAR = {"type": "cylinder", "center": [2.0, 0.0, 1.0], "radius": 0.45, "height": 2.0}
CLEARANCE_M, MOST_USED_M, MOST_ERROR_M = 0.30, 0.02, 0.05
GENTLE_M_S, BLIND_M_S = 0.5, 1.2  # These are the limits of the fault campaign.
HOVERING_M_S = 0.5  # On SIH's noisy gyro, position mode wanders this fast with any mocap feed.
FALLING_M_S = 1.5
QUEUED_STATUSES = 1000  # None may be dropped while this process waits for a core.


def _await(what: str, condition: Callable[[], object], timeout_s: float) -> None:
    if not until(condition, timeout_s):
        raise TimeoutError(f"no {what} in {timeout_s:g} s")


class Run:
    """The nodes, started as a user would, with the bench as all that is around them."""

    def __init__(self, bench: Bench, namespace: str, file: Path, out: str) -> None:
        self.bench, self._namespace, self._file, self._out = bench, namespace, file, out
        self.start()

    def start(self) -> None:
        words = ["fly", self._file, "--namespace", self._namespace, "--out", self._out]
        self.nodes = subprocess.Popen([executable_path("mav-nmpc"), *words], start_new_session=True)
        self.uav = Vehicle.connect(self._namespace)

    def kill(self) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            launcher = psutil.Process(self.nodes.pid)
            for process in [*launcher.children(), launcher]:
                process.kill()
        self.nodes.wait()
        self.uav.close()

    def take_off(self) -> None:
        _await("arming", lambda: self.bench.select(POSITION) and self.bench.arm(), 40.0)
        _await("OFFBOARD", lambda: self.bench.select(OFFBOARD), 5.0)
        _await("idle", lambda: self.uav.mode == "idle", 3.0)
        self.uav.takeoff()

    def under_way(self) -> float:
        """Returns the time at which it is at full speed."""
        self.take_off()
        self.uav.go_to((0.0, 0.0, 1.5))
        self.uav.go_to((0.0, 5.0, 1.5), wait=False)
        time.sleep(1.0)
        return time.monotonic()

    def since(self, time_s: float) -> np.ndarray:
        """It converts in parts, since one long call would stall the thread that plays the mocap."""
        truth = list(self.bench.truth)
        rows = np.vstack([np.array(truth[at : at + 500]) for at in range(0, len(truth), 500)])
        return rows[rows[:, 0] >= time_s]

    def hovers(self, since_s: float, mode: int, wait_s: float = 5.0) -> bool:
        time.sleep(wait_s)
        rows = self.since(since_s)
        speed_m_s = np.linalg.norm(rows[-50:, 4:].mean(axis=0))
        print(
            f"* in mode {self.bench.mode} at {speed_m_s:.2f} m/s; height {rows[:, 3].min():.2f} "
            f"to {rows[:, 3].max():.2f} m; {math.dist(rows[0, 1:3], rows[-1, 1:3]):.2f} m on"
        )
        is_up = rows[:, 3].min() > 0.5 and rows[:, 6].min() > -FALLING_M_S
        return self.bench.mode == mode and speed_m_s < HOVERING_M_S and is_up

    def lands(self, since_s: float, most_m_s: float = GENTLE_M_S) -> bool:
        is_disarmed = until(lambda: not self.bench.is_armed, 25.0)
        rows = self.since(since_s)
        met_m_s = -rows[rows[:, 3] < 0.15, 6].min(initial=0.0)
        print(
            f"* met the floor at {met_m_s:.2f} m/s, {math.dist(rows[0, 1:3], rows[-1, 1:3]):.2f} m "
            f"on; disarmed by PX4: {is_disarmed}"
        )
        return is_disarmed and met_m_s < most_m_s and rows[:, 6].min() > -FALLING_M_S

    def lands_when_told(self) -> bool:
        """False if it was already on its way down, or was taken from us."""
        since_s = time.monotonic()
        if (mode := self.uav.mode) not in ("holding", "flying"):
            print(f"* in mode {mode} before it was told to land")
            return False
        self.uav.land()
        return self.lands(since_s)

    def kept_the_margin(self) -> bool:
        aside_m = np.linalg.norm(self.since(0.0)[:, 1:3] - PILLAR["center"][:2], axis=1).min()
        used_m = PILLAR["radius"] + CLEARANCE_M - aside_m
        print(f"* {100 * used_m:.1f} cm of the margin used")
        return used_m <= MOST_USED_M

    def is_kept_from_offboard(self, since_s: float) -> bool:
        sent = sum(time_s > since_s for time_s in self.bench.targets_s)
        print(f"* {sent} targets in the failsafe")
        return not sent

    def flies_on(self) -> bool:
        """The pilot selects position mode, and then OFFBOARD."""
        since_s = time.monotonic()
        _await("position mode", lambda: self.bench.select(POSITION), 1.0)
        _await("OFFBOARD", lambda: self.bench.select(OFFBOARD), 3.0)
        if not self.hovers(since_s, OFFBOARD, 3.0):
            return False
        self.uav.land()
        return self.lands(since_s)


def course(run: Run) -> bool:
    run.take_off()
    for goal in (NEAR, FAR, NEAR, FAR, NEAR):
        run.uav.go_to(goal)
    since_s = time.monotonic()
    run.uav.land()
    is_clear = run.kept_the_margin()
    return run.lands(since_s) and is_clear


def hover(run: Run, duration_s: float) -> bool:
    run.take_off()
    run.uav.go_to(NEAR)
    since_s = time.monotonic()
    while time.monotonic() - since_s < duration_s and run.uav.mode == "holding":
        time.sleep(0.5)
    flown_s = time.monotonic() - since_s
    errors_m = np.linalg.norm(run.since(since_s)[:, 1:4] - NEAR, axis=1)
    print(
        f"* hovered for {flown_s:.0f} of {duration_s:.0f} s, "
        f"{100 * math.sqrt(np.mean(errors_m**2)):.1f} cm RMS and at most "
        f"{100 * errors_m.max():.1f} cm from the goal"
    )
    return run.lands_when_told() and flown_s >= duration_s


def laps(run: Run, duration_s: float) -> bool:
    """The course, there and back, until the time is up."""
    run.take_off()
    run.uav.go_to(NEAR)
    since_s = time.monotonic()
    count = 0
    try:
        while time.monotonic() - since_s < duration_s:
            run.uav.go_to(FAR)
            run.uav.go_to(NEAR)
            count += 1
    finally:
        print(f"* {count} laps in {time.monotonic() - since_s:.0f} of {duration_s:.0f} s")
    is_clear = run.kept_the_margin()
    return run.lands_when_told() and is_clear


def eight(run: Run) -> bool:
    asked = read_trajectory(shipped_file("figure_eight.csv")).trajectory
    run.take_off()
    order = run.uav.follow(shipped_file("figure_eight.csv"), wait=False)
    _await("tracking", lambda: run.uav.mode == "tracking", 20.0)
    start_s = time.monotonic()
    order.wait()
    rows = run.since(start_s)
    rows = rows[rows[:, 0] < start_s + asked.times_s[-1]]
    wanted = [np.interp(rows[:, 0] - start_s, asked.times_s, axis) for axis in asked.positions.T]
    error_m = math.sqrt(((rows[:, 1:4] - np.transpose(wanted)) ** 2).sum(axis=1).mean())
    print(f"* {100 * error_m:.1f} cm RMS")
    return error_m <= MOST_ERROR_M


def mode_change(run: Run) -> bool:
    since_s = run.under_way()
    run.bench.select(POSITION)
    return run.hovers(since_s, POSITION) and run.uav.mode == "overridden" and run.flies_on()


def sticks(run: Run) -> bool:
    since_s = run.under_way()
    for stick in (200, 400, 600, 300, 0):
        run.bench.roll_stick = stick
        time.sleep(0.05)
    return run.hovers(since_s, POSITION) and run.uav.mode == "overridden" and run.flies_on()


def link_loss(run: Run) -> bool:
    since_s, run.bench.is_link_up = run.under_way(), False
    time.sleep(2.0)
    run.bench.is_link_up = True
    is_safe = run.hovers(since_s, POSITION) and run.is_kept_from_offboard(since_s + 0.1)
    return is_safe and run.flies_on()


def lost_mocap(run: Run) -> bool:
    since_s, run.bench.mocap = run.under_way(), lambda position: None
    return run.lands(since_s, BLIND_M_S)


def lying_mocap(run: Run) -> bool:
    """It runs away sideways at 2 m/s²."""
    since_s = run.under_way()
    run.bench.mocap = lambda position: np.add(position, ((time.monotonic() - since_s) ** 2, 0, 0))
    return run.lands(since_s, BLIND_M_S)


def ctrl_c(run: Run) -> bool:
    since_s = run.under_way()
    os.killpg(run.nodes.pid, signal.SIGINT)
    return run.lands(since_s) and run.nodes.wait(5.0) == 0


def restart(run: Run) -> bool:
    since_s = run.under_way()
    run.kill()
    run.start()
    is_safe = run.hovers(since_s, POSITION) and run.is_kept_from_offboard(since_s + 0.3)
    return is_safe and run.flies_on()


CASES = (course, eight, mode_change, sticks, link_loss, lost_mocap, lying_mocap, ctrl_c, restart)
LONG_CASES = (hover, laps)


def endures(case: Callable[[Run, float], bool], run: Run, minutes: float, faults: FaultLog) -> bool:
    """A flight that ends early fails, and its faults are still reported."""
    try:
        is_flown = case(run, 60 * minutes)
    except (FlightError, TimeoutError) as error:
        print(f"* ended early: {error}")
        is_flown = False
    print(f"* PX4's clock ran at {run.bench.clock_rate:.3f} of real time")
    return faults.report() and is_flown


def _minutes(text: str) -> float:
    if not 0 < (minutes := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"is {text}, expected a finite number above 0")
    return minutes


def main() -> int:
    cases = {case.__name__: case for case in (*CASES, *LONG_CASES)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--minutes", type=_minutes, default=1.0, help="of `hover` and `laps`")
    parser.add_argument("--turn", type=float, default=0.0, help="of the mocap's frame, in degrees")
    parser.add_argument("--port", type=int, default=14540, help="that PX4 sends to, on 127.0.0.1")
    parser.add_argument("--out", default="", metavar="DIR", help="gets the flight and truth.csv")
    args = parser.parse_args()
    stay_on_this_machine()
    namespace = f"px4_bench_{os.getpid()}"
    case = cases[args.case]
    node = Session().node
    publisher = node.create_publisher(PoseStamped, f"/{namespace}/pose", 10)
    faults = FaultLog()
    if case in LONG_CASES:
        topic = f"/{namespace}/flight_status"
        node.create_subscription(FlightStatus, topic, faults.take, QUEUED_STATUSES)
    with contextlib.ExitStack() as stack:
        bench = Bench(args.port, publisher.publish, math.radians(args.turn))
        stack.callback(bench.close)
        try:
            bench.prove_simulator()
        except NoSimulator as error:
            print(f"Not flown: {error}", file=sys.stderr)
            return 2
        for name, value in PARAMETERS.items():
            bench.set(name, value)
        settings = {
            "autopilot": {"type": "px4", "url": bench.url, "send_mocap": True},
            "thrust": {"exponent": 1.0},  # SIH's thrust is linear.
            "obstacles": {"pillar": PILLAR} if case in (course, laps) else {},
        }
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "lab.yaml")
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
        run = Run(bench, namespace, file, args.out)
        stack.callback(run.kill)
        passed = endures(case, run, args.minutes, faults) if case in LONG_CASES else case(run)
    if args.out:
        np.savetxt(Path(args.out, "truth.csv"), bench.truth, "%.3f", ",", header="t,x,y,z,vx,vy,vz")
    print(f"* {args.case}: {'passed' if passed else 'FAILED'}")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
