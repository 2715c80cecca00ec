"""A sensor has gone wrong, the pilot has flown for a while, and then hands the vehicle back."""

import numpy as np
from support.flights import commands_since, hovering, reaches, standing, took_off

from mav_nmpc.sim.vehicle import faults

HALL = {"arena": {"min": [-30, -30, 0], "max": [30, 30, 10]}}
HOVER = (0.0, 0.0, 1.5)


def assert_comes_down_nearby(flight, within_m):
    since_s = flight.now_s
    start = flight.position
    assert reaches(flight, "idle", 12.0)
    moved = flight.path.since(since_s).positions - start
    assert np.linalg.norm(moved[:, :2], axis=1).max() < within_m
    assert moved[:, 2].max() < 1.2
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.5


def test_a_vehicle_that_the_pilot_has_landed_after_a_far_jump_stays_down():
    flight = hovering(at=HOVER, settle_s=3.0)
    flight.inject(faults.position_jump((0, 0, 0.8)))
    assert reaches(flight, "landing", 5.0)
    flight.vehicle.safety_pilot.take_over(to=(0, 0, -0.2))
    assert flight.run_until(lambda: flight.vehicle.on_ground, 8.0)
    flight.advance(4.0)
    since_s = flight.now_s
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(5.0)
    assert commands_since(flight, since_s)[:, 1].max() < 0.2


def test_a_mocap_that_is_below_the_platform_of_the_take_off_has_not_sunk_through_the_floor():
    flight = took_off(standing(HALL, table_height=1.5))
    assert flight.fly_to((1, 0, 1.9), 8.0) and flight.fly_to((1, 0, 0.9), 8.0)
    flight.inject_imu(faults.imu_error(force=lambda force: np.add(force, (2.5, 0, 0))))
    assert_comes_down_nearby(flight, within_m=0.5)
    assert "IMU wrong" in flight.step.faults
