"""A sensor that lies is noticed and named, and the vehicle ends up near where it was."""

import math

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    WEST,
    commands_since,
    hovering,
    said,
    send_goal,
    standing,
    strayed_m,
    took_off,
)

from benchmarks import hard_flights, lying_mocap
from benchmarks.fault_campaign import false_alarms
from mav_nmpc.sim.vehicle import faults

TWISTS = pytest.mark.parametrize("twist", ["body", "none"])
VISUAL = {"rate": 10, "position_noise": 0.03, "attitude_noise": 0.015, "velocity_noise": 0.1}


def comes_down(flight, near, within_m=1.0, since_s=0.0, timeout_s=12):
    assert flight.run_until(lambda: not flight.step.airborne, timeout_s)
    flight.advance(0.5)
    positions = flight.path.since(since_s).positions
    assert flight.vehicle.on_ground
    assert np.linalg.norm(positions[:, :2] - near[:2], axis=1).max() < within_m
    assert positions[:, 2].max() < near[2] + 0.5
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.2


@TWISTS
@pytest.mark.parametrize("degrees", [-90, 120, 180])
def test_a_body_whose_nose_is_off_is_noticed_within_the_first_metre(degrees, twist):
    flight = standing({"simulator.mocap.twist_frame": twist}, settle_s=0)
    flight.inject(faults.attitude_jump((0, 0, math.radians(degrees))))
    flight.advance(1)
    assert send_goal(flight, EAST).accepted
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 8)
    comes_down(flight, WEST)
    assert said(flight, "definition of the tracked body")


def test_a_nose_that_is_45_degrees_off_is_named_and_does_no_harm():
    flight = standing(settle_s=0)
    flight.inject(faults.attitude_jump((0, 0, math.radians(45))))
    flight.advance(1)
    flight.fly_to(EAST, 12)
    assert said(flight, "definition of the tracked body")
    assert flight.is_at(EAST) or "mocap wrong" in flight.step.faults
    assert np.abs(flight.path.positions[:, 1]).max() < 0.5


def test_a_nose_that_is_60_degrees_off_is_noticed_on_the_way():
    flight = standing(settle_s=0)
    flight.inject(faults.attitude_jump((0, 0, math.radians(-60))))
    flight.advance(1)
    assert send_goal(flight, EAST).accepted
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 8)
    comes_down(flight, (0, 0, 1.5), within_m=2.5)
    assert np.abs(flight.path.positions[:, 1]).max() < 1.5


@pytest.mark.parametrize("rpy", [(0, 0, 0.17), (0.08, -0.05, -0.1)])
def test_a_body_that_is_defined_a_little_off_flies_as_ever(rpy):
    flight = standing(settle_s=0)
    flight.inject(faults.attitude_jump(rpy))
    flight.advance(1)
    assert flight.fly_to(EAST, heading=2.5)
    assert flight.fly_to((-2, 3, 1), heading=-1.0)
    assert not false_alarms(flight)


@TWISTS
@pytest.mark.parametrize("place", [(-0.5, 0, 0.06), (-2, 0.6, 1.0), (-2, 0, 0.7)])
def test_another_body_is_not_chased(place, twist):
    flight = hovering({"simulator.mocap.twist_frame": twist}, settle_s=2)
    flight.inject(faults.other_body(lambda _: place))
    comes_down(flight, WEST, within_m=0.3)
    assert flight.path.positions[:, 2].max() < 1.05
    assert "mocap jumped" in flight.step.faults
    assert "another body" in flight.controller.orders.takeoff(flight.now_s).message


@pytest.mark.parametrize("goal", [None, EAST])
@pytest.mark.parametrize("jump", [(0.3, 0, 0), (0, 0, 0.3), (0, 0.2, -0.22)])
def test_a_moved_origin_is_followed_gently_once_the_mocap_has_shown_that_it_tracks(jump, goal):
    flight = hovering(settle_s=2)
    if goal:
        assert flight.fly_to(goal)
    since_s = flight.now_s
    flight.inject(faults.position_jump(jump))
    flight.advance(7)
    assert flight.position == pytest.approx(np.subtract(goal or WEST, jump), abs=0.04)
    assert (flight.step.mode.value, flight.step.goal, flight.step.faults) == ("holding", goal, ())
    assert np.linalg.norm(flight.path.since(since_s).velocities, axis=1).max() < 0.8


def test_a_jump_on_the_way_does_not_cost_the_goal():
    flight = hovering(at=(-2, 0, 1.5), settle_s=2)
    send_goal(flight, (6, 0, 1.5))
    flight.advance(1.5)
    flight.inject(faults.position_jump((0, 0.3, 0)))
    assert flight.run_until(lambda: flight.is_at((6, -0.3, 1.5)), 10)


@pytest.mark.parametrize("jump", [(0, 0, -1.0), (2.0, 0, 0)])
def test_a_jump_that_is_too_far_to_follow_ends_in_a_landing_on_the_spot(jump):
    flight = hovering(at=(0, 0, 2), settle_s=2)
    flight.inject(faults.position_jump(jump))
    comes_down(flight, (0, 0, 1.6), within_m=0.3)
    assert flight.touchdowns[0].speed_m_s < 0.5
    assert said(flight, "too far to follow")


def test_small_steps_do_not_add_up_to_a_flight_through_the_ceiling():
    flight = hovering(settle_s=2)
    flight.inject(faults.drift(lambda t: (0, 0, -0.08 * math.floor(t / 0.6 + 1e-2))))
    comes_down(flight, (-2, 0, 1.2), timeout_s=20)


@TWISTS
@pytest.mark.parametrize("delay_s", [0.13, 0.16, 0.2])
def test_late_poses_are_timed_against_the_imu_and_allowed_for(delay_s, twist):
    flight = standing({"simulator.mocap.twist_frame": twist}, settle_s=0)
    flight.inject(faults.latency(delay_s))
    flight.advance(1)
    took_off(flight).advance(3)
    assert flight.path.positions[:, 2].max() < 1.16
    assert flight.fly_to(EAST, 6)
    flight.advance(3)
    assert strayed_m(flight, EAST, flight.now_s - 2) < 0.05
    [warning] = said(flight, "set model.delay to")
    assert float(warning.split("model.delay to ")[1].split(",")[0]) == pytest.approx(
        delay_s, abs=0.025
    )
    assert not flight.step.faults


def test_a_delay_that_is_configured_gets_no_warning():
    flight = standing({"model.delay": 0.15}, settle_s=0)
    flight.inject(faults.latency(0.15))
    flight.advance(1)
    assert flight.fly_to(EAST)
    flight.advance(3)
    assert not said(flight, "model.delay")


@pytest.mark.parametrize("way", [(0, 0, -1), (0, 0, 1), (1, 0, 0)])
@pytest.mark.parametrize(("sensors", "size"), [({}, 1.0), (CLEAN_SENSORS, 0.8)])
@pytest.mark.parametrize("shape", [lambda t: t**2 / 2, lambda t: t], ids=["m/s²", "m/s"])
def test_the_smallest_drifts_that_the_manual_promises_are_seen(shape, sensors, size, way):
    flight = hovering(sensors, at=(0, 0, 2), settle_s=5)
    flight.inject(faults.drift(lambda t: np.multiply(way, size * shape(t))))
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 3)
    comes_down(flight, (0, 0, 2.4), within_m=3.0)


@pytest.mark.parametrize("way", [-1, 1])
def test_a_drift_that_first_looks_like_a_wrong_scale_is_not_landed_on(way):
    flight = hovering(CLEAN_SENSORS, at=(0, 0, 2), settle_s=5)
    flight.inject(faults.drift(lambda t: (0, 0, way * 0.4 * t**2 / 2)))
    comes_down(flight, (0, 0, 2.5))


def test_a_mocap_with_a_wrong_scale_is_landed_on_and_not_left():
    flight = standing(settle_s=0)
    flight.inject(faults.transformed(np.diag([1.0, 1.0, 0.6]), (0, 0, 0.06), False))
    flight.advance(2)
    send_goal(flight, (-2, 0, 2))
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 8)
    comes_down(flight, (-2, 0, 2 / 0.6))  # It shows as the climb ends, and a bias would not.
    assert said(flight, "wrong scale")
    assert not said(flight, "blind_descent")


def test_after_a_lie_nothing_spins_up_until_the_vehicle_has_been_disarmed():
    flight = hovering(settle_s=2)
    flight.inject(faults.drift(lambda t: (t**2, 0, 0)), 1.0)
    comes_down(flight, WEST)
    assert "must be disarmed" in send_goal(flight, WEST).message
    flight.advance(3)
    assert commands_since(flight, flight.now_s - 3)[:, 1].max() == 0
    flight.vehicle.safety_pilot.disarm()
    flight.advance(1)
    flight.vehicle.safety_pilot.arm()
    flight.advance(1)
    assert not flight.step.faults
    assert flight.fly_to(EAST)


def test_a_pilot_who_flies_off_after_a_lie_is_not_given_idle_on_hand_back():
    flight = hovering(settle_s=2)
    flight.inject(faults.other_body(lambda _: (0, 0, 0.06)))
    comes_down(flight, WEST)
    flight.vehicle.safety_pilot.take_over(to=(-2, 0, 1.5))
    flight.advance(5)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(3)
    assert flight.position[2] > 1.3


def test_a_mocap_that_drifts_on_the_floor_keeps_it_there():
    flight = standing()
    flight.inject(faults.drift(lambda t: (t**2 / 2 if t < 1 else t - 0.5, 0, 0)))
    flight.advance(4)
    assert "moving, now at 1.0 m/s" in flight.controller.orders.takeoff(flight.now_s).message
    assert "not ready" in flight.step.faults


IMU_ERRORS = {
    "z bias": faults.imu_error(lambda f: np.add(f, (0, 0, 2))),
    "small z bias": faults.imu_error(lambda f: np.add(f, (0, 0, -0.7))),
    "x bias": faults.imu_error(lambda f: np.add(f, (1.5, 0, 0))),
    "half scale": faults.imu_error(lambda f: f / 2),
    "upside down": faults.imu_error(lambda f: f * (1, -1, -1), lambda w: w * (1, -1, -1)),
    "zeros": faults.imu_error(lambda f: 0 * f, lambda w: 0 * w),
    "axes swapped": faults.imu_error(lambda f: f[[1, 0, 2]], lambda w: w[[1, 0, 2]]),
    "gyro bias": faults.imu_error(rate=lambda w: np.add(w, (0.3, 0, 0))),
    "small gyro bias": faults.imu_error(rate=lambda w: np.add(w, (0, 0.06, 0))),
    "yaw gyro bias": faults.imu_error(rate=lambda w: np.add(w, (0, 0, 0.5))),
    "gyro reversed": faults.imu_error(rate=lambda w: -w),
    "gyro in degrees": faults.imu_error(rate=lambda w: np.degrees(w)),
    "attitude upside down": lambda sample, _: [sample._replace(orientation=(0.0, 1.0, 0.01, 0.0))],
    "attitude frozen": lambda sample, _: [sample._replace(orientation=(1.0, 0.01, 0.0, 0.0))],
}


@pytest.mark.parametrize("onset_s", [0.0, 2.0])
@pytest.mark.parametrize("error", IMU_ERRORS)
def test_with_wrong_imu_data_and_a_sound_mocap_it_flies_on_or_lands(error, onset_s):
    flight = hovering(at=(-2, 0, 1.5), settle_s=3)
    flight.inject_imu(IMU_ERRORS[error], after_s=onset_s)
    flight.advance(1)
    send_goal(flight, EAST)
    flight.advance(14)
    positions = flight.path.positions
    assert np.abs(positions[:, :2]).max(axis=0) == pytest.approx((2, 0), abs=1.2)
    assert positions[:, 2].max() < 2.0
    if not flight.is_at(EAST):
        assert "IMU wrong" in flight.step.faults
        assert flight.run_until(lambda: flight.vehicle.on_ground, 5)
        assert max(touch.speed_m_s for touch in flight.touchdowns) < 0.8


def test_an_accelerometer_in_the_wrong_units_is_left_out_and_the_vehicle_flies():
    flight = standing(settle_s=0)
    flight.inject_imu(faults.imu_error(lambda f: f / 9.81))
    flight.advance(5)
    assert said(flight, "the IMU is not used")
    assert flight.fly_to(EAST)


@TWISTS
@pytest.mark.parametrize("seed", range(3))
def test_visual_odometry_at_ten_hertz_with_centimetres_of_noise_is_flown_on(seed, twist):
    flight = standing({"simulator.mocap": {**VISUAL, "twist_frame": twist}}, settle_s=3, seed=seed)
    took_off(flight)
    for goal in (EAST, WEST):
        assert flight.fly_to(goal, 10)
    flight.controller.orders.land(flight.now_s)
    comes_down(flight, (0, 0, 1.2), within_m=2.4)
    assert {fault for step in flight.steps for fault in step.faults} <= {"no safe plan"}


@pytest.mark.parametrize("way", [(0, 0, -1), (0, 1, 0)])
def test_visual_odometry_that_diverges_is_caught(way):
    flight = took_off(standing({"simulator.mocap": VISUAL}, settle_s=3))
    flight.advance(3)
    flight.inject(faults.drift(lambda t: np.multiply(way, 1.5 * t**2 / 2)))
    comes_down(flight, (-2, 0, 1.5), within_m=3.0)


@pytest.mark.parametrize("seed", range(8))
def test_random_vehicles_with_random_lies(seed):
    assert lying_mocap.judge(seed).problems == []


@pytest.mark.parametrize("seed", range(2))
def test_gusts_tugs_and_payloads_at_speed_are_no_lies(seed):
    assert hard_flights.judge(seed).problems == []


@pytest.mark.parametrize("seed", [10046, 10135], ids=["slow", "fast"])
def test_a_false_speed_that_comes_during_the_spin_up_calls_the_take_off_off(seed):
    result = lying_mocap.judge(seed)
    assert (result.outcome, result.problems) == ("stayed down", [])


def test_a_body_that_stays_on_the_floor_through_the_take_off_does_not_win_against_the_imu():
    result, flight = lying_mocap.fly(10092)
    assert result.lie.startswith("another body")
    assert not result.problems
    assert not said(flight, "the IMU disagrees")


@pytest.mark.parametrize("speed_m_s", [0.06, 0.2])
def test_another_body_that_moves_slowly_keeps_the_vehicle_on_the_floor(speed_m_s):
    flight = standing(settle_s=0)
    flight.inject(faults.other_body(lambda t: (speed_m_s * t, 1, 0.06)))
    flight.advance(3)
    assert "moving" in flight.controller.orders.takeoff(flight.now_s).message


@pytest.mark.parametrize("factor", [0.0, 0.17])
def test_poses_that_show_little_of_a_take_off_do_not_get_the_motors_cut(factor):
    flight = standing(settle_s=0)
    flight.inject(faults.transformed(factor * np.eye(3), (-2, 0, 0.06), False))
    flight.advance(2)
    assert flight.controller.orders.takeoff(flight.now_s).accepted
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 6)
    comes_down(flight, WEST)


def test_a_delay_that_begins_in_flight_is_not_taken_for_a_pause_when_the_imu_has_a_gap():
    flight = hovering(at=(0, 0, 2), settle_s=3)
    flight.inject(faults.latency(0.8))
    flight.inject_imu(faults.silence(), 0.12, after_s=0.2)
    comes_down(flight, (0, 0, 2))
    assert said(flight, "too late to fly on")


def test_poses_that_climb_away_are_not_believed_again_at_the_touchdown():
    flight = hovering(at=(0, 0, 1.6), settle_s=5)
    flight.inject(faults.drift(lambda t: (0, 0, 2 * min(t, 1) * (t - min(t, 1) / 2))))
    flight.inject_imu(faults.imu_error(lambda force: np.add(force, (0, 0, -0.05))))
    comes_down(flight, (0, 0, 1.6))
    assert "mocap wrong" in flight.step.faults
