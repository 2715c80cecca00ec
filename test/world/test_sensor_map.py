"""The map from a sensor on board, and how clouds in other frames are placed."""

import math

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    WEST,
    box,
    hovering,
    said,
    send_cloud,
    send_goal,
    standing,
)

from mav_nmpc.common.rotation import from_angles
from mav_nmpc.common.signals import Scan
from mav_nmpc.config import shape_from
from mav_nmpc.world import occupancy, point_memory
from mav_nmpc.world.transforms import Transform, Transforms, Unplaced

LIDAR = {"range": 6, "rays": 8000, "frame": "lidar"}
ROOM = {
    "west": box((-3.1, -2, 0), (-3, 2, 3)),
    "east": box((3, -2, 0), (3.1, 2, 3)),
    "south": box((-3, -2.1, 0), (3, -2, 3)),
    "ceiling": box((-3, -2, 3), (3, 2, 3.1)),
    "north": box((-3, 2, 0), (3, 2.1, 3)),
}
LEVEL = (1.0, 0.0, 0.0, 0.0)


def in_room(sensor=None, obstacles=None, settings=None):
    simulator = {"range_sensor": LIDAR | (sensor or {}), "obstacles": ROOM | (obstacles or {})}
    return hovering({"simulator": simulator, **(settings or {})})


def voxels(flight):
    return flight.controller.surroundings.points.occupancy.voxels["point"]


def off_the_walls(flight):
    points = voxels(flight)
    return points[np.all(np.abs(points) < (2.85, 1.85, 2.85), axis=1)]


def test_five_stray_points_in_each_scan_block_nothing():
    flight = in_room({"strays": 5 / LIDAR["rays"]})
    flight.advance(8)
    assert len(voxels(flight)) > 5000
    # One may just have passed for the floor or the ceiling.
    assert np.all(np.abs(off_the_walls(flight)[:, 2] - 1.5) > 1.2)
    assert len(off_the_walls(flight)) <= 1
    assert flight.fly_to(EAST, 4)


@pytest.mark.parametrize("rpy", [(0, 0, 0), (math.pi / 2, 0, 0)], ids=["hanging", "level"])
def test_a_cable_that_is_hit_scan_after_scan_blocks_the_way(rpy):
    cable = {"type": "cylinder", "center": [0, 0, 1.25], "radius": 0.005, "height": 4, "rpy": rpy}
    flight = in_room({"rays": 40_000, "strays": 5 / 40_000}, {"cable": cable})
    assert flight.fly_to(EAST, 10)
    assert flight.least_clearance().distance_m > 0.04


def test_the_trail_of_someone_who_walks_past_clears():
    flight = in_room(settings=CLEAN_SENSORS)
    walker = {"type": "cylinder", "center": [0, -2.6, 0.9], "radius": 0.25, "height": 1.8}
    flight.world.add_obstacle("walker", shape_from({**walker, "velocity": [0, 1.0, 0]}))
    flight.advance(3.0)
    seen, now_y = off_the_walls(flight), flight.now_s - 2.6
    assert len(seen) > 50
    assert np.mean(seen[:, 1] < now_y - 1.2) < 0.02
    flight.world.remove_obstacle("walker")
    flight.advance(2.5)
    assert len(off_the_walls(flight)) == 0


def test_what_is_behind_a_camera_is_not_forgotten():
    camera = {"field_of_view": [1.5, 1.0]}
    post = {"type": "cylinder", "center": [-1, 0, 1.5], "radius": 0.1, "height": 3}
    flight = in_room(camera, {"post": post}, {"points.memory": 0.5})
    assert flight.fly_to((1, 0, 1), 8)
    flight.advance(2)
    assert flight.fly_to(WEST, 8)  # It flies backward.
    assert abs(flight.heading) < 0.1
    assert flight.least_clearance().distance_m > 0.05


def test_a_direction_with_no_return_clears_nothing():
    flight = in_room(settings={"points.range": 6})
    before = np.sum(voxels(flight)[:, 0] > 2.9)
    flight.world.remove_obstacle("east")  # To the sensor, it has turned to glass.
    flight.advance(2)
    assert np.sum(voxels(flight)[:, 0] > 2.9) > 0.95 * before > 100


@pytest.mark.parametrize("frame", ["lidar", "camera_optical_frame"])
def test_a_fast_turn_does_not_smear_the_late_scans_of_a_mounted_sensor(frame):
    mounting = {"frame": frame, "position": [0.1, 0.05, 0.08], "rpy": [0.1, 0.3, 1.0]}
    flight = in_room(
        {**mounting, "latency": 0.25, "noise": 0}, settings={"limits.yaw_rate": 3, **CLEAN_SENSORS}
    )
    assert flight.fly_to(WEST, 1) and send_goal(flight, WEST, orientation=from_angles(0, 0, 3))
    flight.advance(2)
    assert flight.heading > 2
    assert np.abs(np.abs(voxels(flight)) - (3, 2, 3)).min(axis=1).max() < 0.04


def test_a_frame_that_cannot_be_placed_is_a_fault_until_its_transform_comes():
    flight, wall = hovering(), np.mgrid[0:1, -1:1:0.04, 0.2:2:0.04].reshape(3, -1).T
    send_cloud(flight, wall, "map")
    flight.advance(7)
    assert "cloud frame" in flight.step.faults
    assert said(flight, "'map'", "/tf_static")
    placement = flight.controller.surroundings.points.placement
    placement.on_transform("map", "world", Transform(0.0, (-1.0, 0.0, 0.0), LEVEL), True)
    flight.advance(0.3)
    assert not flight.step.faults
    assert flight.step.clearance_m == pytest.approx(1 - 0.24, abs=0.02)


@pytest.mark.parametrize(("frame", "drift_m_s"), [("camera_init", 0.0), ("map", 0.01)])
def test_an_old_map_is_placed_by_a_frame_that_is_repeated_on_tf(frame, drift_m_s):
    flight, wall = hovering(), np.mgrid[1:2, -1:1:0.04, 0:1:0.04].reshape(3, -1).T
    points = flight.controller.surroundings.points
    points.on_scan(Scan(wall, frame, stamp_s=0.1), flight.now_s)
    for _ in range(10):
        pose = Transform(flight.now_s, (-2.0, drift_m_s * flight.now_s, 0.5), LEVEL)
        points.placement.on_transform(frame, "world", pose, False)
        flight.advance(0.05)
    assert flight.step.clearance_m == pytest.approx(1 - 0.24, abs=0.02)
    assert (len(voxels(flight)), flight.step.faults) == (0, ())


def test_a_sensor_that_dies_is_a_fault_and_a_map_that_came_once_is_not():
    flight, mapped = in_room(), hovering()
    flight.sensor_alive = False
    for _ in range(5):
        send_cloud(mapped, [[0, 0, 1]])
        mapped.advance(0.1)
    for each in (flight, mapped):
        each.advance(1.5)
    assert (flight.step.faults, mapped.step.faults) == (("range sensor",), ())
    flight.sensor_alive = True
    flight.advance(0.3)
    assert not flight.step.faults


def test_all_of_a_map_of_300_000_voxels_counts():
    far = np.mgrid[5:15:0.051, -5:5:0.051, 1:1.4:0.051].reshape(3, -1).T
    wall = np.mgrid[0:1, -1:1:0.051, 0.1:2.5:0.051].reshape(3, -1).T
    flight = hovering({"simulator.obstacles.wall": box((0, -1, 0), (0.01, 1, 2.5))})
    send_cloud(flight, np.vstack([far, wall]))
    flight.advance(0.3)
    assert len(flight.controller.surroundings.points.memory.points) > 300_000
    assert flight.fly_to(EAST, 8)
    assert flight.least_clearance().distance_m > 0.05


def test_a_map_past_the_limit_is_a_fault(monkeypatch):
    monkeypatch.setattr(point_memory, "MAX_POINTS", 1000)
    flight = hovering()
    send_cloud(flight, np.mgrid[2:3:0.06, 0:1:0.06, 1:2:0.06].reshape(3, -1).T)
    flight.advance(0.3)
    assert flight.step.faults == ("too many points",)
    assert said(flight, "1,000 voxels", "3,913 are not avoided")


def test_a_full_map_forgets_the_farthest_and_says_so(monkeypatch):
    monkeypatch.setattr(occupancy, "MAX_VOXELS", 3000)
    flight = in_room()
    assert 2000 < len(voxels(flight)) <= 3000
    assert np.linalg.norm(voxels(flight) - WEST, axis=1).max() < 3
    assert said(flight, "is forgotten")


def test_a_cloud_in_the_worlds_frame_clears_nothing():
    flight = in_room({"frame": "world"})
    flight.controller.surroundings.points.on_scan(Scan([[0, 0, 1]]), flight.now_s)
    flight.advance(2)
    assert [0, 0, 1] in flight.controller.surroundings.points.memory.points.tolist()


def turning_tree():
    tree = Transforms("vehicle")
    tree.add("odom", "world", Transform(0.0, (1.0, 0.0, 0.0), LEVEL), is_static=True)
    tree.add("/camera", "base", Transform(0.0, (2.0, 0.0, 0.0), LEVEL), is_static=True)
    for stamp_s in (10.0, 10.1, 10.2):
        tree.add("base", "odom", Transform(stamp_s, (0, 0, stamp_s), from_angles(0, 0, stamp_s)))
    return tree


def test_a_frame_is_placed_through_a_chain_between_its_stamps():
    pose, moves = turning_tree().place("camera", ["world"], 10.13)
    assert moves
    expected = (1 + 2 * math.cos(10.13), 2 * math.sin(10.13), 10.13)
    assert pose[:3, 3] == pytest.approx(expected, abs=1e-3)


def test_the_world_may_be_any_frame_of_the_tree():
    pose, moves = turning_tree().place("world", ["odom"], 0.0)
    assert (pose[:3, 3].tolist(), moves) == ([-1, 0, 0], False)


@pytest.mark.parametrize(
    ("frame", "stamp_s", "cause"),
    [
        ("camera", 10.3, r"\+0.10 s .* 'base'"),
        ("camera", 5, "-5.00 s"),
        ("ring", 10, "from 'bell'"),
    ],
)
def test_a_frame_is_not_guessed(frame, stamp_s, cause):
    tree = turning_tree()
    for child, parent in (("ring", "bell"), ("bell", "ring")):
        tree.add(child, parent, Transform(0.0, (0, 0, 0), LEVEL), is_static=True)
    tree.add("base", "odom", Transform(10.3, (math.nan, 0, 0), LEVEL))
    with pytest.raises(Unplaced, match=cause):
        tree.place(frame, ["world"], stamp_s)


def test_the_sensors_map_is_dropped_at_disarming():
    flight = standing({"simulator": {"range_sensor": LIDAR, "obstacles": ROOM}})
    assert flight.step.nearest_obstacle == "points"
    flight.sensor_alive = False
    flight.vehicle.safety_pilot.disarm()
    flight.advance(0.5)
    assert (flight.step.mode.value, flight.step.nearest_obstacle) == ("disarmed", "")


@pytest.mark.parametrize(("away_m", "is_kept"), [(4, True), (9, False)])
def test_only_a_distant_hit_gives_way_to_a_scan_with_no_return_there(away_m, is_kept):
    sign = {"sign": box((away_m, -0.5, 1.5), (away_m + 0.1, 0.5, 2.5))}
    simulator = {"range_sensor": {"range": 12, "rays": 20_000}, "obstacles": sign}
    arena = {"min": [-12, -12, 0], "max": [12, 12, 4]}
    flight = hovering({"points.range": 12, "arena": arena, "simulator": simulator}, at=(0, 0, 1))
    points = flight.controller.surroundings.points
    before = len(points.occupancy.voxels)
    flight.world.remove_obstacle("sign")
    flight.advance(1)
    assert before > 20
    assert (len(points.occupancy.voxels) > before / 2) is is_kept


def test_a_sensor_that_goes_blind_high_up_does_not_erase_a_distant_wall():
    camera = {"range": 10, "field_of_view": [1.5, 1.0]}
    wall = {"wall": box((8, -8, 0), (8.1, 8, 12))}
    arena = {"min": [-9, -9, 0], "max": [12, 9, 12]}
    settings = {"points": camera, "simulator": {"range_sensor": camera, "obstacles": wall}}
    flight = hovering({**settings, "arena": arena}, at=(0, 0, 8))
    points = flight.controller.surroundings.points
    before = len(points.occupancy.voxels)
    strays = np.random.default_rng(0).uniform((2, -1, -1), (9, 1, 1), (10, 3))
    flight.inject_scans(lambda scan, _: [scan._replace(points=strays)])
    flight.advance(1)
    assert len(points.occupancy.voxels) >= before > 1000


def test_the_room_for_speed_is_given_up_when_the_vehicle_stops_for_a_silent_sensor():
    wall = {"wall": box((0, 3, 0), (30, 3.1, 3))}
    simulator = {"range_sensor": {"range": 15, "rays": 8000}, "obstacles": wall}
    arena = {"min": [-3, -5, 0], "max": [30, 5, 4]}
    settings = {"points.range": 15, "limits.speed": 5, "arena": arena, "simulator": simulator}
    flight = hovering(settings, at=(0, 0, 1.5))
    points = flight.controller.surroundings.points
    send_goal(flight, (28, 0, 1.5))
    assert flight.run_until(lambda: flight.velocity[0] > 4.5, 8)
    assert points.grown
    flight.sensor_alive = False
    flight.advance(4)
    assert not points.grown


def test_it_slows_down_for_a_doorway_with_no_range_set_too():
    door = {"one": box((20, -4, 0), (20.3, -0.42, 3)), "other": box((20, 0.42, 0), (20.3, 4, 3))}
    sensor = {"range": 20, "rays": 12_000, "frame": "lidar"}
    simulator = {"throttle_stick": 1.0, "range_sensor": sensor, "obstacles": door}
    arena = {"min": [-5, -4, 0], "max": [50, 4, 3]}
    settings = {"arena": arena, "limits": {"speed": 10, "tilt": 0.8}, "simulator": simulator}
    flight = hovering(settings, at=(0, 0, 1.5))
    assert flight.fly_to((30, 0, 1.5), 12)
    assert flight.least_clearance().distance_m > 0.03
