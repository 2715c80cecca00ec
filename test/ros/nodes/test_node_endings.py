"""Flights that end, well or badly."""

import csv
import json
import math
import signal
import time

import numpy as np
import psutil
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rosflight_msgs.msg import Command, Status
from support.flights import box
from support.lab import pose_at, until

from mav_nmpc.msg import FleetPlan, FlightStatus, ThrustEstimate
from mav_nmpc.recording.log import read_folder
from mav_nmpc.ros.messages.convert import seconds, xyz

SLOW_NODE = """
import sys, time
from mav_nmpc.flight.controller import Controller
from mav_nmpc.ros.nodes.nmpc_node import main

def slow(controller, *arguments, step=Controller.step):
    result, start_s = step(controller, *arguments), time.time()
    if result.mode == "holding":
        while time.time() < start_s + 0.15:  # busy, with the interpreter's lock
            pass
        print("slow", start_s, flush=True)
    return result

Controller.step = slow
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
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    flight = lab.cli("fly", "--sim", "--out", tmp_path / "out")
    take_off(lab)
    flight.signal(signal.SIGINT)
    low = lab.status_with(lambda status: status.mode == "landing" and status.position.z < 0.3, 0)
    assert flight.wait() == 0
    assert gone(flight.children())

    until(lambda: seconds(estimates[-1].header.stamp) > seconds(low.header.stamp), "the estimator")
    disarmed = until(lambda: next((state for state in states if not state.armed), None))
    until(lambda: seconds(commands[-1].header.stamp) > seconds(disarmed.header.stamp) - 0.1)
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


def test_no_stall_upsets_a_simulated_flight_and_it_lands_when_its_launcher_is_killed(lab):
    states = lab.listen(Status, "status")
    flight = lab.cli("fly", "--sim")
    lab.in_mode("idle")
    lab.publish("reference_pose", pose_at((-2, 4, 1)))
    lab.in_mode("taking_off", since=0)
    flight.stall(0.8, "simulator_node")  # in real time, enough to call the take-off off
    flight.says("Paused")
    for names in (["nmpc_node"], ["simulator_node"], []):
        lab.status_with(lambda status: status.position.z > 0.5)
        flight.stall(0.6, *names)
    lab.status_with(lambda status: status.goal_reached)
    flight.signal(signal.SIGKILL)
    until(lambda: gone(flight.children()), "the nodes to end")
    lab.status_with(lambda status: status.reason == "touched down", since=0)

    flown = [status for status in lab.statuses if status.airborne]
    assert max(status.position.z for status in flown) < 1.2
    assert not [status.faults for status in flown if status.faults]
    start_s, end_s = (seconds(flown[end].header.stamp) for end in (0, -1))
    assert {s.rc_override for s in states if start_s < seconds(s.header.stamp) < end_s} == {0}


def test_a_second_controller_gives_way_but_a_restarted_one_takes_over(lab):
    lab.start_node("simulator_node")
    first = lab.start_node("nmpc_node", options=["--simulated"])
    take_off(lab)
    lab.in_mode("holding")
    second = lab.cli("fly")
    assert second.wait() == 2
    assert f"another node sends on /{lab.namespace}/command" in second.output
    lab.status_with(lambda status: (status.mode, status.reason) == ("holding", "took off"))

    first.kill()
    lab.start_node("nmpc_node", options=["--simulated"])
    lab.status_with(lambda status: status.reason != "took off" and status.throttle > 0)
    commands = lab.listen(Command, "command")
    until(lambda: len(commands) > 150)


def test_a_second_estimator_leaves_when_told_to_although_the_vehicle_flies(lab):
    lab.cli("fly", "--sim")
    take_off(lab)
    lab.in_mode("holding")
    second = lab.start_node(
        "thrust_estimator_node", "-r", "__node:=second", options=["--simulated"]
    )
    reports = lab.listen(DiagnosticArray, "/diagnostics")

    def learns(status):
        return f"{lab.namespace}/second" in status.name and status.message == "learning"

    until(lambda: any(learns(status) for report in reports[:] for status in report.status))
    second.signal(signal.SIGINT)
    assert second.wait() == 0
    lab.in_mode("holding")


def test_commands_go_on_through_slow_solves_and_an_echoed_ctrl_c(lab, script):
    commands = lab.listen(Command, "command")
    names = (script(SLOW_NODE), "simulator_node", "thrust_estimator_node")
    node, *others = (lab.start_node(name, options=["--simulated"]) for name in names)
    take_off(lab)

    def slow_solves_with_commands():  # load can only take commands away
        sent_s = np.array([seconds(command.header.stamp) for command in commands[:]])
        starts_s = [float(line.split()[1]) for line in node.lines if line.startswith("slow ")]
        return sum(np.sum((at_s < sent_s) & (sent_s < at_s + 0.15)) >= 6 for at_s in starts_s)

    until(lambda: slow_solves_with_commands() >= 10, "six commands in each of ten slow solves")

    for program in (node, *others):  # from the terminal, and again from `ros2 launch`
        program.signal(signal.SIGINT)
        time.sleep(0.002)
        program.signal(signal.SIGINT)
    assert [program.wait() for program in (node, *others)] == [0, 0, 0]
    lab.status_with(lambda status: status.reason == "touched down", since=0)


def test_the_recorded_clearance_is_to_where_the_obstacles_went(lab, params_file, tmp_path):
    ball = {"type": "sphere", "center": [9, 9, 1], "radius": 0.2}
    settings = {
        "obstacles": {"hat": {**ball, "pose_topic": "hat"}},
        "simulator.obstacles": {"cart": ball},
        "simulator.patrols.cart": {"waypoints": [1.5, 0, 0.06, 1.5, 0.01, 0.06]},
    }
    flight = lab.cli("fly", params_file(settings), "--sim", "--out", tmp_path / "out")
    lab.status_with(lambda status: status.mode == "idle" and status.nearest_obstacle == "cart")
    until(lambda: lab.publisher(PoseStamped, "hat").get_subscription_count() == 2)
    for y, nearest in ((1.0, "hat"), (1.9, "cart")):
        pose, end_s = pose_at((0, y, 0.06), yaw=0), lab.statuses[-1].time + 1

        def has_lasted(nearest=nearest, end_s=end_s):
            return lab.statuses[-1].time > end_s and lab.statuses[-1].nearest_obstacle == nearest

        lab.repeat_until("hat", pose, has_lasted)
    flight.signal(signal.SIGINT)
    assert flight.wait() == 0
    clearances = read_folder(tmp_path / "out").columns["clearance"]
    assert (clearances.min(), clearances[-1]) == pytest.approx((1 - 0.44, 1.5 - 0.44), abs=0.01)


def test_a_simulated_controller_stops_when_a_real_vehicle_appears(lab):
    simulator = lab.start_node("simulator_node")
    node = lab.start_node("nmpc_node", options=["--simulated"])
    lab.status_with(lambda status: status.throttle == 0)
    simulator.signal(signal.SIGSTOP)  # and so the controller's clock
    lab.node.create_publisher(Status, "status", 1)
    assert node.wait() == 2
    assert "published by lab: another vehicle is there" in node.output


def test_the_simulator_alone_leaves_an_earlier_flight_as_it_is(lab, tmp_path):
    rows = tmp_path / "flight.csv"
    rows.write_text("t,x,y,z\n0,1,2,3\n")
    states = lab.listen(Status, "status")
    simulator = lab.start_node("simulator_node", options=["--out", tmp_path])
    until(lambda: states)
    simulator.signal(signal.SIGINT)
    assert simulator.wait() == 0
    assert rows.read_text() == "t,x,y,z\n0,1,2,3\n"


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
    assert not until(lambda: plans)[-1].cooperates  # on the floor it cannot give way

    for side in (1, -1):
        goals = {name: (side * x, side * y, 1.0) for name, (x, y) in starts.items()}
        for name, goal in goals.items():
            lab.publish(f"{name}/reference_pose", pose_at(goal))
        for name, goal in goals.items():
            until(lambda n=name, g=goal: math.dist(xyz(statuses[n][-1].position), g) < 0.1, name)

    assert {f"{lab.namespace}/{name}" for name in starts} <= {plan.vehicle for plan in plans}
    assert all(plan.cooperates for plan in plans[-6:])
    assert "Contact" not in flight.output
    times_s = [status.time for status in statuses["a"] if status.airborne]
    tracks = []
    for heard in statuses.values():
        rows = np.array([(s.time, *xyz(s.position)) for s in heard if s.airborne])
        tracks.append(np.transpose([np.interp(times_s, rows[:, 0], c) for c in rows[:, 1:].T]))
    gaps = np.linalg.norm(tracks - np.roll(tracks, 1, axis=0), axis=2)
    assert gaps.min() > 2 * 0.24

    assert (holding := lab.cli("hold", "--all")).wait() == 0
    assert (landing := lab.cli("land", "--all", "--wait")).wait() == 0
    for name in starts:
        assert f"{lab.namespace}/{name}: hold accepted" in holding.output
        assert f"{lab.namespace}/{name}: landing done" in landing.output
    assert "Contact" not in flight.output


def test_a_vehicle_in_another_process_makes_way_in_a_dead_end_and_comes_back(lab, params_file):
    walls = {"left": box((-0.5, 0.5, 0), (2, 3, 2)), "right": box((-0.5, -3, 0), (2, -0.5, 2))}
    vehicles = {"door": {"start": [0.01, 0.0]}, "comer": {"start": [-1.5, 0.0]}}
    arena = {"min": [-3, -3, 0], "max": [1.5, 3, 1.6]}
    simulator = {"vehicles": vehicles, "imu": {"rate": 100}}
    path = params_file({"arena": arena, "obstacles": walls, "simulator": simulator})
    door, comer = (lab.listen(FlightStatus, f"{name}/flight_status") for name in vehicles)
    flight = lab.cli("fly", path, "--sim")
    until(lambda: all(heard and heard[-1].mode == "idle" for heard in (door, comer)))
    lab.publish("door/reference_pose", pose_at((0.0, 0.0, 1.0)))
    lab.publish("comer/reference_pose", pose_at((1.0, 0.0, 1.0)))
    until(lambda: comer[-1].goal_reached and door[-1].goal_reached, "both at their goals")
    assert "taking turns" in flight.output
    assert max(abs(status.position.x) for status in door if status.airborne) > 0.7
    assert "Contact" not in flight.output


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
