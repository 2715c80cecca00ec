"""With `points.range` set, the vehicle flies only where its sensor has seen free space."""

import math

import numpy as np
import pytest
from support.flights import box, hovering, landed_softly, said, send_goal

from benchmarks import unseen
from mav_nmpc import FlightError, Vehicle
from mav_nmpc.common.signals import Scan, Trajectory
from mav_nmpc.sim.world import scan_faults

START = (0.0, 0.0, 1.0)
CAMERA = {"range": 6, "field_of_view": unseen.CAMERA}


def with_camera(obstacles, sensor=None, settings=None):
    simulator = {"range_sensor": CAMERA | (sensor or {}), "obstacles": obstacles}
    return hovering({"points": CAMERA, "simulator": simulator, **(settings or {})}, at=START)


def post(x, y):
    return {"post": unseen.tree(x, y, 0.15)}


@pytest.mark.parametrize("goal", [(0, 3, 1), (-3, 0, 1)], ids=["beside", "behind"])
def test_it_looks_before_it_goes_and_ends_at_the_goals_heading(goal):
    flight = with_camera(post(goal[0] / 3, goal[1] / 3))
    assert flight.fly_to(goal, 20, heading=-1.0)
    assert flight.least_clearance().distance_m > 0.05
    flight.advance(4)
    assert flight.heading == pytest.approx(-1.0, abs=0.05)


def test_a_camera_that_faces_backward_is_turned_to_the_way():
    flight = with_camera(post(1, 0), {"rpy": [0, 0, math.pi], "position": [-0.1, 0, 0]})
    assert flight.fly_to((3, 0, 1), 15)
    assert flight.least_clearance().distance_m > 0.05


SQUARE = {
    "radius": 0.12,
    "corners": [v for x in (-0.2, 0.2) for y in (-0.2, 0.2) for v in (x, y, 0)],
}


@pytest.mark.parametrize("vehicle", [{}, SQUARE], ids=["ball", "corners"])
def test_it_does_not_climb_into_a_shelf_that_it_has_not_seen(vehicle):
    shelf = {"shelf": box((-0.5, -0.5, 1.7), (0.5, 0.5, 1.75))}
    flight = with_camera(shelf, settings={"vehicle": vehicle})
    assert flight.fly_to((0, 0, 2.5), 60)
    assert flight.least_clearance().distance_m > 0.04


@pytest.mark.parametrize("seed", [7, 41, 0], ids=["corner", "dead end", "forest"])
def test_it_finds_its_way_with_a_flawed_camera(seed):
    result = unseen.camera(seed)
    assert (result.arrived, result.contacts) == (True, 0)
    assert result.clearance_m > 0.05


def test_a_lidar_takes_it_fast_through_a_forest():
    flight = unseen.lidar_flight(0, depth_m=25)
    assert flight.fly_to((27, 0, 1.5), 9)
    assert flight.least_clearance().distance_m > 0.03
    assert np.linalg.norm(flight.path.velocities, axis=1).max() > 7


def fast(range_m, obstacles=None):
    simulator = {
        "range_sensor": {"range": range_m, "latency": 0.1, "strays": 0.002},
        "obstacles": obstacles or {},
    }
    simulator["throttle_stick"] = 1.0
    limits = {"speed": 10, "tilt": 0.8}
    return hovering({"points.range": range_m, "limits": limits, "simulator": simulator}, at=START)


def test_the_speed_follows_from_the_view():
    tops = []
    for range_m in (2, 6):
        flight = fast(range_m, {"wall": box((20, -50, 0), (21, 50, 10))})
        send_goal(flight, (40, 0, 1))
        assert flight.run_until(lambda flight=flight: flight.position[0] > 18.5, 20)
        flight.advance(1.5)
        assert flight.least_clearance().distance_m > 0.03
        tops.append(flight.path.velocities[:, 0].max())
    assert tops[0] < 3.5 < 4.5 < tops[1] < 8


@pytest.mark.parametrize("death", ["silent", "blind", "hang"])
@pytest.mark.parametrize("range_m", [3, 12])
def test_when_the_sensor_dies_it_stops_within_what_it_has_seen(death, range_m):
    flight = fast(range_m)
    send_goal(flight, (45, 0, 1))
    assert flight.run_until(lambda: flight.position[0] > 15, 15)
    seen_to_m = flight.position[0] + range_m
    if death == "silent":
        flight.sensor_alive = False
    elif death == "hang":
        flight.inject_scans(scan_faults.frozen())
    else:
        flight.inject_scans(scan_faults.changed(lambda points: points * np.nan))
    flight.advance(5)
    assert flight.path.positions[:, 0].max() + 0.24 < seen_to_m
    assert np.linalg.norm(flight.velocity) < 0.1
    assert said(flight, "nothing comes" if death == "silent" else death, "what it has seen")
    assert "range sensor" in flight.step.faults
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)


@pytest.mark.parametrize("sensor", [{}, {"range": 6, "frame": "world"}], ids=["none", "in world"])
def test_with_no_sensor_that_tells_where_it_is_it_stays(sensor):
    flight = hovering({"points.range": 6, "simulator.range_sensor": sensor}, at=START)
    assert not flight.fly_to((3, 0, 1), 4)
    assert math.dist(flight.position, START) < 0.1
    assert "range sensor" in flight.step.faults


def test_a_camera_whose_frame_hides_that_it_looks_along_z_frees_nothing():
    flight = with_camera(post(0, -1), {"frame": "depth_link"})
    flight.sensor_alive, points = False, flight.controller.surroundings.points
    flight.advance(0.3)
    points.forget_scans()
    wall = np.mgrid[-2:2:0.05, -1:1:0.05, 4:5].reshape(3, -1).T
    flight.on_step = lambda _: points.on_scan(Scan(wall, "depth_link"), flight.now_s)
    flight.advance(3.5)
    assert said(flight, "the word optical")
    assert not points.occupancy.recent


@pytest.mark.parametrize(
    ("sensor", "settings", "cause"),
    [
        ({}, {"points": {"range": 6}}, "points.elevation"),
        ({"rpy": [0, 0.5, 0]}, {}, "above and below"),
    ],
)
def test_a_view_that_cannot_be_right_is_a_fault(sensor, settings, cause):
    flight = with_camera({}, sensor, settings)
    flight.advance(1.5)
    assert flight.step.faults == ("range sensor",)
    assert said(flight, cause)


def test_a_trajectory_into_the_unseen_waits_for_the_view():
    flight = with_camera(post(-1.2, 0))
    way = Trajectory(np.array([0.0, 3.0]), np.array([START, (-3.0, 0.0, 1.0)]))
    assert flight.controller.orders.set_trajectory(way, flight.now_s).accepted
    assert flight.run_until(lambda: flight.is_at((-3, 0, 1)), 20)
    assert flight.least_clearance().distance_m > 0.05


def test_an_order_to_where_the_camera_cannot_look_ends(tmp_path):
    sides = [((-0.7, -0.7, 0), (-0.6, 0.7, 5)), ((0.6, -0.7, 0), (0.7, 0.7, 5))]
    sides += [((-0.7, -0.7, 0), (0.7, -0.6, 5)), ((-0.7, 0.6, 0), (0.7, 0.7, 5))]
    shaft = {f"side_{number}": box(*side) for number, side in enumerate(sides)}
    simulator = {"range_sensor": CAMERA, "obstacles": shaft, "start": [0, 0]}
    (tmp_path / "shaft.yaml").write_text(str({"points": CAMERA, "simulator": simulator}))
    with Vehicle.simulated(tmp_path / "shaft.yaml") as uav:
        uav.takeoff()
        with pytest.raises(FlightError, match="unseen way"):
            uav.go_to((0, 0, 4))
        assert uav.position[2] < 2
