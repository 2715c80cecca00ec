"""The bytes that the nodes send, stored as `ros2 bag record` stores them."""

import json
import signal
import time

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosbags.rosbag2 import StoragePlugin, Writer
from std_msgs.msg import String
from support.lab import until
from support.recorded import message_types
from support.replays import replayed

from mav_nmpc.cli.main import main
from mav_nmpc.msg import FlightStatus, SolverStatus
from mav_nmpc.recording.log import read_folder
from mav_nmpc.ros.messages.convert import xyz

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TOPICS = {
    "flight_status": (FlightStatus, "mav_nmpc/msg/FlightStatus", 1000),
    "solver_status": (SolverStatus, "mav_nmpc/msg/SolverStatus", 1000),
    "flight_settings": (String, "std_msgs/msg/String", LATCHED),
    "flight_scene": (String, "std_msgs/msg/String", 1000),
}


def write_bag(path, namespace, heard):
    types = message_types()
    with Writer(path, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {
            topic: writer.add_connection(f"/{namespace}/{topic}", kind, typestore=types)
            for topic, (_, kind, _) in TOPICS.items()
        }
        for topic, time_ns, data in heard:
            writer.write(connections[topic], time_ns, data)


def test_a_bag_and_the_folder_of_one_flight_agree(lab, tmp_path):
    heard = []
    for topic, (kind, _, qos) in TOPICS.items():

        def keep(data, topic=topic):
            heard.append((topic, time.time_ns(), data))

        lab.node.create_subscription(kind, topic, keep, qos, raw=True)
    flight = lab.cli("fly", "--sim", "--out", tmp_path / "folder")
    until(lambda: lab.statuses and lab.statuses[-1].mode == "idle", "idle")
    until(lambda: {"flight_status", "flight_settings"} <= {topic for topic, _, _ in heard})
    assert lab.cli("goal", -1.2, 0.8, 0.5).wait() == 0
    assert lab.cli("goal", 0, 0, 999).wait() == 1
    (tmp_path / "other.yaml").write_text("control: {rate: 40}")
    assert lab.cli("load", tmp_path / "other.yaml").wait() == 1
    until(lambda: lab.statuses[-1].goal_reached, "the goal")
    flight.signal(signal.SIGINT)
    flight.wait()

    write_bag(tmp_path / "bag", lab.namespace, list(heard))
    summaries = []
    for name in ("bag", "folder"):
        assert main(["report", str(tmp_path / name)]) == 0
        summaries.append(json.loads((tmp_path / name / "summary.json").read_text()))
    from_bag, from_folder = summaries
    assert from_bag["goals_reached"] == 1
    for name in ("bag", "folder"):
        page = (tmp_path / name / "report.html").read_text().partition("<script")[0]
        assert '<h1 class="red">Goal (0, 0, 999) was refused' in page
        assert "Load refused: control.rate" in page
    # The bag starts only once DDS has found the nodes, so it is a little shorter.
    for key in ("verdict", "orders", "goals", "solver", "model_fit"):
        assert from_bag[key] == from_folder[key]
    # The simulator puts the truth into the folder, while the bag has the estimate.
    estimated_m, true_m = (summary["least_clearance"]["distance_m"] for summary in summaries)
    assert abs(estimated_m - true_m) < 0.02


@pytest.mark.parametrize("autopilot", ["rosflight", "px4"])
def test_a_flight_of_nodes_that_were_killed_replays_with_its_estimates(lab, tmp_path, autopilot):
    settings = tmp_path / "lab.yaml"
    settings.write_text(f"/**:\n  ros__parameters:\n    autopilot: {{type: {autopilot}}}\n")
    flight = lab.cli("fly", settings, "--sim", "--out", tmp_path)
    until(lambda: lab.statuses and lab.statuses[-1].mode == "idle", "idle")
    assert lab.cli("goal", -1.2, 0.8, 0.5, "--wait").wait() == 0
    lab.status_with(lambda status, since_s=lab.statuses[-1].time: status.time > since_s + 2)
    flight.kill()

    outcome, steps = replayed(tmp_path)
    assert outcome.grounded is None
    assert steps[-1].goal_reached
    heard = {status.time: status for status in lab.statuses}
    compared = [step for step in steps if step.position and step.time_s in heard]
    assert len(compared) > 50
    for step in compared:
        status = heard[step.time_s]
        assert (step.position, step.velocity) == (xyz(status.position), xyz(status.velocity))
    told = [each["mode"] for each in read_folder(tmp_path).of_kind("status")]
    assert {step.mode.value for step in steps} == set(told)
