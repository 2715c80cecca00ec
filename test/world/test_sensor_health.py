"""One check of a range sensor, against the floor, its earlier scans and the vehicle's motion."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.flights import box, hovering, landed_softly, said, send_goal, standing, took_off

from benchmarks import range_faults, unseen
from mav_nmpc.config import shape_from
from mav_nmpc.estimation.values import Status
from mav_nmpc.sim.world import scan_faults
from mav_nmpc.sim.world.range_sensor import mounting_of

LIDAR = {"range": 8, "rays": 8000, "latency": 0.06}
CORRIDOR = {
    "left": box((-2, 0.9, 0), (9, 1.0, 4)),
    "right": box((-2, -1.0, 0), (9, -0.9, 4)),
    "back": box((-2.1, -1, 0), (-2, 1, 4)),
    "post": unseen.tree(3, 0.2, 0.15),
}
SETTINGS = {"points.range": 8, "simulator": {"range_sensor": LIDAR, "obstacles": CORRIDOR}}
START, GOAL = (0.0, 0.0, 1.0), (6.0, 0.0, 1.0)


def misplaced(flight, matrix, shift_m=(0, 0, 0)):
    return scan_faults.misplaced(mounting_of(flight.controller.config, ""), matrix, shift_m)


def turned(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True).as_matrix()


def row_of(flight):
    return flight.controller.observe(flight.now_s).estimate.sensors.health.range_sensor


def test_a_sound_sensor_is_on_probation_until_the_vehicle_has_moved():
    flight = hovering(SETTINGS, at=START)
    assert row_of(flight).status is Status.ON_PROBATION
    assert flight.fly_to(GOAL, 10)
    assert (row_of(flight).status, row_of(flight).resets) == (Status.FUSING, 0)
    assert 0 < np.nanmax([step.test_ratios[3] for step in flight.steps]) < 1


def dusty(points, random=np.random.default_rng(0)):  # noqa: B008
    is_dust, nearer = random.random((2, len(points), 1))
    return np.where(is_dust < 0.2, nearer * points, points)


WRONG = {
    "turned about z": lambda flight: misplaced(flight, turned("z", 60)),
    "turned a little too far": lambda flight: misplaced(flight, turned("z", -17)),
    "facing backward": lambda flight: misplaced(flight, turned("z", 180)),
    "pitched": lambda flight: misplaced(flight, turned("y", 20)),
    "upside down": lambda flight: misplaced(flight, turned("x", 180)),
    "too large": lambda flight: misplaced(flight, 1.4 * np.eye(3)),
    "too low": lambda flight: misplaced(flight, np.eye(3), (0, 0, -0.3)),
    "dusty": lambda flight: scan_faults.changed(dusty),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_sensor_that_goes_wrong_in_the_air_stops_the_vehicle_and_is_named(name):
    flight = hovering(SETTINGS, at=START, settle_s=0.3)
    flight.inject_scans(WRONG[name](flight))
    flight.advance(0.5)
    assert not flight.fly_to(GOAL, 8)
    assert (row_of(flight).status, flight.step.faults) == (Status.FAILED, ("range sensor",))
    assert said(flight, "the sensor is not used until the vehicle has landed")
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert flight.least_clearance().distance_m > 0.05


def test_a_sensor_that_is_wrong_on_the_ground_forbids_the_take_off_until_it_is_put_right():
    flight = standing(SETTINGS, at=(0, 1e-9), settle_s=0)
    flight.inject_scans(misplaced(flight, turned("y", 25)), duration_s=3)
    flight.advance(2.5)
    answer = flight.controller.orders.takeoff(flight.now_s)
    assert not answer.accepted
    assert "check the sensor's transform" in answer.message
    flight.advance(2.5)
    assert took_off(flight).step.faults == ()


def test_a_small_error_of_mounting_and_of_time_is_learnt_and_flown_with():
    flight = hovering(SETTINGS, at=START, settle_s=0)
    flight.inject_scans(misplaced(flight, turned("y", 4)))
    flight.inject_scans(scan_faults.restamped(-0.08))
    flight.advance(1)
    assert flight.fly_to(GOAL, 12)
    learnt = flight.controller.surroundings.points.map.freshest.calibration
    assert math.degrees(learnt.state[1]) == pytest.approx(-4, abs=1.5)
    assert learnt.time_offset_s == pytest.approx(0.08, abs=0.04)
    assert not said(flight, "sensor")


def test_a_small_error_of_heading_is_learnt_from_the_walls():
    flight = hovering(SETTINGS, at=START, settle_s=0)
    flight.inject_scans(misplaced(flight, turned("z", 6)))
    flight.advance(1)
    assert flight.fly_to(GOAL, 12)
    learnt = flight.controller.surroundings.points.map.freshest.calibration
    assert math.degrees(learnt.heading_rad) == pytest.approx(-6, abs=2.5)


def test_a_second_sensor_that_goes_wrong_and_then_silent_is_a_fault_but_holds_nothing_up():
    flight = hovering(SETTINGS, at=START, settle_s=0)
    second = mounting_of(flight.controller.config, "")._replace(frame="second")
    flight.controller.surroundings.points.placement.on_mounting(second)
    wrong = misplaced(flight, np.eye(3), (0, 0, -0.25))
    flight.inject_scans(lambda scan, _: [scan, scan._replace(frame="second")], duration_s=1)
    flight.inject_scans(
        lambda scan, now_s: [scan, *wrong(scan._replace(frame="second"), now_s)], 0.25, 1.01
    )
    flight.advance(1.5)
    assert flight.fly_to(GOAL, 12)
    assert flight.step.faults == ("range sensor",)


def test_a_slow_sensor_that_is_wrong_raises_an_alarm_too():
    simulator = {"range_sensor": LIDAR | {"frame": "lidar", "rate": 1}, "obstacles": CORRIDOR}
    flight = hovering({"simulator": simulator}, at=START)
    flight.inject_scans(misplaced(flight, np.eye(3), (0, 0, -0.3)))
    flight.advance(2.5)
    assert not flight.fly_to(GOAL, 4)
    assert flight.position[0] < 0.5


NO_RANGE = {"simulator": {"range_sensor": LIDAR | {"frame": "lidar"}}}


def test_a_pause_ends_though_the_scans_after_it_are_empty():
    flight = hovering(NO_RANGE, at=START)
    flight.inject_scans(misplaced(flight, np.eye(3), (0, 0, -0.27)), duration_s=0.35)
    flight.inject_scans(scan_faults.changed(lambda points: points * np.nan), after_s=0.35)
    flight.advance(0.6)
    assert flight.step.faults == ("range sensor",)
    assert flight.fly_to(GOAL, 8)


def test_a_failed_sensor_that_is_unplugged_holds_nothing_up_after_the_landing():
    flight = hovering(NO_RANGE, at=START)
    flight.inject_scans(misplaced(flight, turned("y", 30)))
    flight.advance(2)
    assert row_of(flight).status is Status.FAILED
    flight.sensor_alive = False
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert flight.fly_to(GOAL, 12)


def test_a_failed_sensor_stops_a_vehicle_that_has_no_range_set_too():
    settings = {"simulator": {"range_sensor": LIDAR | {"frame": "lidar"}, "obstacles": CORRIDOR}}
    flight = hovering(settings, at=START)
    flight.inject_scans(misplaced(flight, turned("y", 30)))
    flight.advance(2)
    assert not flight.fly_to(GOAL, 3)
    assert flight.position[0] < 0.3
    assert flight.step.faults == ("range sensor",)


def test_a_wall_that_is_taken_away_and_one_that_is_put_up_do_not_fail_the_sensor():
    flight = hovering(SETTINGS, at=START)
    send_goal(flight, GOAL)
    assert flight.run_until(lambda: flight.position[0] > 1, 5)
    flight.world.remove_obstacle("left")
    flight.world.add_obstacle("door", shape_from(box((4.6, -1, 0), (4.7, 0.5, 4))))
    assert flight.run_until(lambda: flight.is_at(GOAL), 20)
    assert flight.least_clearance().distance_m > 0.05


def test_people_who_walk_past_are_not_held_against_the_sensor():
    person = {"type": "cylinder", "radius": 0.25, "height": 1.8}
    people = {
        "one": {**person, "center": [0, 2, 0.9], "velocity": [1.2, 0, 0]},
        "other": {**person, "center": [7, -1.5, 0.9], "velocity": [-1, 0, 0]},
    }
    flight = hovering(
        {**SETTINGS, "simulator": {"range_sensor": LIDAR, "obstacles": people}}, START
    )
    assert flight.fly_to(GOAL, 10)
    assert row_of(flight).resets == 0


def test_a_ramp_is_not_taken_for_a_tilted_floor():
    ramp = {"type": "box", "center": [5, 0, 0.3], "size": [8, 9, 0.1], "rpy": [0, -0.3, 0]}
    camera = {"range": 6, "field_of_view": unseen.CAMERA}
    simulator = {"range_sensor": camera, "obstacles": {"ramp": ramp}}
    flight = hovering({"points": camera, "simulator": simulator}, at=(0, 0, 1.2))
    assert flight.fly_to((5, 0, 1.2), 15)
    assert row_of(flight).resets == 0


@pytest.mark.parametrize(
    "case", [(4, False), (71147, False), (43, True), (61, True), (82, True)], ids=str
)
def test_flights_of_the_campaign(case):
    assert range_faults.fly(case).is_good


@pytest.mark.parametrize(
    ("seed", "cause"),
    [
        (70002, "seems not to face as its transform says"),
        (70014, "seems not to face as its transform says"),
        (73024, "not used until the vehicle has landed"),
        (73100, "seems not to be where its transform says"),
        (60041, "seems not to face as its transform says"),
        (60256, "outside points.field_of_view"),
        (60278, "scale seems wrong"),
        (60286, "its clock"),
    ],
)
def test_a_fault_that_shows_only_slowly_is_named_before_a_wall_is_reached(seed, cause):
    flight, goal, _ = range_faults.flight_of(seed, is_faulty=True)
    flight.advance(1)
    send_goal(flight, goal)
    assert flight.run_until(lambda: said(flight, cause), 20)
    flight.advance(3)
    assert flight.least_clearance().distance_m > 0.03


def test_a_hard_start_on_a_late_mocap_does_not_put_the_floor_into_the_map():
    flight = unseen.lidar_flight(1, depth_m=0.1)
    assert flight.fly_to((4, 0, 1.5), 6)
    assert row_of(flight).resets == 0
    assert len(flight.controller.surroundings.points.occupancy.voxels) < 50


@pytest.mark.parametrize(("height_m", "faults"), [(1.0, ("range sensor",)), (4.0, ())])
def test_empty_scans_are_a_fault_only_where_something_should_return(height_m, faults):
    camera = {"range": 5, "field_of_view": unseen.CAMERA}
    arena = {"min": [-9, -9, 0], "max": [20, 9, 6]}
    simulator = {"range_sensor": camera | {"range": 12}}
    settings = {"points": camera, "arena": arena, "simulator": simulator}
    flight = hovering(settings, at=(0, 0, height_m))
    assert flight.fly_to((3, 0, height_m), 15)
    flight.inject_scans(scan_faults.changed(lambda points: points * np.nan))
    flight.advance(2)
    assert flight.step.faults == faults
    assert bool(said(flight, "it has nothing in range, or it has gone blind")) is not bool(faults)
    assert not flight.fly_to((15, 0, height_m), 12)
    assert flight.position[0] < 8
    assert flight.step.faults == (faults or ("unseen way",))
