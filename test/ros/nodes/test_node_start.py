"""The `nmpc` node alone, with the test in place of the hardware."""

import math
import signal
import time
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosflight_msgs.msg import Command, Status
from rosgraph_msgs.msg import Clock
from support.lab import pose_at, until

from mav_nmpc.msg import FleetPlan
from mav_nmpc.ros.messages.convert import stamp_of

FAILING_NODE = """
from mav_nmpc.flight.controller import Controller
from mav_nmpc.ros.nodes.nmpc_node import main

Controller.step = lambda *_: 1 / 0
main()
"""


def play_vehicle(lab, kind=Odometry, topic="odometry", qos=10, x=1.0):
    """Disarmed on the floor."""
    mocap = lab.node.create_publisher(kind, topic, qos)
    status = lab.node.create_publisher(Status, "status", 1)

    def publish():
        message = pose = pose_at((x, 2, 0.06), yaw=0, frame="vicon")
        pose.header.stamp = stamp_of(time.time())
        if kind is Odometry:
            message = Odometry(header=pose.header)
            message.pose.pose = pose.pose
        mocap.publish(message)
        status.publish(Status())

    return lab.node.create_timer(0.02, publish)


def test_silence_is_named_then_any_kind_of_mocap_connects(lab):
    reports = lab.listen(DiagnosticArray, "/diagnostics")
    node = lab.start_node("nmpc_node", "-r", f"odometry:=/{lab.namespace}/vicon/odom")
    lab.start_node("thrust_estimator_node")
    node.says(f"/{lab.namespace}/vicon/odom")
    status = lab.status_with(lambda _: True)
    assert status.mode == "waiting"
    assert all(map(math.isnan, (status.position.x, status.heading, status.disturbance.x)))
    for name in ("nmpc", "thrust_estimator"):
        wanted = (f"{lab.namespace}/{name}", DiagnosticStatus.WARN)
        until(lambda w=wanted: w in [(r.status[0].name, r.status[0].level) for r in reports], name)

    drivers = [
        (Odometry, "vicon/odom", qos_profile_sensor_data),
        (PoseStamped, "pose", 10),
        (Odometry, "vicon/odom", 10),
        (PoseStamped, "pose", qos_profile_sensor_data),
    ]
    for number, driver in enumerate(drivers):
        x = 1 + 0.03 * number
        timer = play_vehicle(lab, *driver, x=x)
        status = lab.status_with(lambda status, x=x: abs(status.position.x - x) < 0.005)
        timer.cancel()
    assert status.header.frame_id == "vicon"

    play_vehicle(lab, x=x, topic="vicon/odom")
    lab.in_mode("disarmed")
    refused = lab.cli("goal", "-1e0", "-.5", "1")
    assert refused.wait() == 1
    assert "armed" in refused.output
    node.signal(signal.SIGINT)
    assert node.wait() == 0
    assert "Traceback" not in node.output


def test_a_file_that_ros_itself_would_reject_arrives_under_a_namespace(lab, params_file):
    settings = "{obstacles: [{name: post, type: sphere, center: [2, 0.5, 1], radius: 1}]}"
    path = params_file(settings, top=f"/{lab.namespace}/nmpc")
    node = lab.start_node("nmpc_node", "--params-file", path, "-p", "limits.speed:=2")
    node.says("post")
    assert lab.parameter("obstacles.post.center") == [2.0, 0.5, 1.0]
    assert lab.parameter("limits.speed") == 2.0


@pytest.mark.parametrize(
    ("settings", "top", "cause"),
    [
        ("{limits: {speed: 1.0}}", "/controller", "controller"),
        ("{limits: {speed: 1.0}}", "/elsewhere/nmpc", "/elsewhere"),
        ("{obstacles: {a: {type: sphere, center: [0,0,1], radius: 1, pose_topic: a b}}}", "/**",
         "pose_topic"),
    ],
)  # fmt: skip
def test_settings_that_cannot_arrive_stop_the_start(lab, params_file, settings, top, cause):
    node = lab.start_node("nmpc_node", "--params-file", params_file(settings, top))
    assert node.wait() == 2
    (line,) = node.lines
    assert cause in line


def test_sim_time_waits_for_a_clock_and_then_follows_it(lab, params_file):
    clock_topic = f"/{lab.namespace}/clock"
    path = params_file("{use_sim_time: true}")
    node = lab.start_node("nmpc_node", "--params-file", path, "-r", f"/clock:={clock_topic}")
    node.says("nothing publishes /clock")
    assert not lab.statuses
    ticks = iter(range(100_000, 200_000))
    until(lambda: lab.publish(clock_topic, Clock(clock=stamp_of(next(ticks) / 10))) or lab.statuses)
    assert 10_000 <= lab.statuses[0].header.stamp.sec < 20_000
    node.signal(signal.SIGINT)
    assert node.wait() == 0


def test_control_steps_that_keep_failing_end_the_node(lab, script):
    """This is with no vehicle to keep."""
    node = lab.start_node(script(FAILING_NODE))
    assert node.wait() == 1
    assert "control steps in a row have failed" in node.output


def test_a_simulated_flight_never_commands_a_real_vehicle(lab):
    commands = lab.listen(Command, "command")
    play_vehicle(lab)
    flight = lab.cli("fly", "--sim")
    assert flight.wait() == 2
    assert "another vehicle is there" in flight.output
    assert not commands


def test_a_real_vehicle_does_not_fly_the_example_unwarned(lab):
    lab.cli("fly").says("EXAMPLE's scene")


def test_a_peer_whose_clock_is_far_off_is_named(lab):
    node = lab.start_node("nmpc_node", "-p", "fleet.enabled:=true")
    plan = FleetPlan(vehicle="uav9", radius=0.24, dt=0.05, positions=[40.0, 40.0, 1.0])
    plan.header.stamp = stamp_of(time.time() - 3600)
    publisher = lab.node.create_publisher(FleetPlan, "/fleet_plans", 1)
    lab.node.create_timer(0.05, lambda: publisher.publish(plan))
    node.says("plans of uav9 are stamped -36")


def test_a_simulated_node_runs_no_type_lookup_in_which_fast_dds_can_crash(lab):
    node = lab.start_node("thrust_estimator_node", options=["--simulated"])
    until(lambda: lab.node.count_publishers("thrust_constant"))
    threads = [path.read_text() for path in Path(f"/proc/{node.process.pid}/task").glob("*/comm")]
    assert threads and not [name for name in threads if name.startswith("dds.tls")]
