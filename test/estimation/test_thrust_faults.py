import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    PILLAR,
    RAISED_STICK,
    WEST,
    commands_since,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
    took_off,
)

from mav_nmpc.common.signals import Command, ImuSample
from mav_nmpc.planning.problem import Problem
from mav_nmpc.sim.vehicle import faults


def constant_error(flight):
    return abs(flight.estimator.estimate[0] / flight.vehicle.thrust_constant - 1)


def test_slow_solves_leave_commands_going_on_from_the_last_plan():
    flight = hovering({"obstacles.pillar": PILLAR})
    send_goal(flight, EAST)
    flight.advance(0.8)
    plan, stalled_s = flight.step.plan, flight.now_s
    flight.stall(0.3)
    level_error = flight.command.pitch - plan.inputs[0, 2]
    flight.advance(0.28)
    assert abs(plan.inputs[5, 2] - plan.inputs[0, 2]) > 0.03
    assert flight.command.pitch - level_error == pytest.approx(plan.inputs[5, 2], abs=0.01)
    assert np.diff(commands_since(flight, stalled_s)[:, 0]).max() <= 0.05
    assert flight.run_until(lambda: flight.is_at(EAST), 4)
    assert flight.least_clearance().distance_m > 0.05


def test_a_solve_that_gives_nan_never_reaches_the_command(monkeypatch):
    flight = hovering({"obstacles.pillar": PILLAR})
    send_goal(flight, EAST)
    flight.advance(1)
    solve = Problem.solve

    def poisoned(problem, start):
        problem.reference[3, 0] = np.nan
        return solve(problem, start)

    with monkeypatch.context() as patch:
        patch.setattr(Problem, "solve", poisoned)
        flight.advance(0.05)
    assert said(flight, "no finite plan")
    assert flight.run_until(lambda: flight.step.plan.converged and not flight.step.faults, 0.15)
    assert flight.run_until(lambda: flight.is_at(EAST), 4)
    assert np.isfinite(flight.commands).all()


def test_the_constant_is_not_learnt_on_the_floor_but_soon_after_lift_off():
    flight = standing()
    send = flight.controller.command
    flight.controller.command = lambda now_s: Command(throttle=0.3)
    flight.advance(10)
    assert flight.estimator.estimate is None
    flight.controller.command = send
    flight.controller.orders.takeoff(flight.now_s)
    assert flight.run_until(lambda: not flight.vehicle.on_ground, 5)
    flight.advance(3)
    assert constant_error(flight) < 0.02


def test_a_shaking_clipping_imu_moves_neither_constant_nor_height():
    flight = hovering(settle_s=3)
    flight.inject_imu(faults.shake(), 5)
    flight.advance(5)
    assert constant_error(flight) < 0.1
    flight.advance(2)
    assert strayed_m(flight, WEST) < 0.05


def test_nonsense_from_the_imu_or_the_estimator_is_dropped():
    flight = hovering(CLEAN_SENSORS)
    flight.estimator_alive = False
    flight.inject_imu(lambda sample, _: [ImuSample((np.nan, 0, 1e300), (np.inf, 0, 0))], 1)
    for constant in (np.nan, 0.0, -30.0, 1e9):
        flight.controller.on_thrust_estimate(constant, 0.1, flight.now_s)
        flight.advance(0.3)
    assert strayed_m(flight, WEST) < 0.02
    assert constant_error(flight) < 0.01
    assert said(flight, "dropped an IMU sample")
    assert said(flight, "dropped a thrust constant")


@pytest.mark.parametrize("adapt", [True, False])
def test_a_draining_battery_moves_neither_height_nor_estimate(adapt):
    """A quarter of the constant in ten minutes, for the first half minute."""
    flight = hovering({"simulator.battery_drain": 0.025, "model.adapt": adapt}, settle_s=30)
    assert np.abs(flight.path.since(3).positions[:, 2] - 1).max() < 0.02
    assert constant_error(flight) < 0.005


@pytest.mark.parametrize(
    "disturbance",
    [{"side_force": [1, 0, 0]}, {"wind": [0, 4, 0]}, {"trim": [0.05, -0.05], "heading": 2.0}],
)
def test_a_steady_disturbance_leaves_no_offset(disturbance):
    flight = hovering({"simulator": disturbance}, settle_s=7)
    assert strayed_m(flight, WEST, since_s=5) < 0.02
    assert np.abs(flight.step.plan.states[-1, 3:6]).max() < 0.03


def test_a_sudden_payload_is_taken_up_and_handed_to_the_estimator_with_no_bump():
    flight = hovering({**RAISED_STICK, **CLEAN_SENSORS}, settle_s=10)
    flight.vehicle.payload = 0.2
    flight.advance(20)
    assert strayed_m(flight, WEST, since_s=13) < 0.015
    assert constant_error(flight) < 0.02
    assert abs(flight.step.disturbance[2]) < 0.3


def test_it_flies_on_when_the_estimator_dies_and_takes_off_without_it():
    flight = standing({"simulator.hover_throttle": 0.45})
    flight.estimator_alive = False
    took_off(flight)
    assert flight.fly_to(EAST, 6)
    assert len(said(flight, "thrust_constant")) == 1


def test_tilt_gives_way_to_height_when_thrust_is_short():
    flight = hovering({"simulator.hover_throttle": 0.9})
    assert flight.fly_to((6, 8, 1))
    assert np.abs(flight.path.positions[:, 2] - 1).max() < 0.1
    assert np.abs(flight.commands[:, 2:4]).max() < 0.35


def test_it_lands_when_thrust_runs_out():
    flight = hovering({"simulator": {"hover_throttle": 0.9, "battery_drain": 0.5}})
    assert reaches(flight, "landing", 15)
    assert "thrust" in send_goal(flight, EAST).message
    assert reaches(flight, "idle", 8)
    assert max(touchdown.speed_m_s for touchdown in flight.touchdowns) < 0.5


def test_a_nan_from_outside_the_solver_never_reaches_the_command():
    flight = hovering()
    flight.controller._machine.heading_goal = np.nan
    flight.advance(0.3)
    assert np.isfinite(flight.commands).all()
