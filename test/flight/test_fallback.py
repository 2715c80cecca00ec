"""A control step that raises, hangs or is frozen never abandons the vehicle."""

import math

import numpy as np
import pytest
from support.flights import (
    EAST,
    RAISED_STICK,
    commands_since,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    took_off,
)

from benchmarks import failed_steps as injected
from mav_nmpc import FlightError, Vehicle
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.estimation.values import Ground
from mav_nmpc.flight.ground import LandDetector
from mav_nmpc.recording.log import read_folder
from mav_nmpc.sim.vehicle import faults
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.snag import Snag

PX4 = {"autopilot.type": "px4", "autopilot.send_mocap": True}


@pytest.fixture
def expected(failed_steps):
    yield
    assert failed_steps
    failed_steps.clear()


@pytest.fixture(scope="module")
def usual_m():
    return injected.usual_braking_m({})


@pytest.mark.parametrize("is_fast", [False, True], ids=["hover", "3 m/s"])
@pytest.mark.parametrize("stage", injected.STAGES)
def test_an_exception_in_any_stage_brakes_and_lands(stage, is_fast, usual_m, expected):
    stop = injected.in_lockstep(stage, is_fast, {})
    assert stop.is_safe(usual_m if is_fast else 0.15), stop


def test_so_it_does_on_px4_at_100_hz(expected):
    settings = {**PX4, "control.rate": 100}
    assert injected.in_lockstep("solver", True, settings).is_safe(
        injected.usual_braking_m(settings)
    )


def test_a_step_that_hangs_for_good_brakes_and_lands(usual_m):
    assert injected.in_lockstep(injected.HANG, True, {}).is_safe(usual_m)


@pytest.mark.parametrize("lost", ["mocap", "imu"])
def test_the_fallback_lands_on_either_sensor_alone(lost, expected):
    flight = injected.under_way(True, {})
    with injected.broken("modes"):
        (flight.inject if lost == "mocap" else flight.inject_imu)(faults.silence(), after_s=0.3)
        assert reaches(flight, "idle", 20)
    assert flight.vehicle.on_ground
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.0


def test_the_fallback_does_not_follow_a_mocap_that_was_given_up(expected):
    flight = hovering(at=(0, 0, 2.5), settle_s=4)
    flight.inject(faults.drift(lambda time_s: (time_s**2, 0, 0)))
    assert reaches(flight, "blind_descent", 4)
    flight.advance(1.5)
    x = flight.position[0]
    with injected.broken("world"):
        assert reaches(flight, "idle", 20)
    assert abs(flight.position[0] - x) < 2.0


def test_solves_that_give_no_plan_for_long_count_as_a_failure(expected):
    flight = hovering(at=(0, 0, 1))
    flight.controller._machine.heading_goal = math.nan
    assert reaches(flight, "idle", 8)
    assert said(flight, "no solve has given a finite plan")
    assert np.isfinite(flight.commands).all()


def test_after_a_failure_it_refuses_orders_until_it_has_been_disarmed(expected):
    flight = took_off(standing())
    awaited = flight.controller.orders.give(Request(OrderKind.GOAL, EAST), flight.now_s)
    with injected.broken("guard"):
        flight.advance(0.1)
    assert awaited.status.done and not awaited.status.success
    assert reaches(flight, "idle", 8)
    assert flight.step.faults == ("controller failed",)
    assert "has failed" in send_goal(flight, EAST).message
    flight.vehicle.safety_pilot.disarm()
    flight.advance(4)
    flight.vehicle.safety_pilot.arm()
    assert reaches(flight, "idle", 1)
    assert not flight.step.faults
    assert flight.fly_to(EAST)


def test_a_failure_on_the_floor_goes_on_idling(expected):
    """Silence would give the throttle to the raised stick."""
    flight = standing()
    since_s = flight.now_s
    with injected.broken("estimation"):
        flight.advance(2)
    commands = commands_since(flight, since_s)
    assert np.diff(commands[:, 0]).max() < 0.05
    assert commands[-1, 0] > flight.now_s - 0.05
    assert commands[:, 1].max() == 0


def test_a_pilot_who_takes_over_from_the_fallback_keeps_the_vehicle(expected):
    flight = hovering(at=(0, 0, 2))
    with injected.broken("solver"):
        flight.advance(1)
        flight.vehicle.safety_pilot.take_over()
        flight.advance(2.5)
        since_s = flight.now_s
        flight.vehicle.safety_pilot.hand_back()
        flight.advance(1)
    assert not len(commands_since(flight, since_s))


def test_the_error_and_its_traceback_reach_the_flight_folder(tmp_path, expected):
    with Vehicle.simulated(out=tmp_path) as uav:
        uav.takeoff()
        with injected.broken("solver"), pytest.raises(FlightError, match="step has failed"):
            uav.go_to(EAST)
        uav.sleep(6)
        assert uav.mode == "idle"
    log = read_folder(tmp_path)
    [error] = log.of_kind("error")
    assert "Traceback" in error["text"] and "planner.py" in error["text"]
    assert any(injected.BUG in note for note in log.notes)


@pytest.mark.parametrize("settings", [{}, PX4], ids=["rosflight", "px4"])
def test_a_step_that_comes_back_takes_the_vehicle_from_the_fallback_and_holds(settings):
    flight = injected.under_way(True, settings)
    flight.stall(2.0)
    flight.advance(6)
    assert (flight.step.mode.value, flight.step.goal, flight.step.faults) == ("holding", None, ())
    assert np.linalg.norm(flight.velocity) < 0.1
    assert not flight.touchdowns


def test_a_landing_goes_on_after_a_stall():
    flight = hovering(at=(0, 0, 3))
    flight.controller.orders.land(flight.now_s)
    flight.stall(1.0)
    flight.advance(1.5)
    assert reaches(flight, "idle", 10)


@pytest.mark.parametrize("frozen_s", [1.0, 10.0, 40.0])
def test_a_node_that_was_frozen_in_flight_starts_afresh(frozen_s):
    flight = hovering(settle_s=2)
    send_goal(flight, EAST)
    flight.advance(0.4)
    flight.freeze(frozen_s)
    flight.advance(0.4)
    flight.vehicle.safety_pilot.take_over(to=(0, 2, 2))
    flight.advance(frozen_s - 0.4)
    flight.steps.clear()
    assert reaches(flight, "overridden", 1)
    flight.advance(1)
    flight.vehicle.safety_pilot.hand_back()
    assert reaches(flight, "holding", 1)
    assert flight.step.goal is None
    assert all(0.5 < step.position[2] < 2.5 for step in flight.steps if step.position)


def test_no_order_from_before_or_during_a_freeze_is_carried_out():
    flight = standing()
    orders = flight.controller.orders
    before = orders.give(Request(OrderKind.TAKEOFF), flight.now_s)
    flight.advance(0.2)
    flight.freeze(20)
    flight.advance(20.3)
    since_s = flight.now_s - 1
    assert before.status.done and not before.status.success
    assert "give it again" in orders.takeoff(flight.now_s).message
    flight.advance(3)
    assert commands_since(flight, since_s)[:, 1].max() == 0
    took_off(flight)


@pytest.mark.parametrize("stall_s", [0.45, 0.5, 0.55, 1.0])
def test_no_length_of_stall_in_a_blind_descent_leaves_a_gap_or_a_throttle(stall_s):
    flight = hovering(at=(0, 0, 2), settle_s=3)
    flight.inject(faults.silence())
    assert reaches(flight, "blind_descent", 1)
    flight.stall(stall_s)
    flight.advance(20)
    assert np.diff([*flight.commands[:, 0], flight.now_s]).max() < 0.05
    assert flight.vehicle.on_ground and flight.command.throttle == 0


@pytest.mark.parametrize("after_s", [0.3, 1.5])
def test_the_fallback_does_not_follow_another_body(after_s):
    flight = hovering(at=(0, 0, 2.5), settle_s=3)
    flight.inject(faults.other_body(lambda _: (3, 1, 0.1)))
    flight.advance(after_s)
    flight.stall(1.0)
    flight.advance(15)
    assert flight.touchdowns[0].speed_m_s < 1.0
    assert "mocap wrong" in flight.step.faults


def test_a_step_that_is_slow_and_then_raises_keeps_its_fallback(expected):
    flight = hovering(at=(0, 0, 2))
    began_s = flight.now_s + 0.05
    flight.stall(0.5)
    flight.advance(0.5)
    with injected.broken("solver"):
        flight.supervisor.step(began_s)
    assert reaches(flight, "idle", 10)
    assert np.diff(flight.commands[:, 0]).max() < 0.05


@pytest.mark.parametrize("start", [standing, lambda: hovering(at=(0, 0, 3))])
def test_a_brush_of_a_stick_does_not_end_the_commands(start, expected):
    flight = start()
    height_m = flight.position[2]
    with injected.broken("modes"):
        flight.advance(0.5)
        flight.vehicle.safety_pilot.stick = (0, 0, 0.3)
        flight.advance(0.2)
        flight.vehicle.safety_pilot.stick = (0, 0, 0)
        flight.advance(10)
    assert flight.path.positions[:, 2].max() < height_m + 0.03
    assert flight.vehicle.on_ground and flight.commands[-1, 0] > flight.now_s - 0.05


def test_px4_still_gets_the_mocap_while_its_pilot_flies(expected):
    flight = hovering(PX4, at=(0, 0, 2), settle_s=2)
    flight.vehicle.safety_pilot.take_over()
    with injected.broken("estimation"):
        flight.advance(8)
    assert flight.vehicle.belief.has_position(flight.now_s + 4.8)


def test_a_stall_in_the_ramp_on_a_table_ends_at_idle():
    flight = standing(table_height=0.75)
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(0.6)
    flight.stall(1.0)
    flight.advance(8)
    assert (flight.step.mode.value, flight.command.throttle) == ("idle", 0)


@pytest.mark.parametrize("sag_m", [0.0, 0.4])
def test_a_vehicle_that_hangs_in_a_net_gets_no_throttle_after_a_freeze(sag_m):
    flight = hovering({"simulator.lost_frames": 0}, at=(0, 0, 1.5))
    flight.vehicle.snag = Snag((0, 0, 1.5), from_euler(0.7, 0, 0))
    assert reaches(flight, "idle", 4)
    since_s = flight.now_s + 0.1
    flight.freeze(2)
    flight.advance(1)
    flight.vehicle.snag = Snag((0, 0, 1.5 - sag_m), from_euler(0.7, 0, 0))
    flight.advance(5)
    assert commands_since(flight, since_s)[:, 1].max() == 0
    assert flight.command.cut and flight.vehicle.thrust_share < 0.1


@pytest.mark.parametrize("to", [(1.5, 0, 2), (0.1, 0, 1.5)])
def test_one_that_its_pilot_has_freed_meanwhile_stays_with_the_pilot(to):
    flight = hovering({"simulator.lost_frames": 0}, at=(0, 0, 1.5))
    flight.vehicle.snag = Snag((0, 0, 1.5), from_euler(0.7, 0, 0))
    assert reaches(flight, "idle", 4)
    flight.freeze(5)
    flight.vehicle.safety_pilot.take_over(to=to)
    flight.advance(0.6)
    flight.vehicle.snag = None
    flight.advance(6)
    assert said(flight, "do not hand the vehicle over", "crashed or hung")
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1)
    assert flight.now_s - flight.commands[-1, 0] > 1
    assert not flight.touchdowns


def test_a_brush_of_a_stick_does_not_end_the_idle_of_a_vehicle_that_is_not_seen(expected):
    flight = standing(RAISED_STICK)
    with injected.broken("modes"):
        flight.inject(faults.silence())
        flight.advance(1)
        flight.vehicle.safety_pilot.stick = (0, 0, 0.3)
        flight.advance(0.2)
        flight.vehicle.safety_pilot.stick = (0, 0, 0)
        flight.advance(3)
    assert flight.path.positions[:, 2].max() < 0.07
    assert flight.now_s - flight.commands[-1, 0] < 0.1


def test_lost_radio_frames_do_not_prolong_a_descent_with_no_sensor(expected):
    flight = hovering({"simulator.lost_frames": 2}, at=(0, 0, 1.5), settle_s=2)
    with injected.broken("modes"):
        flight.inject(faults.silence(), after_s=0.2)
        flight.inject_imu(faults.silence(), after_s=0.2)
        assert reaches(flight, "idle", 15)


def test_a_short_takeover_in_the_descent_is_not_taken_for_a_touchdown(expected):
    flight = hovering(at=(0, 0, 2.5))
    with injected.broken("solver"):
        flight.advance(1)
        flight.vehicle.safety_pilot.take_over(to=tuple(flight.position + np.array([0, 0, 0.3])))
        flight.advance(1.5)
        flight.vehicle.safety_pilot.hand_back()
        flight.advance(10)
    assert flight.touchdowns[0].speed_m_s < 1.0


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_pilot_who_takes_off_and_hands_back_at_once_gets_no_idle(is_seen, expected):
    flight = standing()
    with injected.broken("modes"):
        flight.inject(faults.silence(), 0 if is_seen else 10)
        flight.advance(1)
        flight.vehicle.safety_pilot.take_over(to=(0, 0, 1.5))
        flight.advance(1.5)
        since_s = flight.now_s
        flight.vehicle.safety_pilot.hand_back()
        flight.advance(2)
    assert not len(commands_since(flight, since_s))
    assert flight.position[2] > 0.5


@pytest.mark.parametrize("after_s", np.arange(0.9, 1.7, 0.1).round(1))
def test_a_landing_that_is_asked_for_in_a_late_step_of_the_ramp_drops_nothing(after_s):
    flight = standing()
    orders = flight.controller.orders
    orders.takeoff(flight.now_s)
    flight.advance(after_s)
    flight.stall(0.4)
    flight.advance(0.35)
    landing = orders.give(Request(OrderKind.LAND), flight.now_s)
    flight.advance(6)
    assert landing.status.success
    assert max((touch.speed_m_s for touch in flight.touchdowns), default=0) < 0.6


def test_a_bug_that_needs_a_sample_counts_on_each_try(monkeypatch, expected):
    def fails_once_seen(estimate, *_):
        assert not estimate.vehicle.started
        return Ground()

    flight = standing()
    flight.vehicle.safety_pilot.disarm()
    flight.advance(0.5)
    monkeypatch.setattr(LandDetector, "observe", lambda _, *args: fails_once_seen(*args))
    assert flight.run_until(lambda: flight.supervisor.failures == 3, 8)


def test_orders_are_refused_in_every_step_while_the_fallback_lands():
    flight = hovering({"control.rate": 100}, at=(0, 0, 2.5))
    flight.inject(faults.silence())
    flight.stall(1.0)
    flight.advance(1.5)
    for _ in range(20):
        flight.advance(0.01)
        assert "fallback" in flight.controller.orders.suspension


def test_no_thrust_is_learnt_from_the_floor_under_the_fallback():
    flight = standing()
    assert flight.controller.orders.takeoff(flight.now_s).accepted
    flight.advance(0.7)
    flight.stall(4)
    flight.advance(3)
    assert flight.step.faults == ("controller failed",)
    assert flight.estimator.estimate is None
