"""Sensors, frames and maps over DDS."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import PointCloud2
from support.lab import until
from tf2_msgs.msg import TFMessage

from benchmarks import map_files
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz, stamp_of, xyz
from mav_nmpc.ros.nodes.simulated_vehicle import cloud_message
from mav_nmpc.ros.nodes.telemetry import LATCHED
from mav_nmpc.ros.watcher import Watcher

CAMERA = "range: 6, field_of_view: [1.52, 1.01]"
WALL = np.mgrid[0:1, -1:1:0.04, -0.5:1:0.04].reshape(3, -1).T


def transform(child, parent, position, yaw=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp_of(time.time())
    set_xyz(message.transform.translation, position)
    set_wxyz(message.transform.rotation, quaternion_of((0, 0, yaw)))
    return TFMessage(transforms=[message])


def test_a_map_that_was_latched_before_the_start_is_placed_by_a_chain_of_frames(lab, params_file):
    scan, site = (f"{lab.namespace}/{name}" for name in ("scan", "site"))
    lab.node.create_publisher(PointCloud2, "points", LATCHED).publish(cloud_message(WALL, 5, scan))
    fixed = transform(site, "nmpc_world", (0, 3, 0), -math.pi / 2)
    lab.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(fixed)
    program = lab.cli("fly", params_file("{simulator: {start: [0, 0]}}"), "--sim")
    lab.status_with(lambda status: "cloud frame" in status.faults)
    program.says(f"leads on from '{scan}'")
    late = transform(scan, site, (1.5, 0, 0))
    lab.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(late)
    status = lab.status_with(lambda status: status.nearest_obstacle == "points")
    assert status.clearance == pytest.approx(1.5 - 0.24, abs=0.03)


def test_it_looks_round_with_the_simulators_camera_and_flies_past_what_it_finds(lab, params_file):
    post = "{type: cylinder, center: [0, 1.2, 2], radius: 0.15, height: 4}"
    sensor = f"{CAMERA}, frame: camera_optical_frame, position: [0.1, 0, 0], latency: 0.08"
    simulator = f"{{start: [0, 0], obstacles: {{post: {post}}}, range_sensor: {{{sensor}}}}}"
    path = params_file(f"{{points: {{{CAMERA}}}, simulator: {simulator}}}")
    program = lab.cli("fly", path, "--sim")
    lab.in_mode("idle")
    assert lab.cli("goal", 0, 2.5, 1, "--wait").wait() == 0
    assert min(math.dist(xyz(each.position)[:2], (0, 1.2)) for each in lab.statuses) > 0.44
    assert "Contact" not in program.output


def test_it_flies_past_a_post_on_the_clouds_of_a_simulated_mid_360(lab, params_file):
    post = "{type: cylinder, center: [1.2, 0, 2], radius: 0.15, height: 4}"
    sensor = "{model: livox_mid360, range: 10, rays: 8000, rpy: [0, 0.35, 0]}"
    simulator = f"{{start: [0, 0], obstacles: {{post: {post}}}, range_sensor: {sensor}}}"
    path = params_file(
        f"{{points: {{range: 10, elevation: [-0.12, 0.9]}}, simulator: {simulator}}}"
    )
    program = lab.cli("fly", path, "--sim")
    lab.in_mode("idle")
    assert lab.cli("goal", 2.5, 0, 1, "--wait").wait() == 0
    assert min(math.dist(xyz(each.position)[:2], (1.2, 0)) for each in lab.statuses) > 0.44
    assert "Contact" not in program.output


def test_a_map_file_is_loaded_while_the_node_runs_and_reaches_the_view(lab, params_file, tmp_path):
    map_files.write_mesh(tmp_path / "building.stl", 3000)
    program = lab.cli("fly", params_file("{simulator: {start: [-1, 2]}}"), "--sim")
    lab.in_mode("idle")
    assert lab.set_parameter("obstacles.it.type", "mesh").successful
    refusal = lab.set_parameter("obstacles.it.file", "gone.stl")
    assert not refusal.successful and "gone.stl does not exist" in refusal.reason
    assert lab.set_parameter("obstacles.it.file", "building.stl").successful
    status = lab.status_with(lambda status: status.nearest_obstacle == "it")
    assert status.clearance == pytest.approx(1 - 0.24, abs=0.02)
    watcher = Watcher(lab.node, lab.namespace)

    def drawn_triangles():
        drawings = [each for seen in watcher.look().values() for each in seen.drawings.items()]
        return sum(len(each.points) // 3 for name, each in drawings if "obstacles/it" in name)

    until(lambda: drawn_triangles() >= 3000)
    emptied = lab.cli("load", params_file("{simulator: {start: [-1, 2]}}"))
    assert emptied.wait() == 0
    until(lambda: drawn_triangles() == 0)
    assert "Traceback" not in program.output
