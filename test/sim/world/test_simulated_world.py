import numpy as np
import pytest

from mav_nmpc.autopilots.rosflight import encode_command
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Command
from mav_nmpc.config import config_from, shape_from
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.world.convex_distance import convex_distance
from mav_nmpc.sim.world.solid import Solid
from mav_nmpc.sim.world.truth import clearances
from mav_nmpc.sim.world.world import World

AHEAD = [1.5, 0, 1]
CUBE = [value for x in (1, 2) for y in (-1, 1) for z in (0, 2) for value in (x, y, z)]
# Each has its near side at x = 1.
IN_THE_WAY = {
    "sphere": {"center": AHEAD, "radius": 0.5},
    "cylinder": {"center": AHEAD, "radius": 0.5, "height": 2, "rpy": [1.57, 0, 0]},
    "box": {"center": AHEAD, "size": [3, 1, 2], "rpy": [0, 0, np.pi / 2]},
    "ellipsoid": {"center": AHEAD, "radii": [0.5, 2, 1]},
    "polytope": {"vertices": CUBE},
    "inequalities": {"h": ["1e-3 * (x - 1)", "2 - x"]},
}


def hover(world, duration_s):
    for _ in range(round(duration_s / STEP_S)):
        for vehicle in world.vehicles:
            vehicle.receive(encode_command(Command(0.6)))
        world.step()


def world_with(settings, start=(0, 0, 1)):
    """The vehicle stays level and has no rotor drag, so a push moves it as it would a stone."""
    plain = {"simulator.battery_drain": 0, "simulator.lost_frames": 0, "simulator.rotor_drag": 0}
    world = World(config_from({**plain, **settings}))
    vehicle = world.add_vehicle("a", start)
    vehicle.firmware.parameters["FILT_USE_ACC"] = 0
    return world, vehicle


@pytest.mark.parametrize("kind", IN_THE_WAY)
def test_every_shape_stops_the_vehicle(kind):
    obstacles = {"it": {"type": kind, **IN_THE_WAY[kind]}}
    world, vehicle = world_with({"obstacles": obstacles, "simulator.side_force": [1, 0, 0]})
    hover(world, 1.6)
    time_s, what, speed = vehicle.contacts[0]
    assert what == "it"
    assert (time_s, speed) == pytest.approx([(2 * (1 - 0.24)) ** 0.5] * 2, abs=0.03)
    assert vehicle.position[0] < 1 - 0.24 + 0.04


@pytest.mark.parametrize(
    "obstacle",
    [
        {"type": "sphere", "center": [2.47, 0, 1], "radius": 0.3, "velocity": [-2, 0, 0]},
        {"type": "inequalities", "h": ["x - 2.17 + 2 * t"]},
    ],
)
def test_a_moving_shape_hits_when_it_arrives(obstacle):
    world, vehicle = world_with({"simulator.obstacles": {"it": obstacle}})
    hover(world, 1.1)
    assert vehicle.contacts[0].time_s == pytest.approx((2.17 - 0.24) / 2, abs=0.02)


@pytest.mark.parametrize("kind", ["box", "inequalities"])
@pytest.mark.parametrize(
    ("body", "reach_m"),
    [({"radius": 0.1}, 0.1), ({"radius": 0.5}, 0.5), ({"corners": [0.3, 0, 0, -0.3, 0, 0]}, 0.54)],
)
def test_the_body_reaches_as_far_as_the_vehicles_settings_say(kind, body, reach_m):
    obstacles = {"it": {"type": kind, **IN_THE_WAY[kind]}}
    settings = {"obstacles": obstacles, "vehicle": body, "simulator.side_force": [1, 0, 0]}
    world, vehicle = world_with(settings)
    hover(world, 1.6)
    assert vehicle.contacts[0].time_s == pytest.approx((2 * (1 - reach_m)) ** 0.5, abs=0.02)


def test_it_stands_on_its_lowest_corner_points():
    legs = [value for x in (-0.2, 0.2) for value in (x, 0, -0.15)]
    world, vehicle = world_with({"vehicle.corners": [0, 0, 0, *legs]}, start=(1, 1))
    world.advance_to(1.0)
    assert vehicle.position == pytest.approx((1, 1, 0.15 + 0.06), abs=0.002)
    assert (vehicle.on_ground, vehicle.collisions) == (True, [])


@pytest.mark.parametrize("push", [[1, 0, 0], [0, -1, 0], [0, 0, 1]])
@pytest.mark.parametrize("net", [False, True])
def test_the_arena_catches_the_vehicle_if_it_has_a_net(net, push):
    arena = {"min": [-1.5, -1.5, 0], "max": [1.5, 1.5, 2.5]}
    world, vehicle = world_with({"arena": arena, "simulator": {"net": net, "side_force": push}})
    hover(world, 4.0)
    assert [contact.what for contact in vehicle.contacts] == ["net"] * net
    gone_m = np.dot(np.subtract(vehicle.position, (0, 0, 1)), push)
    assert gone_m == pytest.approx(1.5 - 0.24, abs=0.15) if net else gone_m > 5


def test_the_floor_is_no_net():
    world, vehicle = world_with({"simulator.net": True}, start=(0, 0))
    world.advance_to(0.5)
    assert (vehicle.snag, vehicle.contacts) == (None, [])


def test_a_soft_penalty_is_not_solid():
    world, vehicle = world_with(
        {"obstacles.soft": {"type": "inequalities", "h": ["z"], "penalty": "product"}}
    )
    hover(world, 0.5)
    assert vehicle.contacts == []


def test_vehicles_hit_each_other():
    world, first = world_with({})
    second = world.add_vehicle("b", (1, 0, 1))
    first.side_force = (2.0, 0.0, 0.0)
    hover(world, 1.0)
    assert (first.contacts[0].what, second.contacts[0].what) == ("b", "a")


@pytest.mark.parametrize("name", ["table", "floor"])
def test_an_obstacle_is_no_ground_whatever_its_name(name):
    obstacles = {name: {"type": "sphere", **IN_THE_WAY["sphere"]}}
    world, vehicle = world_with({"obstacles": obstacles, "simulator.side_force": [1, 0, 0]})
    hover(world, 1.6)
    assert ([contact.what for contact in vehicle.collisions], vehicle.touchdowns) == ([name], [])


@pytest.mark.parametrize(("drop_m", "collisions"), [(0.1, 0), (0.5, 1)])
def test_a_hard_touchdown_is_a_collision(drop_m, collisions):
    world, vehicle = world_with({"simulator.side_force": [0, 0, -2]}, start=(0, 0, 0.06 + drop_m))
    hover(world, 1.0)
    assert (len(vehicle.touchdowns), len(vehicle.collisions)) == (1, collisions)


def test_vehicles_with_no_start_do_not_stand_in_each_other():
    world, first = world_with({}, start=(0, 0))
    second = world.add_vehicle("b", (0, 0))
    world.advance_to(0.2)
    assert (first.contacts, second.on_ground) == ([], True)


def test_it_rests_on_a_table():
    world = World(config_from({}))
    vehicle = world.add_vehicle("", (1, 1), table_height=0.75)
    world.advance_to(1.0)
    assert vehicle.position[2] == pytest.approx(0.81, abs=0.002)
    assert (vehicle.on_ground, vehicle.contacts) == (True, [])


@pytest.mark.parametrize("kind", IN_THE_WAY)
def test_the_range_sensor_sees_near_sides_only(kind):
    hidden = {"type": "sphere", "center": [3, 0, 1], "radius": 0.2}
    far = {"type": "box", "center": [-6, 0, 1], "size": [1, 9, 9]}
    obstacles = {"it": {"type": kind, **IN_THE_WAY[kind]}, "hidden": hidden, "far": far}
    world, vehicle = world_with(
        {"simulator": {"obstacles": obstacles, "range_sensor": {"range": 5, "noise": 0}}}
    )
    hover(world, 0.05)
    ((points, *_),) = vehicle.take_scans()
    assert np.linalg.norm(points - (0, 0, 1), axis=1).max() <= 5
    above_floor = points[points[:, 2] > 1e-3]
    assert 50 < len(above_floor) < len(points)
    distances = world.solids["it"].distance(above_floor, np.zeros(len(above_floor)), 9.0)
    assert np.abs(distances).max() < 0.005


def test_the_range_sensor_sees_the_floor_and_walls_far_from_the_origin():
    wall = {"type": "box", "center": [42, 0, 5], "size": [1, 90, 10]}
    settings = {"obstacles.wall": wall, "simulator.range_sensor.range": 5}
    world, vehicle = world_with(settings, start=(40, 40, 1))
    hover(world, 0.05)
    ((points, *_),) = vehicle.take_scans()
    assert np.sum(points[:, 2] < 0.05) > 1000
    assert np.sum(points[:, 0] > 41.45) > 1000


def test_walkers_keep_to_their_speed_and_turn_rate_and_are_reported():
    world, _ = world_with({"simulator.walkers": {"count": 3}})
    hover(world, 0.05)
    detections = dict(world.take_detections())
    assert list(detections) == ["walker_1", "walker_2", "walker_3"]
    for name, detection in detections.items():
        walker = world.solids[name]
        assert detection.shape.center == pytest.approx(walker.center(0.05), abs=0.1)
        walked = np.subtract(walker.center(0.1), walker.center(0.0)) / 0.1
        assert detection.shape.velocity == pytest.approx(walked, abs=0.25)
        track = np.array([walker.center(time_s) for time_s in np.arange(0, 120, 0.05)])
        velocity = np.diff(track[:, 0] + 1j * track[:, 1]) / 0.05
        assert 1.2 < np.abs(velocity).max() <= 1.5
        assert 0.9 < np.abs(np.angle(velocity[1:] / velocity[:-1])).max() / 0.05 < 1.001
        assert np.abs(track).max() < 8


def test_a_patrolling_body_sends_its_tracked_point():
    person = {"type": "sphere", "center": [3, 0, 1], "radius": 0.3}
    world, _ = world_with(
        {
            "obstacles.person": {**person, "pose_topic": "helmet", "pose_offset": [0, 0, -0.8]},
            "simulator.patrols.person": {"waypoints": [3, 0, 1, 3, 1, 1], "speed": 2},
        }
    )
    hover(world, 0.8)
    name, pose = world.take_tracked_poses()[-1]
    assert (name, pose.position) == ("person", pytest.approx((3, 0.4, 1.8), abs=0.005))
    world.silent.add("person")
    hover(world, 0.1)
    assert world.take_tracked_poses() == []


def test_a_patrol_must_name_an_obstacle():
    with pytest.raises(InputError, match=r"patrols\.ghost names no obstacle"):
        world_with({"simulator.patrols.ghost.waypoints": [0, 0, 1, 1, 1, 1]})


def convex(**fields):
    shape = shape_from({"center": [0, 0, 0], **fields})
    return lambda points: convex_distance(shape, points)


def torus(points):
    return np.hypot(np.hypot(points[:, 0], points[:, 1]) - 0.6, points[:, 2]) - 0.15


def wedge(points):
    shape = shape_from({"type": "polytope", "vertices": [0, 0, 0, 1, 0, 0, 0, 0.3, 0, 0, 0, 0.5]})
    return convex_distance(shape, points - shape.pose.center)


@pytest.mark.parametrize(
    ("formulas", "exact"),
    [
        (["1.44 * (x^2 + y^2) - (x^2 + y^2 + z^2 + 0.3375)^2"], torus),
        (
            ["1e6 * (0.02^2 - x^2 - y^2)", "z + 0.5", "0.5 - z"],
            convex(type="cylinder", radius=0.02, height=1),
        ),
        (["1 - x^2/0.01 - y^2/0.25 - z^2"], convex(type="ellipsoid", radii=[0.1, 0.5, 1])),
        (["exp(-(x^2 + y^2 + z^2) / 0.04) - exp(-1)"], convex(type="sphere", radius=0.2)),
        (["0.3 - max(abs(x), max(abs(y), abs(z)))"], convex(type="box", size=[0.6] * 3)),
        (["max(0.04 - x^2 - y^2 - z^2, sqrt(x - 9))"], convex(type="sphere", radius=0.2)),
        (["x", "y", "z", "1 - x - y/0.3 - z/0.5"], wedge),
    ],
)
def test_the_search_on_formulas_and_the_closed_forms_agree(formulas, exact):
    points = np.random.default_rng(0).uniform(-1, 1, (250, 3))
    solid = Solid("it", shape_from({"type": "inequalities", "h": formulas}))
    found, expected = solid.distance(points, np.zeros(250), 2.0), exact(points)
    assert found[expected > 0] == pytest.approx(expected[expected > 0], abs=1e-3)
    assert np.all(found[expected < 0] < 0)


@pytest.mark.parametrize(
    "pole",
    [
        {"type": "cylinder", "center": [0.13, 0, 0], "radius": 0.05, "height": 9},
        {"type": "inequalities", "h": ["0.05^2 - (x - 0.13)^2 - y^2"]},
    ],
)
def test_the_least_clearance_of_a_fast_pass_is_found(pole):
    times_s = np.arange(0, 2, 0.01)
    path = np.column_stack([3 * times_s - 3, np.full(200, 0.35), np.ones(200)])
    judged = clearances([Solid("pole", shape_from(pole))], times_s, path, radius_m=0.24)
    assert judged.least == (pytest.approx(0.06, abs=1e-3), "pole", pytest.approx(1.04, abs=0.01))
    assert judged.distances_m[0] == np.inf


def test_an_obstacle_counts_only_while_it_is_there():
    ball = shape_from({"type": "sphere", "center": [0, 0, 0], "radius": 0.5})
    solid = Solid("ball", ball, lambda time_s: (time_s + 1, 0, 0), since_s=1.0, until_s=1.5)
    judged = clearances([solid], np.arange(0, 2, 0.25), np.zeros((8, 3)), radius_m=0.25)
    assert judged.distances_m.tolist() == [*[np.inf] * 4, 1.25, 1.5, np.inf, np.inf]


def test_a_vehicle_does_not_start_inside_an_obstacle_on_the_origin():
    pillar = {"type": "cylinder", "center": [0, 0, 1], "radius": 0.45, "height": 2}
    assert world_with({}, start=(0, 0))[1].position == (0, 0, 0.06)
    assert world_with({"obstacles.pillar": pillar}, start=(0, 0))[1].position == (-1.5, 0, 0.06)


def test_clearance_follows_a_shape_that_is_turned_and_moves():
    plank = {"type": "box", "center": [0, 0, 0], "size": [4, 0.2, 0.2]}
    solid = Solid("plank", shape_from({**plank, "rpy": [0, 0, np.pi / 4], "velocity": [0, 0, 1]}))
    points = np.array([[1.0, 1, 3], [1, -1, 2]])
    assert solid.distance(points, np.full(2, 2.0), 9.0) == pytest.approx([0.9, 2**0.5 - 0.1])


@pytest.mark.parametrize(
    ("formulas", "distance_m"), [(["max(0, 1 - x^2)"], 0.5), (["x", "max(0, t - 5)"], 2.0)]
)
def test_a_flat_zero_is_no_contact(formulas, distance_m):
    solid = Solid("", shape_from({"type": "inequalities", "h": formulas}))
    measured_m = solid.distance(np.array([[1.5, 0.0, 1.0]]), np.zeros(1), 2.0)[0]
    assert min(measured_m, 2.0) == pytest.approx(distance_m, abs=0.01)


def test_the_range_sensor_has_a_view_a_mounting_a_delay_and_flaws():
    sensor = {"range": 5, "noise": 0, "field_of_view": [1.0, 0.4], "latency": 0.2}
    sensor |= {"frame": "eye_optical_frame", "position": [0, 0.2, 0], "rpy": [0, 0, np.pi / 2]}
    sensor |= {"strays": 0.05, "dropouts": 0.25}
    wall = {"type": "box", "center": [0, 2.5, 1], "size": [9, 1, 9]}
    world, vehicle = world_with({"obstacles.wall": wall, "simulator.range_sensor": sensor})
    hover(world, 0.18)
    assert not vehicle.take_scans()
    hover(world, 0.05)
    ((points, frame, stamp_s, _),) = vehicle.take_scans()
    assert (frame, stamp_s < 0.01) == ("a/eye_optical_frame", True)
    right, down, ahead = points.T
    assert np.arctan(np.abs([right, down] / ahead).max(axis=1)) == pytest.approx((0.5, 0.2), 0.01)
    on_wall = np.sum(np.abs(ahead - 1.8) < 0.005)
    assert (on_wall, len(points) - on_wall) == pytest.approx((0.95 * 0.75 * 4000, 200), rel=0.2)
