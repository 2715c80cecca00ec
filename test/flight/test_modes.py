import itertools
from operator import attrgetter

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    RAISED_STICK,
    WEST,
    commands_since,
    hovering,
    landed_softly,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
    took_off,
)

from mav_nmpc.sim.vehicle import faults


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize(
    ("throttle", "lag_s"), [(0.35, 0.08), (0.35, 0.5), (0.85, 0.08), (0.85, 0.5)]
)
def test_any_vehicle_takes_off_gently_and_lands_softly(throttle, lag_s, exponent):
    vehicle = {"hover_throttle": throttle, "attitude_time_constant": lag_s}
    flight = standing({"simulator": vehicle, "thrust.exponent": exponent})
    target_m = flight.position[2] + 1.0
    took_off(flight).advance(1)
    assert abs(flight.path.positions[:, 2].max() - target_m) < 0.05
    assert flight.path.velocities[:, 2].max() < 1.0
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)


def test_flight_follows_flight_with_one_log_line_for_each_change():
    flight = standing(RAISED_STICK)
    for payload, goal in ((0.0, WEST), (0.4, EAST), (-0.3, WEST)):
        flight.vehicle.payload, start_s = payload, flight.now_s
        assert flight.fly_to(goal, 12)
        assert flight.path.since(start_s).positions[:, 2].max() < goal[2] + 0.15
        assert reaches(flight, "holding", 1)
        flight.controller.orders.land(flight.now_s)
        assert landed_softly(flight)
        assert flight.command.throttle == 0
    logged = [line.split(":")[0] for line in said(flight, " -> ")]
    modes = ["waiting", *["idle", "taking_off", "flying", "holding", "landing"] * 3, "idle"]
    assert logged == [f"{before} -> {after}" for before, after in itertools.pairwise(modes)]


def test_hold_stops_a_flight_and_a_landing():
    flight = hovering(CLEAN_SENSORS, at=(0, 0, 2))
    for order in (
        lambda: send_goal(flight, (30, 0, 2)),
        lambda: flight.controller.orders.land(flight.now_s),
    ):
        order()
        flight.advance(1.2)
        held_at = flight.position
        assert flight.controller.orders.hold(flight.now_s).accepted
        flight.advance(3)
        assert strayed_m(flight, flight.position, since_s=flight.now_s - 0.5) < 0.02
        assert np.linalg.norm(flight.position - held_at) < 1.6


def test_orders_that_make_no_sense_are_refused():
    assert "flying already" in hovering().controller.orders.takeoff(1.0).message
    assert not standing().controller.orders.land(1.0).accepted
    assert not standing().controller.orders.hold(1.0).accepted


def test_a_takeover_drops_the_goal_and_winds_nothing_up():
    flight = hovering()
    send_goal(flight, (30, 0, 1))
    flight.advance(1)
    flight.vehicle.safety_pilot.take_over(to=(0, 2, 2))
    assert reaches(flight, "overridden", 0.1)
    constant = flight.estimator.estimate[0]
    assert not send_goal(flight, EAST).accepted
    disturbance = flight.step.disturbance
    flight.advance(30)
    assert flight.estimator.estimate[0] == constant
    assert flight.step.disturbance == pytest.approx(disturbance, abs=0.2)
    flight.vehicle.safety_pilot.hand_back()
    here, handed_s = flight.position, flight.now_s
    flight.advance(4)
    assert (flight.step.mode.value, flight.step.goal) == ("holding", None)
    assert strayed_m(flight, here, handed_s) < 0.05


@pytest.mark.parametrize("take", ["stick", "throttle", "failsafe"])
def test_every_way_to_take_over_drops_the_goal(take):
    flight = hovering(at=(0, 0, 5))
    send_goal(flight, (30, 0, 5))
    pilot = flight.vehicle.safety_pilot
    setattr(
        pilot,
        *{
            "stick": ("stick", (0.3, 0, 0)),
            "throttle": ("raised_throttle", 0.55),
            "failsafe": ("link_lost", True),
        }[take],
    )
    assert reaches(flight, "overridden", 0.8)
    pilot.stick, pilot.raised_throttle, pilot.link_lost = (0, 0, 0), 1.0, False
    assert reaches(flight, "holding", 1.5)
    assert flight.step.goal is None


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("throttle", [0.35, 0.6, 0.85])
def test_a_hand_back_after_a_manual_take_off_holds_within_half_a_metre(throttle, exponent):
    flight = standing({"simulator.hover_throttle": throttle, "thrust.exponent": exponent})
    flight.vehicle.safety_pilot.take_over(to=WEST)
    flight.advance(6)
    flight.vehicle.safety_pilot.hand_back()
    here, handed_s = flight.position, flight.now_s
    flight.advance(5)
    assert strayed_m(flight, here, handed_s) < 0.5
    assert strayed_m(flight, here, handed_s + 4) < 0.1


@pytest.mark.parametrize("table_m", [0.0, 0.75])
def test_a_hand_back_after_a_manual_landing_idles(table_m):
    flight = took_off(standing(table_height=table_m))
    flight.vehicle.safety_pilot.take_over(to=(-2, 0, -0.2))
    flight.advance(5)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert commands_since(flight, flight.now_s - 2.5)[:, 1].max() == 0


@pytest.mark.parametrize("estimator_too", [False, True])
@pytest.mark.parametrize("down_s", [0.0, 0.3, 4.0])
@pytest.mark.parametrize("throttle", [0.4, 0.8])
def test_a_restart_in_the_air_holds_the_vehicle_there(throttle, down_s, estimator_too):
    flight = hovering({"simulator.hover_throttle": throttle})
    flight.vehicle.safety_pilot.raised_throttle = throttle + 0.05
    flight.restart_controller(down_s)
    if estimator_too:
        flight.estimator = type(flight.estimator)(flight.controller.config)
    flight.advance(down_s)
    flight.vehicle.safety_pilot.raised_throttle = min(throttle + 0.3, 1.0)
    here, restarted_s = flight.position, flight.now_s
    flight.advance(5)
    assert flight.step.mode.value == "holding"
    assert not flight.touchdowns
    assert flight.path.since(restarted_s).positions[:, 2].min() > here[2] - 0.6
    assert np.abs(flight.velocity).max() < 0.05


@pytest.mark.parametrize("noise_m", [0.0005, 0.005])
@pytest.mark.parametrize("rate", [30, 360])
def test_an_armed_vehicle_on_a_table_gains_no_throttle_until_it_is_asked(rate, noise_m):
    flight = standing(
        {"simulator.mocap": {"position_noise": noise_m, "rate": rate}},
        table_height=0.75,
        settle_s=5,
    )
    flight.vehicle.safety_pilot.take_over()
    flight.advance(2)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert flight.commands[:, 1].max() == 0
    assert took_off(flight).position[2] == pytest.approx(1.8, abs=0.12)


def test_an_imu_that_reads_zero_is_no_fall_from_a_table():
    flight = standing(table_height=0.75)
    flight.inject_imu(lambda sample, _: [sample._replace(specific_force_body=(0.0, 0.0, 0.0))])
    flight.advance(2)
    assert flight.commands[:, 1].max() == 0


def test_a_low_throttle_stick_pauses_the_take_off():
    flight = standing()
    flight.vehicle.safety_pilot.raised_throttle = 0.3
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(6)
    assert flight.commands[:, 1].max() < 0.35
    assert said(flight, "throttle stick")
    flight.vehicle.safety_pilot.raised_throttle = 1.0
    assert reaches(flight, "holding", 8)


def test_a_vehicle_that_cannot_lift_goes_back_to_idle():
    flight = standing(RAISED_STICK)
    flight.vehicle.payload = 3.0
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(6)
    assert said(flight, "does not lift")
    assert flight.command.throttle == 0


def test_shutting_down_lands_then_idles_until_the_vehicle_is_disarmed():
    flight = hovering()
    flight.controller.shut_down(flight.now_s)
    assert not send_goal(flight, EAST).accepted
    assert landed_softly(flight)
    flight.advance(3)
    assert not flight.controller.is_finished(flight.controller_time_s)
    assert not flight.controller.orders.takeoff(flight.now_s).accepted
    assert flight.controller.command(flight.now_s).throttle == 0
    flight.vehicle.safety_pilot.disarm()
    assert flight.run_until(lambda: flight.controller.is_finished(flight.controller_time_s), 0.2)


@pytest.mark.parametrize("seen_first", [False, True])
def test_a_pilot_who_takes_off_with_no_mocap_is_not_dropped_on_hand_back(seen_first):
    flight = standing()
    flight.vehicle.safety_pilot.raised_throttle = 0.0
    flight.vehicle.safety_pilot.disarm()
    if seen_first:
        flight.advance(1)
    else:
        flight.restart_controller()
    flight.inject(faults.silence())
    flight.advance(1)
    flight.vehicle.safety_pilot.arm()
    flight.vehicle.safety_pilot.take_over(to=WEST)
    flight.advance(5)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert flight.position[2] > 0.9


def test_a_take_off_that_the_flight_controller_does_not_hear_is_given_up(monkeypatch):
    flight = standing()
    flight.vehicle.safety_pilot.raised_throttle = 0.0
    with monkeypatch.context() as patch:
        patch.setattr(flight.vehicle, "receive", lambda command: None)
        flight.advance(1)
        assert flight.controller.orders.takeoff(flight.now_s).accepted
        flight.advance(2.5)
        assert flight.step.mode.value == "idle"
        assert "commands not heard" in flight.step.faults
        assert said(flight, "does not hear command")
    flight.advance(0.5)
    flight.vehicle.safety_pilot.raised_throttle = 1.0
    flight.advance(4)
    assert flight.vehicle.on_ground
    assert not flight.step.faults


@pytest.mark.parametrize("rpy", [(np.pi, 0, 0), (np.pi / 2, 0, 0), (0, -0.4, 0)])
def test_a_mocap_body_that_is_not_upright_keeps_it_on_the_floor(rpy):
    flight = standing()
    flight.inject(faults.attitude_jump(rpy))
    flight.advance(1)
    assert "z up" in flight.controller.orders.takeoff(flight.now_s).message
    assert not send_goal(flight, WEST).accepted


def test_a_heading_that_jumps_on_the_floor_is_believed_with_a_warning():
    flight = standing()
    flight.inject(faults.attitude_jump((0, 0, 1.5)))
    flight.advance(1)
    assert flight.step.heading == pytest.approx(1.5, abs=0.02)
    assert len(said(flight, "attitude jumped on the ground")) == 1


def cut_the_link(flight, patch, duration_s):
    patch.setattr(flight, "status_alive", False)
    patch.setattr(flight.vehicle, "receive", lambda command: None)
    flight.inject_imu(faults.silence(), duration_s)


def test_a_vehicle_that_is_landed_while_the_link_is_down_stays_down(monkeypatch):
    flight = hovering()
    with monkeypatch.context() as patch:
        cut_the_link(flight, patch, 6)
        flight.vehicle.safety_pilot.take_over(to=(-2, 0, -0.2))
        flight.advance(4)
        flight.vehicle.safety_pilot.raised_throttle = 0.3
        flight.vehicle.safety_pilot.hand_back()
        flight.advance(2)
    flight.advance(2)
    assert said(flight, "overridden: the flight controller's status has stopped")
    assert flight.step.mode.value == "idle"
    assert commands_since(flight, flight.now_s - 3)[:, 1].max() == 0


def lose_status_and_imu(flight, duration_s):
    """Commands still get through."""
    flight.status_alive = False
    flight.inject_imu(faults.silence(), duration_s)
    flight.advance(duration_s)
    flight.status_alive = True


def test_a_gap_in_every_input_does_not_end_the_idle():
    flight = standing()
    flight.inject(faults.silence(), 1.5)
    lose_status_and_imu(flight, 0.8)
    flight.advance(2)
    assert flight.path.positions[:, 2].max() < 0.1


@pytest.mark.parametrize("order", ["orders.land", "shut_down"])
def test_a_gap_in_the_link_neither_undoes_a_landing_nor_ends_the_node(order):
    flight = hovering(at=(0, 0, 2))
    attrgetter(order)(flight.controller)(flight.now_s)
    lose_status_and_imu(flight, 0.8)
    assert (flight.step.mode.value, flight.controller.is_finished(flight.controller_time_s)) == (
        "overridden",
        False,
    )
    assert landed_softly(flight)


def test_with_no_imu_at_all_a_gap_in_the_status_is_no_takeover():
    flight = standing(settle_s=0)
    flight.inject_imu(faults.silence())
    flight.restart_controller()
    flight.advance(1)
    send_goal(took_off(flight), EAST)
    lose_status_and_imu(flight, 0.8)
    assert flight.run_until(lambda: flight.is_at(EAST), 6)


def test_with_no_status_it_lands_but_does_not_take_off():
    flight = hovering()
    flight.status_alive = False
    flight.advance(1)
    assert flight.controller.orders.land(flight.now_s).accepted
    assert landed_softly(flight)
    assert "status has stopped" in flight.controller.orders.takeoff(flight.now_s).message
    flight.status_alive = True
    flight.advance(0.2)
    assert flight.controller.orders.takeoff(flight.now_s).accepted
    flight.status_alive = False
    flight.advance(0.7)
    assert (flight.step.mode.value, flight.command.throttle) == ("idle", 0)


def test_a_vehicle_on_tall_legs_idles_wherever_its_pilot_has_landed_it():
    flight = standing(settle_s=0)
    flight.inject(faults.position_jump((0, 0, 0.25)))
    flight.advance(1)
    took_off(flight)
    for place in ((0, 0, 1), (0, 0, -0.2)):
        flight.vehicle.safety_pilot.take_over(to=place)
        flight.advance(4)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1)
    assert commands_since(flight, flight.now_s - 1)[:, 1].max() == 0


def test_shutting_down_with_no_mocap_goes_on_idling_an_armed_vehicle():
    flight = standing()
    flight.vehicle.safety_pilot.disarm()
    flight.inject(faults.silence())
    flight.restart_controller()
    flight.advance(1)
    flight.vehicle.safety_pilot.arm()
    flight.advance(1)
    flight.controller.shut_down(flight.controller_time_s)
    assert (flight.step.mode.value, flight.controller.is_finished(flight.controller_time_s)) == (
        "waiting",
        False,
    )
    flight.vehicle.safety_pilot.take_over()
    assert flight.run_until(lambda: flight.controller.is_finished(flight.controller_time_s), 0.3)
