"""One simulated flight over DDS, under `mav-nmpc fly --sim`. Each test starts in hover."""

import itertools
import json
import math
import time

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Transform
from nav_msgs.msg import Path
from rosflight_msgs.msg import Command, RCRaw
from rosflight_msgs.srv import ParamGet
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from support.lab import Lab, pose_at, until
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from mav_nmpc.msg import Obstacle, ObstacleArray, SolverStatus, ThrustEstimate
from mav_nmpc.ros.messages.convert import seconds, set_xyz, xyz
from mav_nmpc.ros.nodes.simulated_vehicle import cloud_message
from mav_nmpc.ros.nodes.telemetry import LATCHED
from mav_nmpc.srv import SetGoal

SETTINGS = """
simulator: {start: [0, 0], heading: 1.5708, hover_throttle: 0.55}
obstacles: {post: {type: cylinder, center: [6, 0, 1], radius: 0.2, height: 2}}
"""
_nudges = itertools.count()


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    path = tmp_path_factory.mktemp("flight") / "params.yaml"
    path.write_text(SETTINGS)
    with Lab() as lab:
        lab.log = lab.cli("fly", path, "--sim")
        lab.in_mode("idle")
        yield lab
        assert "Traceback" not in lab.log.output
        assert "Contact" not in lab.log.output


@pytest.fixture
def lab(flight):
    home = (0, 0, 1 + next(_nudges) / 500)  # so that it is no repeat
    answer = flight.call(SetGoal, "set_goal", SetGoal.Request(goal=pose_at(home, math.pi / 2)))
    assert answer.success, answer.message
    arrival(flight, home)
    yield flight
    flight.stop_listening()


def arrival(lab, goal):
    status = lab.status_with(lambda s: s.goal_reached and math.dist(xyz(s.goal), goal) < 1e-6)
    assert math.dist(xyz(status.position), goal) < 0.15
    return status


class Viewer:
    def __init__(self, lab):
        self._messages = lab.listen(MarkerArray, "markers")

    def has_seen(self, name):
        return any(marker.ns == name for message in self._messages[:] for marker in message.markers)

    @property
    def shown(self):
        last = {marker.ns: marker for message in self._messages[:] for marker in message.markers}
        return {name: marker for name, marker in last.items() if marker.action != Marker.DELETE}


def test_signs_on_the_wire_are_rosflights(lab):
    """It faces world +y. ROSflight's axes are forward, right and down."""
    with Lab() as other:
        samples = other.listen(Imu, f"/{lab.namespace}/imu/data")
        until(lambda: len(samples) > 100)
    assert np.mean([s.linear_acceleration.z for s in samples]) == pytest.approx(-9.81, abs=0.7)

    commands = lab.listen(Command, "command")
    until(lambda: commands)
    for goal, yaw, axis, sign in [
        ((1, 0, 1), None, 3, +1),  # to its right: roll right
        ((1, 1, 1), None, 4, -1),  # ahead: nose down
        ((1, 1, 1), 2.2, 5, -1),  # turn left
    ]:
        until(lambda: all(np.abs(commands[-1].u[3:6]) < 0.03), "calm")
        commands.clear()
        lab.publish("reference_pose", pose_at(goal, yaw))
        first = until(lambda: next((c for c in commands if max(abs(c.u[3:6])) > 0.1), None)).u
        assert 3 + np.argmax(np.abs(first[3:6])) == axis
        assert np.sign(first[axis]) == sign
        arrival(lab, goal)
    assert {(command.mode, command.ignore) for command in commands} == {(2, 0)}
    assert all(0 < command.u[2] <= 1 for command in commands)
    assert not np.any([command.u[[0, 1, 6, 7, 8, 9]] for command in commands])


def test_the_simulator_has_rosflights_radio_and_parameters(lab):
    frames = lab.listen(RCRaw, "rc_raw")
    until(lambda: frames)
    assert frames[-1].values[2] == pytest.approx(1000 + 1000 * (0.55 + 0.05), abs=10)
    assert seconds(frames[-1].header.stamp) > 0
    for name, expected in [("PRIMARY_MIXER", (True, 2)), ("NO_SUCH_NAME", (False, 0))]:
        answer = lab.call(ParamGet, "param_get", ParamGet.Request(name=name))
        assert (answer.exists, answer.value) == expected


def test_the_status_topics_tell_of_the_flight(lab):
    solves, paths = lab.listen(SolverStatus, "solver_status"), lab.listen(Path, "predicted_path")
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    commands, frames = lab.listen(Command, "command"), lab.listen(TFMessage, "/tf")
    settings = lab.listen(String, "flight_settings", LATCHED)
    until(lambda: len(commands) > 60 and solves and paths and estimates and frames and settings)

    # Load can only stretch the gaps, so one good second shows the rate.
    until(lambda: np.median(np.diff([seconds(c.header.stamp) for c in commands[-60:]])) < 0.02)
    until(lambda: any(solve.converged and solve.solve_time > 0 for solve in solves))
    assert len(paths[-1].poses) == 41
    assert math.dist(xyz(paths[-1].poses[-1].pose.position), (0, 0, 1)) < 0.2
    assert estimates[-1].thrust_constant == pytest.approx(9.81 / 0.55**2, rel=0.1)
    assert json.loads(settings[-1].data)["obstacles"]["post"]["radius"] == 0.2
    vehicle, view = frames[-1].transforms
    assert (view.header.frame_id, view.child_frame_id) == ("world", "nmpc_world")
    assert math.dist(xyz(vehicle.transform.translation), (0, 0, 1)) < 0.2


def test_rvizs_goal_keeps_the_height(lab):
    height = lab.statuses[-1].goal.z
    lab.publish("goal_pose", pose_at((0.5, 0, 0), math.pi / 2, frame="nmpc_world"))
    status = lab.status_with(lambda status: status.goal.x == 0.5)
    assert status.goal.z == pytest.approx(height, abs=0.1)


def test_bad_goals_are_refused_and_the_last_one_stands(lab):
    before = xyz(lab.statuses[-1].goal)
    lab.publish("reference_pose", pose_at((math.nan, 0, 1)))
    lab.publish("reference_pose", pose_at((1, 0, 1), frame="base_link"))
    lab.log.says("base_link")
    far = lab.cli("goal", "-500", "0", "1")
    assert far.wait() == 1
    assert "arena" in far.output
    assert xyz(lab.status_with(lambda _: True).goal) == before


def test_a_repeated_goal_does_not_undo_a_landing_and_the_cli_flies_again(lab):
    goal = pose_at((0.2, 0, 0.6))
    lab.repeat_until("reference_pose", goal, lambda: lab.statuses[-1].goal.x == 0.2)
    land = lab.cli("land")
    lab.repeat_until("reference_pose", goal, lambda: lab.statuses[-1].mode == "idle")
    assert land.wait() == 0
    assert lab.statuses[-1].position.z < 0.1

    assert lab.cli("takeoff").wait() == 0
    lab.status_with(lambda status: status.position.z > 0.9)
    assert lab.cli("goal", "-0.5", "0", "1", "--yaw", "1.2").wait() == 0
    lab.status_with(lambda status: abs(status.heading - 1.2) < 0.05 and status.position.x < -0.3)


def test_the_cli_holds_a_vehicle_that_is_on_its_way(lab):
    assert lab.set_parameter("limits.speed", 0.5).successful
    lab.publish("reference_pose", pose_at((0, 45, 1)))
    lab.status_with(lambda status: status.mode == "flying" and status.velocity.y > 0.3)
    hold = lab.cli("hold")
    assert (hold.wait(), hold.output) == (0, "hold accepted\n")
    assert lab.in_mode("holding").reason == "asked to"
    still = lab.status_with(lambda status: math.hypot(*xyz(status.velocity)) < 0.05)
    later = lab.status_with(lambda status: status.time > still.time + 1)
    assert math.dist(xyz(still.position), xyz(later.position)) < 0.1
    assert math.isnan(later.goal.x)
    assert lab.set_parameter("limits.speed", 3.0).successful


def test_numbers_are_read_as_meant(lab):
    for name, given, meant in [
        ("limits.speed", 2, 2.0),
        ("solver.tolerance", "1e-4", 1e-4),
        ("obstacles.post.center", "[6, 0.5, 1]", [6.0, 0.5, 1.0]),
        ("weights.position", [11, 11, 30], [11.0, 11.0, 30.0]),
    ]:
        assert lab.set_parameter(name, given).successful
        assert repr(lab.parameter(name)) == repr(meant)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("limits.tilt", 5.0, "limits.tilt"),
        ("limits.tilt", math.nan, "limits.tilt"),
        ("limits.tilt", None, "deleted"),
        ("limits.sped", 1.0, "speed"),
        ("horizon.steps", 20, "start only"),
        ("use_sim_time", True, "start only"),
        ("arena.max", [50.0, 50.0, 0.3], "arena.max"),
        ("obstacles.post.pose_topic", "no topic", "pose_topic"),
        ("obstacles.new", "{type: sphere, center: [0, 0, 3]}", "radius"),
    ],
)
def test_a_bad_change_is_refused_with_its_reason(flight, name, value, cause):
    before = flight.parameter(name)
    result = flight.set_parameter(name, value)
    assert not result.successful
    assert cause in result.reason
    assert flight.parameter(name) == before


def test_the_other_nodes_show_their_settings_and_refuse_changes(flight):
    assert flight.parameter("simulator.hover_throttle", "simulator") == 0.55
    assert flight.parameter("thrust.exponent", "thrust_estimator") == 2.0
    assert "start only" in flight.set_parameter("limits.speed", 1.0, "thrust_estimator").reason


def test_an_obstacle_is_added_edited_and_removed_in_flight(lab):
    viewer = Viewer(lab)
    until(lambda: {"obstacles/post", "arena", "vehicle", "goal"} <= set(viewer.shown))
    whole = "{type: sphere, center: [1, 0, 1], radius: 0.1}"
    assert lab.set_parameter("obstacles.ball", whole).successful
    assert lab.set_parameter("obstacles.ball.radius", 0.3).successful
    until(
        lambda: "obstacles/ball" in viewer.shown and viewer.shown["obstacles/ball"].scale.x == 0.6
    )

    lab.statuses.clear()
    lab.publish("reference_pose", pose_at((2, 0, 1)))
    arrival(lab, (2, 0, 1))
    assert min(math.dist(xyz(s.position), (1, 0, 1)) for s in lab.statuses) > 0.3 + 0.24

    assert lab.set_parameter("obstacles.ball", "").successful
    assert lab.parameter("obstacles.ball.radius") is None
    until(lambda: "obstacles/ball" not in viewer.shown)


def test_an_obstacle_follows_its_pose_topic(lab):
    whole = "{type: sphere, center: [9, 9, 1], radius: 0.2, pose_topic: helmet}"
    assert lab.set_parameter("obstacles.person", whole).successful
    helmet = pose_at((0, 1.5, 1), yaw=0)
    lab.repeat_until("helmet", helmet, lambda: "person" in lab.statuses[-1].nearest_obstacle)
    assert lab.set_parameter("obstacles.person", None).successful
    lab.status_with(lambda status: "person" not in status.nearest_obstacle)
    until(lambda: lab.node.count_subscribers(f"/{lab.namespace}/helmet") == 0)


def test_perception_adds_and_removes_obstacles(lab):
    viewer = Viewer(lab)
    crate = Obstacle(name="crate", type="box", size=[0.4, 0.4, 0.4])
    set_xyz(crate.pose.position, (0, -1.5, 1))
    message = ObstacleArray(obstacles=[Obstacle(name="junk", type="blob"), crate])
    lab.repeat_until("obstacles", message, lambda: "obstacles/crate" in viewer.shown)
    lab.status_with(lambda status: "crate" in status.nearest_obstacle)
    lab.log.says("junk.type")
    removal = ObstacleArray(obstacles=[Obstacle(name="crate", action=Obstacle.REMOVE)])
    lab.repeat_until("obstacles", removal, lambda: "obstacles/crate" not in viewer.shown)


def test_a_cloud_is_an_obstacle_unless_in_another_frame(lab):
    viewer = Viewer(lab)
    wall = np.array([(-1.8, y, z) for y in np.arange(-1, 1, 0.05) for z in np.arange(0.5, 2, 0.05)])
    foreign = cloud_message(wall, time.time())
    foreign.header.frame_id = "lidar_link"
    lab.repeat_until("points", foreign, lambda: "lidar_link" in lab.log.output)
    assert "points" not in viewer.shown
    lab.repeat_until("points", cloud_message(wall, time.time()), lambda: "points" in viewer.shown)
    lab.status_with(lambda status: abs(status.clearance - (1.8 - 0.24)) < 0.2)


def test_a_trajectory_is_tracked_to_its_end(lab):
    viewer, message = Viewer(lab), MultiDOFJointTrajectory()
    until(lambda: viewer.shown)
    for second, position in enumerate([(0, 0, 1), (0.5, 0.5, 1), (1, 0, 1.2)]):
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform()])
        point.time_from_start = Duration(sec=second)
        set_xyz(point.transforms[0].translation, position)
        message.points.append(point)
    message.header.stamp.sec = 1000
    lab.publish("reference_trajectory", message)
    lab.log.says("set the sender's clock")

    message.header.stamp.sec, sent = 0, len(lab.statuses)
    lab.publish("reference_trajectory", message)
    lab.in_mode("tracking", since=sent)
    until(lambda: viewer.has_seen("trajectory"))
    lab.status_with(lambda s: s.mode == "holding" and math.dist(xyz(s.position), (1, 0, 1.2)) < 0.1)
