import array
import math
import struct

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Transform, TransformStamped, Twist
from hypothesis import given, settings
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosflight_msgs.msg import Command, RCRaw, Status
from rosflight_msgs.srv import ParamGet
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, PointCloud2, PointField
from support.lab import pose_at
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.config import shape_from
from mav_nmpc.fleet.intent import Intent, PassingOrder, Stance, Ticket
from mav_nmpc.fleet.messages import intent_from, plan_from
from mav_nmpc.flight.step import Mode
from mav_nmpc.msg import FleetIntent, FleetPlan, FlightStatus, Obstacle
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.ros.messages import convert, fleet, wire
from mav_nmpc.ros.messages.obstacles import detection_from
from mav_nmpc.ros.nodes.simulated_vehicle import cloud_message, obstacle_message
from mav_nmpc.sim.world.sensor_models import MODELS

quick = settings(max_examples=50, derandomize=True, deadline=None)
names = st.text("abc/é", max_size=20)
angles = st.floats(-math.pi, math.pi)


@pytest.mark.parametrize(
    ("kind", "digest"),
    [  # of ROSflight v2.0.1 and of tf2_msgs in Jazzy
        (Command, "29f72dbe48d33025f4809312bad4681241e38e350632ec1a18035d2eae992156"),
        (RCRaw, "8c8c6839b334ad2273ac2104167c31c235a3c22e7d0333a052756e5f3eb347e6"),
        (Status, "f035537d946d94cb20c4639aebefdaa41f89a9e824e8fbee7d995741734e3f22"),
        (TFMessage, "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"),
    ],
)
def test_standins_have_the_type_hash_of_the_real_messages(lab, kind, digest):
    publisher = lab.node.create_publisher(kind, "probe", 1)
    (found,) = lab.node.get_publishers_info_by_topic(publisher.topic_name)
    assert str(found.topic_type_hash) == f"RIHS01_{digest}"


def read_imu(imu):
    return ImuSample.of(wire.read_imu_row(serialize_message(imu), 0.0))


def test_the_standin_service_has_the_fields_of_the_real_one():
    request, response = (
        list(kind.get_fields_and_field_types().items())
        for kind in (ParamGet.Request, ParamGet.Response)
    )
    assert request == [("name", "string")]
    assert response == [("exists", "boolean"), ("value", "double")]


@quick
@given(names, names)
def test_raw_reading_agrees_with_rclpy_at_any_alignment(frame, child):
    pose = pose_at((1, 2, 3), frame=frame)
    pose.header.stamp = convert.stamp_of(12.25)
    turn = pose.pose.orientation
    turn.x, turn.y, turn.z, turn.w = 0.1, 0.2, 0.3, 0.4
    expected = (12.25, (1, 2, 3), (0.4, 0.1, 0.2, 0.3))
    assert wire.read_pose(serialize_message(pose)) == (*expected, None, frame)

    odometry = Odometry(header=pose.header, child_frame_id=child)
    odometry.pose.pose = pose.pose
    convert.set_xyz(odometry.twist.twist.linear, (4, 5, 6))
    assert wire.read_odometry(serialize_message(odometry)) == (*expected, (4, 5, 6), frame)

    imu = Imu(header=pose.header)
    convert.set_xyz(imu.linear_acceleration, (1, 2, -9.81))
    convert.set_xyz(imu.angular_velocity, (4, 5, 6))
    imu.orientation = turn
    expected = ((1, -2, 9.81), (4, -5, -6), (0.4, 0.1, -0.2, -0.3))
    assert turn_imu(read_imu(imu)) == expected


@pytest.mark.parametrize(
    ("sent", "variance", "is_given"),
    [
        ((0.8, 0.6, 0, 0), 0.0, True),
        ((0.8, 0, 0, 0.6), 0.01, True),
        ((0.8, 0.6, 0, 0), -1.0, False),
        ((1, 0, 0, 0), 0.0, False),
        ((0, 0, 0, 0), 0.0, False),
    ],
)
def test_an_imus_orientation_counts_only_if_it_was_filled_in(sent, variance, is_given):
    imu = Imu()
    convert.set_wxyz(imu.orientation, sent)
    imu.orientation_covariance[0] = variance
    assert read_imu(imu).orientation == (sent if is_given else None)


def test_the_status_names_every_mode():
    named = {name: getattr(FlightStatus, name) for name in dir(FlightStatus) if "MODE_" in name}
    assert named == {f"MODE_{mode.name}": mode.value for mode in Mode}


def test_a_big_endian_sender_is_understood():
    data = b"\0\0\0\0" + struct.pack(">iII4s7d", 7, 0, 4, b"map\0", 1, 2, 3, 0, 0, 0, 1)
    assert wire.read_pose(data) == (7.0, (1, 2, 3), (1, 0, 0, 0), None, "map")


@quick
@given(angles, st.sampled_from([-math.pi / 2, -1.0, 0.0, 0.3, math.pi / 2]), angles)
def test_rotations_follow_urdf(roll, pitch, yaw):
    expected = Rotation.from_euler("xyz", (roll, pitch, yaw))
    w, x, y, z = convert.quaternion_of((roll, pitch, yaw))
    assert (Rotation.from_quat((x, y, z, w)) * expected.inv()).magnitude() < 1e-9
    back = Rotation.from_euler("xyz", convert.rpy_of((2 * w, 2 * x, 2 * y, 2 * z)))
    assert (back * expected.inv()).magnitude() < 1e-6


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "sphere", "radius": 0.3},
        {"type": "cylinder", "radius": 0.3, "height": 2},
        {"type": "box", "size": [1, 2, 3]},
        {"type": "ellipsoid", "radii": [1, 2, 3]},
    ],
)
def test_a_detection_survives_the_wire(fields):
    shape = shape_from({**fields, "center": [1, 2, 3], "velocity": [0, -1, 0]})
    sent = obstacle_message("thing", Detection(shape, uncertainty_m=0.1))
    received = detection_from(deserialize_message(serialize_message(sent), Obstacle))
    assert (received.shape, received.uncertainty_m) == (shape, 0.1)


def test_shapes_with_no_centre_and_predicted_paths_arrive():
    corners = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    hull = detection_from(Obstacle(name="a", type="polytope", vertices=corners))
    assert list(hull.shape.vertices) == corners
    wall = detection_from(Obstacle(name="a", type="inequalities", h=["x - 3"]))
    assert wall.shape.h == ("x - 3",)
    path = {"path": [Point(x=1.0), Point(x=2.0)], "path_times": [0.5, 1.0]}
    ball = detection_from(Obstacle(name="a", type="sphere", radius=0.1, **path))
    assert ball.path_positions.tolist() == [[1, 0, 0], [2, 0, 0]]
    assert ball.path_times_s.tolist() == [0.5, 1.0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"name": ""}, "no name"),
        ({"type": "blob"}, "blob"),
        ({"radius": math.nan}, "ball.radius"),
        ({"radius": 0.0}, "ball.radius"),
        ({"action": 7}, "ball.action"),
        ({"path": [Point()]}, "path_times"),
        ({"type": "inequalities", "h": ["x"], "path": [Point()]}, "no pose"),
    ],
)
def test_a_bad_obstacle_is_refused_by_name(fields, cause):
    message = Obstacle(**{"name": "ball", "type": "sphere", "radius": 0.2, **fields})
    with pytest.raises(InputError, match=cause):
        detection_from(message)


@pytest.mark.parametrize(("number", "code"), [("<f4", 7), (">f4", 7), ("<f8", 8)])
def test_an_organised_cloud_with_padding_and_extra_fields_is_read(number, code):
    layout = np.dtype([("intensity", "u2"), ("z", number), ("x", number), ("y", number)])
    rows = np.zeros((2, 4), layout)  # the fourth point of a row is padding
    points = np.arange(18.0).reshape(2, 3, 3)
    points[1, 1] = math.nan
    rows["x"][:, :3], rows["y"][:, :3], rows["z"][:, :3] = np.moveaxis(points, 2, 0)
    cloud = PointCloud2(height=2, width=3, is_bigendian=number[0] == ">")
    cloud.point_step, cloud.row_step = layout.itemsize, 4 * layout.itemsize
    cloud.fields = [PointField(name=a, offset=layout.fields[a][1], datatype=code) for a in "xyz"]
    cloud.data = array.array("B", rows.tobytes())
    np.testing.assert_array_equal(
        wire.read_cloud(serialize_message(cloud)).points, points.reshape(-1, 3)
    )

    cloud.width = 4_000_000_000
    with pytest.raises(InputError, match="bytes"):
        wire.read_cloud(serialize_message(cloud))
    cloud.fields.pop()
    with pytest.raises(InputError, match="field z"):
        wire.read_cloud(serialize_message(cloud))


@pytest.mark.parametrize("cooperates", [True, False])
def test_a_peers_plan_arrives(cooperates):
    message = FleetPlan(vehicle="a", radius=0.3, dt=0.05, cooperates=cooperates)
    message.positions = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    plan = plan_from(deserialize_message(serialize_message(message), FleetPlan))
    assert (plan.vehicle, plan.radius_m, plan.dt_s, plan.cooperates) == ("a", 0.3, 0.05, cooperates)
    assert plan.positions.tolist() == [[1, 2, 3], [4, 5, 6]]
    message.positions.pop()
    with pytest.raises(InputError, match="plan of a"):
        plan_from(message)


def test_an_intent_and_its_passing_order_arrive_as_they_were_sent():
    ticket, points = Ticket(7, "a"), np.arange(9.0).reshape(3, 3)
    order = PassingOrder(ticket, ("a", "b"), points[:2], (0, 1, 0), points, (0.8, 0.8, 1.4), 2)
    sent = Intent(
        "a", Stance.MAKES_WAY, (1.0, 2.0, 3.0), points, 2.0, True, ("c",), ticket, 1, order
    )
    message = deserialize_message(serialize_message(fleet.intent_message(sent)), FleetIntent)
    np.testing.assert_equal(intent_from(message), sent)
    assert [getattr(FleetIntent, stance.name) for stance in Stance] == list(Stance)
    message.order_movers[0] = 5
    assert not intent_from(message).is_sound
    message.route.pop()
    with pytest.raises(InputError, match="intent of a"):
        intent_from(message)


def test_a_trajectory_keeps_only_what_every_point_gives():
    points = []
    for second in range(2):
        transform, twist = Transform(), Twist()
        convert.set_xyz(transform.translation, (second, 0, 1))
        convert.set_wxyz(transform.rotation, convert.quaternion_of((0, 0, 0.5)))
        twist.linear.x = 1.0
        points.append(MultiDOFJointTrajectoryPoint(transforms=[transform], velocities=[twist]))
        points[-1].time_from_start = Duration(sec=second, nanosec=500_000_000)
    points[0].accelerations = [Twist()]
    trajectory = convert.trajectory_from(MultiDOFJointTrajectory(points=points))
    assert trajectory.times_s.tolist() == [0.5, 1.5]
    assert trajectory.positions.tolist() == [[0, 0, 1], [1, 0, 1]]
    assert trajectory.velocities.tolist() == [[1, 0, 0]] * 2
    assert trajectory.accelerations is None
    assert trajectory.headings == pytest.approx([0.5, 0.5])
    with pytest.raises(InputError, match="one point"):
        convert.trajectory_from(MultiDOFJointTrajectory())


@quick
@given(st.lists(st.tuples(names, names), max_size=4))
def test_transforms_are_read_from_their_bytes(frames):
    message = TFMessage()
    for number, (child, parent) in enumerate(frames):
        message.transforms.append(each := TransformStamped(child_frame_id=child))
        each.header.frame_id, each.header.stamp = parent, convert.stamp_of(number + 0.5)
        convert.set_xyz(each.transform.translation, (number, 2, 3))
        convert.set_wxyz(each.transform.rotation, (4, 5, 6, 7))
    assert list(wire.read_transforms(serialize_message(message))) == [
        (child, (number + 0.5, (number, 2, 3), (4, 5, 6, 7), None, parent))
        for number, (child, parent) in enumerate(frames)
    ]


@pytest.mark.parametrize("name", ["realsense_d435", "livox_mid360", "ouster_os1", "velodyne_vlp16"])
def test_a_cloud_in_each_drivers_layout_is_read_with_the_times_of_its_points(name):
    driver, stamp_s = MODELS[name].driver, 1.8e9
    points = np.arange(64 * 3, dtype=float).reshape(64, 3)
    times_s = np.repeat([0.01, 0.09], 32) - 0.1 * driver.stamps_last
    message = cloud_message(points, stamp_s, "lidar", times_s, driver)
    scan = wire.read_cloud(serialize_message(message))
    order = np.argsort(scan.points[:, 0])
    assert message.point_step == driver.step
    assert scan.points[order].tolist() == points.tolist()
    if driver.time_field:
        assert scan.times_s[order] == pytest.approx(times_s, abs=1e-5)
    else:
        assert scan.times_s is None
