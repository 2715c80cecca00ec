"""What the firmware's parameters, error bits and radio do to a take-off, in lockstep."""

import logging

import pytest
from support.flights import EAST, WEST, hovering, landed_softly, said, standing, took_off

from mav_nmpc.autopilots.rosflight import ASKING_PERIOD_S
from mav_nmpc.config import config_from
from mav_nmpc.sim.lockstep import start_flight


def set_up(parameters=None, settings=None, absent=(), armed=True):
    """The controller starts anew, so that it never sees the firmware as it was before."""
    flight = start_flight(config_from(settings or {}), (-2.0, 0.0))
    flight.vehicle.firmware.parameters.update(parameters or {})
    flight.vehicle.safety_pilot.radio.armed = armed
    flight.absent.update(absent)
    flight.events.clear()
    flight.restart_controller()
    flight.advance(1.0)
    return flight


def ask_for_takeoff(flight):
    return flight.controller.orders.takeoff(flight.controller_time_s)


def warnings(flight):
    return [event.message for event in flight.events if event.level >= logging.WARNING]


@pytest.mark.parametrize("exponent", [1, 2])
def test_a_sound_vehicle_draws_no_remark_though_it_loses_frames(exponent):
    flight = set_up(settings={"thrust.exponent": exponent, "simulator.lost_frames": 5})
    flight.advance(3.0)
    assert warnings(flight) == []
    assert ask_for_takeoff(flight).accepted


@pytest.mark.parametrize(
    ("bit", "named"),
    [
        (0x01, "PRIMARY_MIXER"),
        (0x02, "IMU is silent"),
        (0x04, "transmitter"),
        (0x08, "attitude estimator"),
        (0x10, "reboot"),
        (0x20, "not calibrated"),
        (0x40, "buffer"),
        (0x80, "FAILSAFE_THR"),
    ],
)
def test_each_error_bit_is_refused_by_name_until_it_clears(bit, named):
    flight = standing()
    flight.vehicle.firmware.error_code = bit
    flight.advance(0.6)
    answer = ask_for_takeoff(flight)
    assert not answer.accepted
    assert f"error_code {bit:#04x}" in answer.message
    assert named in answer.message
    assert ";" not in answer.message
    assert "firmware error" in flight.step.faults
    flight.vehicle.firmware.error_code = 0
    flight.advance(0.2)
    assert not flight.step.faults
    assert ask_for_takeoff(flight).accepted


def test_a_new_board_that_will_not_arm_says_why():
    flight = set_up(armed=False)
    flight.vehicle.firmware.error_code = 0x21
    flight.advance(8.0)
    answer = ask_for_takeoff(flight)
    assert (flight.step.mode.value, answer.accepted) == ("disarmed", False)
    assert all(word in answer.message for word in ("0x21", "PRIMARY_MIXER", "calibrate_imu"))
    (logged,) = (each for each in warnings(flight) if "refused" not in each)
    assert answer.message == f"take-off refused: {logged}"


def test_an_error_in_flight_ends_no_flight():
    flight = hovering()
    flight.vehicle.firmware.error_code = 0x08
    assert flight.fly_to(EAST, 10)
    assert warnings(flight) == []


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"USE_MOTOR_PARAM": 1}, "USE_MOTOR_PARAM is 1 and PRIMARY_MIXER is the built-in 2"),
        ({"USE_MOTOR_PARAM": 1, "PRIMARY_MIXER": 11, "SECONDARY_MIXER": 2}, "SECONDARY_MIXER"),
        ({"PRIMARY_MIXER": 0}, "PRIMARY_MIXER is 0"),
        ({"SECONDARY_MIXER": 9}, "SECONDARY_MIXER is 9"),
        ({"RC_MAX_THR": 0.1}, "RC_MAX_THR"),
    ],
)
def test_a_set_up_that_never_lifts_is_refused(parameters, named):
    flight = set_up(parameters)
    assert said(flight, named, "never lifts")
    answer = ask_for_takeoff(flight)
    assert not answer.accepted
    assert named in answer.message
    flight.advance(1.0)
    assert flight.commands[:, 1].max() == 0


@pytest.mark.parametrize("armed", [False, True])
def test_a_mixer_that_is_mended_flies_with_no_restart(armed):
    flight = set_up({"USE_MOTOR_PARAM": 1}, armed=armed)
    flight.vehicle.firmware.parameters["USE_MOTOR_PARAM"] = 0
    flight.advance(ASKING_PERIOD_S + 0.2)
    assert not flight.step.faults
    flight.vehicle.safety_pilot.arm()
    flight.advance(1.0)
    took_off(flight)


@pytest.mark.parametrize(("before", "after"), [(1, 0), (0, 1)])
def test_a_parameter_that_is_set_just_before_arming_counts(before, after):
    flight = set_up({"USE_MOTOR_PARAM": before}, armed=False)
    flight.vehicle.firmware.parameters["USE_MOTOR_PARAM"] = after
    flight.vehicle.safety_pilot.arm()
    flight.advance(0.5)
    assert ask_for_takeoff(flight).accepted == (after == 0)


@pytest.mark.parametrize(
    ("parameters", "settings", "named"),
    [
        ({}, {"simulator.thrust_exponent": 1}, "set thrust.exponent to 1"),
        ({}, {"simulator.thrust_exponent": 2, "thrust.exponent": 1}, "thrust.exponent is 1"),
        ({"TAKE_MIN_THR": 0}, {}, "TAKE_MIN_THR"),
        ({"FILT_USE_ACC": 0}, {}, "FILT_USE_ACC"),
        ({"OFFBOARD_TIMEOUT": 20}, {}, "OFFBOARD_TIMEOUT is 20"),
        ({"OFFBOARD_TIMEOUT": 1000}, {}, "OFFBOARD_TIMEOUT is 1000"),
        ({"FAILSAFE_THR": 0.95}, {"simulator.lost_frames": 0}, "FAILSAFE_THR"),
    ],
)
def test_a_doubtful_setting_is_warned_of_once_and_flown(parameters, settings, named):
    flight = set_up(parameters, settings)
    flight.advance(5.0)
    took_off(flight)
    assert flight.controller.orders.land(flight.controller_time_s).accepted
    assert landed_softly(flight)
    assert len(said(flight, named)) == 1
    assert said(flight, named)[0] in warnings(flight)


@pytest.mark.parametrize("absent", [["param_get"], ["rc_raw"], ["param_get", "rc_raw"]])
def test_it_flies_as_before_without_the_service_or_the_radio(absent):
    """Without `rc_raw` the stick is unknown, so the pilot must hold it at the top."""
    settings = {"simulator.throttle_stick": 1} if "rc_raw" in absent else {}
    flight = took_off(set_up(settings=settings, absent=absent))
    assert flight.fly_to(EAST, 10)
    assert flight.controller.orders.land(flight.controller_time_s).accepted
    assert landed_softly(flight)
    assert warnings(flight) == []


def test_a_radio_that_stops_is_warned_of():
    flight = standing()
    flight.absent.add("rc_raw")
    flight.advance(3.0)
    assert len(said(flight, "rc_raw has stopped")) == 1


def most_throttle_in_a_climb(parameters):
    flight = took_off(set_up(parameters))
    assert flight.fly_to((-2, 0, 4), 15)
    assert not said(flight, "took over")
    return flight.commands[:, 1].max()


@pytest.mark.parametrize("channel", [0, 2, 7])
def test_the_stick_is_read_on_the_firmwares_own_throttle_channel(channel):
    assert 0.64 < most_throttle_in_a_climb({"RC_F_CHN": channel}) < 0.652


def test_a_stick_that_the_firmware_ignores_limits_nothing():
    assert most_throttle_in_a_climb({"TAKE_MIN_THR": 0}) > 0.66


def test_the_thrust_constant_is_learnt_through_lost_frames():
    flight = hovering({"simulator.lost_frames": 5})
    flight.vehicle.payload = 0.08
    for goal in (EAST, WEST) * 2:
        assert flight.fly_to(goal, 10)
    flight.advance(3.0)
    assert flight.estimator.estimate[0] == pytest.approx(flight.vehicle.thrust_constant, rel=0.01)
