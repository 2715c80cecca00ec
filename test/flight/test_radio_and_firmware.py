"""Flights with the radio and the firmware as they really are."""

import math

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    WEST,
    hovering,
    landed_softly,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
    took_off,
)

from benchmarks import moving_world
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply

LOSSY = {"simulator.lost_frames": 3}


def test_lost_radio_frames_cost_no_goal():
    flight = hovering(LOSSY)
    for goal in (EAST, WEST) * 2:
        assert flight.fly_to(goal, 6)
    assert not said(flight, "took over")


def test_lost_radio_frames_do_not_end_the_node_in_its_last_landing():
    flight = hovering({"simulator.lost_frames": 10}, at=(0, 0, 2))
    flight.controller.shut_down(flight.now_s)
    assert not flight.run_until(lambda: flight.controller.is_finished(flight.now_s), 6)
    assert landed_softly(flight)


def test_a_turn_does_not_saturate_the_mixer_and_lift_the_vehicle():
    vehicle = {"inertia": [0.023, 0.023, 0.035], "yaw_rate_gain": 33, "hover_throttle": 0.32}
    flight = hovering({"simulator": vehicle, "thrust.exponent": 1}, settle_s=3)
    send_goal(flight, WEST, orientation=from_euler(0, 0, math.pi / 2))
    flight.advance(4)
    assert flight.heading == pytest.approx(math.pi / 2, abs=0.03)
    assert flight.path.since(3).positions[:, 2].max() < WEST[2] + 0.03


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("hover", [0.35, 0.85])
def test_it_flies_within_the_thrust_that_the_stick_leaves(hover, exponent):
    flight = standing({"simulator.hover_throttle": hover, "thrust.exponent": exponent})
    for goal in ((-2, 0, 4), (4, 3, 4.5), (4, 3, 0.6)):
        assert flight.fly_to(goal, 20)
    assert flight.commands[:, 1].max() < hover + 0.055
    assert not flight.touchdowns
    assert not any(step.faults for step in flight.steps)


@pytest.mark.parametrize("below_hover", [0.01, 0.3])
def test_a_pilot_who_pulls_the_stick_down_still_wins(below_hover):
    flight = hovering(at=(0, 0, 5))
    flight.vehicle.safety_pilot.raised_throttle = 0.6 - below_hover
    assert reaches(flight, "overridden", 0.8)
    assert flight.velocity[2] < -0.05


def test_a_stick_that_leaves_next_to_no_thrust_is_named():
    flight = hovering({"simulator.throttle_stick": 0.012})
    flight.advance(2)
    assert flight.step.faults == ("throttle stick",)


@pytest.mark.parametrize("part", ["orientation", "all"])
def test_a_firmware_whose_attitude_is_wrong_at_rest_is_refused(part):
    def tilted(sample, _):
        wrong = sample._replace(orientation=multiply(sample.orientation, from_euler(0.7, 0, 0)))
        return [wrong._replace(specific_force_body=(0.0, 6.3, 7.5)) if part == "all" else wrong]

    flight = standing(settle_s=0)
    flight.inject_imu(tilted)
    for wait_s in (1, 5):
        flight.advance(wait_s)
        answer = flight.controller.orders.takeoff(flight.now_s)
        assert "imu/data and the mocap disagree on which way is up" in answer.message
        assert not answer.accepted


@pytest.mark.parametrize("heading", [0.0, 2.0])
@pytest.mark.parametrize(
    "vehicle",
    [{"mass_offset": [0.006, 0]}, {"mass_offset": [0, -0.006]}, {"trim": [0.15, 0]}],
    ids=str,
)
def test_a_vehicle_that_is_out_of_trim_takes_off_nearly_straight(vehicle, heading):
    flight = took_off(standing({"simulator": vehicle}, heading=heading))
    flight.advance(2)
    assert np.linalg.norm(flight.path.positions[:, :2] - WEST[:2], axis=1).max() < 0.2


@pytest.mark.parametrize("heading", [0.0, 1.6, -2.4])
def test_the_error_of_the_firmwares_attitude_is_cancelled_at_any_heading(heading):
    flight = hovering(CLEAN_SENSORS, at=(0, 0, 1.5))
    send_goal(flight, (0, 0, 1.5), orientation=from_euler(0, 0, heading))
    flight.advance(4)
    start_s = flight.now_s
    flight.controller.orders.set_trajectory(moving_world.eight(np.arange(0.0, 14.0, 0.1)), start_s)
    flight.advance(12)
    path = flight.path.since(start_s)
    off = path.positions - moving_world.eight(path.times_s - start_s).positions
    assert np.sqrt(np.mean(np.sum(off**2, axis=1))) < 0.025


def test_slow_motors_are_flown_without_a_swing():
    flight = took_off(
        standing(
            {"simulator": {"sensor_errors": 0, "motor_lag": 0.1, "attitude_time_constant": 0.35}}
        )
    )
    assert flight.fly_to(EAST, 8)
    flight.advance(4)
    assert strayed_m(flight, EAST, flight.now_s - 2) < 0.03
    assert not any(step.faults for step in flight.steps)


def test_a_stiff_attitude_loop_on_slow_motors_is_not_kept_ringing():
    vehicle = {"attitude_time_constant": 0.08, "motor_lag": 0.06, "hover_throttle": 0.48}
    flight, rates = hovering({"simulator": vehicle, "limits.tilt": 0.7}), []
    send_goal(flight, EAST)
    flight.advance(7)
    flight.run_until(lambda: rates.extend(flight.vehicle.rates[:2]), 1)
    assert max(map(abs, rates)) < 0.5
