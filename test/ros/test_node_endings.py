"""Flights that end, well or badly."""

import csv
import json
import math
import signal
import statistics
import sys
import time

import numpy as np
import psutil
from rosflight_msgs.msg import Command, Status
from support.lab import pose_at, until

from mav_nmpc.msg import FleetPlan, FlightStatus
from mav_nmpc.ros.convert import seconds, xyz

SLOW_NODE = """
import sys, time
from mav_nmpc.pilot import Pilot
from mav_nmpc.ros.nmpc_node import main

def slow(pilot, now_s, step=Pilot.step):
    result, start_s = step(pilot, now_s), time.time()
    if result.mode == "holding":
        while time.time() < start_s + 0.15:  # busy, with the interpreter's lock
            pass
        print("slow", start_s, flush=True)
    return result

Pilot.step = slow
sys.exit(main())
"""


def take_off(lab):
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    lab.status_with(lambda status: status.airborne and status.position.z > 0.7)


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def test_ctrl_c_lands_idles_until_disarmed_and_leaves_a_report(lab, tmp_path):
    states, commands = lab.listen(Status, "status"), lab.listen(Command, "command")
    flight = lab.cli("fly", "--sim", "--out", tmp_path / "out")
    take_off(lab)
    flight.signal(signal.SIGINT)
    lab.in_mode("landing")
    time.sleep(0.3)
    assert not any(gone([child]) for child in flight.children())
    assert flight.wait() == 0
    assert gone(flight.children())

    disarmed_s = next(seconds(state.header.stamp) for state in states if not state.armed)
    assert seconds(commands[-1].header.stamp) > disarmed_s - 0.1
    assert commands[-1].u[2] == 0
    with (tmp_path / "out" / "flight.csv").open() as file:
        heights = [float(row["z"] or "nan") for row in csv.DictReader(file)]
    assert np.nanmax(heights) > 0.7 > 0.1 > heights[-1]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["contacts"] == []
    assert "report.html" in flight.output


def test_it_flies_on_without_the_estimator_and_a_second_ctrl_c_exits_at_once(lab):
    flight = lab.cli("fly", "--sim")
    take_off(lab)
    lab.in_mode("holding")
    flight.child("thrust_estimator_node").kill()
    flight.says("thrust_estimator_node ended")
    lab.publish("reference_pose", pose_at((-2, 0, 2.5)))
    lab.status_with(lambda status: status.goal_reached and status.position.z > 2.3)
    flight.signal(signal.SIGINT)
    lab.in_mode("landing")
    time.sleep(0.7)
    flight.signal(signal.SIGINT)
    assert flight.wait() == 130
    assert gone(flight.children())
    assert lab.statuses[-1].airborne


def test_it_outlives_a_stall_of_the_computer_and_lands_when_its_launcher_is_killed(lab):
    flight = lab.cli("fly", "--sim")
    take_off(lab)
    for child in flight.children():
        child.suspend()
    time.sleep(0.4)
    for child in flight.children():
        child.resume()
    flight.says("Paused")
    flight.signal(signal.SIGKILL)
    until(lambda: gone(flight.children()), "the nodes to end")
    assert lab.statuses[-1].position.z < 0.1
    assert max(status.position.z for status in lab.statuses if status.airborne) < 1.5


def test_commands_go_on_through_slow_solves_and_an_echoed_ctrl_c(lab, tmp_path):
    commands = lab.listen(Command, "command")
    script = tmp_path / "slow_node"
    script.write_text(f"#!{sys.executable}\n{SLOW_NODE}")
    script.chmod(0o755)
    others = [lab.start_node(name) for name in ("simulator_node", "thrust_estimator_node")]
    node = lab.start_node(str(script))
    take_off(lab)
    until(lambda: node.output.count("slow ") > 10, "slow solves")

    sent_s = np.array([seconds(command.header.stamp) for command in commands])
    starts_s = [float(line.split()[1]) for line in node.lines if line.startswith("slow ")][:10]
    during = [np.sum((start_s < sent_s) & (sent_s < start_s + 0.15)) for start_s in starts_s]
    assert statistics.median(during) >= 6

    for program in (node, *others):  # from the terminal, and again from `ros2 launch`
        program.signal(signal.SIGINT)
        time.sleep(0.02)
        program.signal(signal.SIGINT)
    assert [program.wait() for program in (node, *others)] == [0, 0, 0]
    assert lab.statuses[-1].position.z < 0.1


def test_three_vehicles_in_separate_processes_swap_places(lab, params_file):
    angles = {name: index * math.tau / 3 for index, name in enumerate("abc")}
    starts = {
        name: [round(2 * f(a), 3) for f in (math.cos, math.sin)] for name, a in angles.items()
    }
    vehicles = {name: {"start": start} for name, start in starts.items()}
    path = params_file({"simulator": {"vehicles": vehicles, "imu": {"rate": 100}}})
    statuses = {name: lab.listen(FlightStatus, f"{name}/flight_status") for name in starts}
    plans = lab.listen(FleetPlan, "/fleet_plans")
    flight = lab.cli("fly", path, "--sim")
    until(lambda: all(heard and heard[-1].mode == "idle" for heard in statuses.values()))
    assert len(flight.children()) == 7

    for side in (1, -1):
        goals = {name: (side * x, side * y, 1.0) for name, (x, y) in starts.items()}
        for name, goal in goals.items():
            lab.publish(f"{name}/reference_pose", pose_at(goal))
        for name, goal in goals.items():
            until(lambda n=name, g=goal: math.dist(xyz(statuses[n][-1].position), g) < 0.1, name)

    assert {f"{lab.namespace}/{name}" for name in starts} <= {plan.vehicle for plan in plans}
    assert "Contact" not in flight.output
    times_s = [status.time for status in statuses["a"] if status.airborne]
    tracks = []
    for heard in statuses.values():
        rows = np.array([(s.time, *xyz(s.position)) for s in heard if s.airborne])
        tracks.append(np.transpose([np.interp(times_s, rows[:, 0], c) for c in rows[:, 1:].T]))
    gaps = np.linalg.norm(tracks - np.roll(tracks, 1, axis=0), axis=2)
    assert gaps.min() > 2 * 0.24


def test_the_demo_flies_the_course_from_any_folder(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = lab.start("mav-nmpc", "demo")
    assert demo.wait(180) == 0
    assert "Leg 4 of 4" in demo.output
    summary = json.loads((tmp_path / "flights/demo/summary.json").read_text())
    reached = [goal["position"][0] for goal in summary["goals"] if goal["reached_s"]]
    assert reached == [-2, 2, -2, 2, -2]
    assert summary["contacts"] == []
    assert (tmp_path / "flights/demo/report.html").is_file()
