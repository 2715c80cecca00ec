"""A vehicle that something else holds up gets idle. One that flies never does."""

import math

import numpy as np
import pytest
from support.flights import (
    EAST,
    WEST,
    commands_since,
    hovering,
    reaches,
    send_goal,
    standing,
    strayed_m,
)

from mav_nmpc.common.signals import Command
from mav_nmpc.flight.guard import bounded
from mav_nmpc.sim.vehicle import faults
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.snag import Snag

HERE = (0.0, 0.0, 1.5)
IDLE_OUTPUT = 0.1
STIFF = {"simulator.attitude_time_constant": 0.08}  # Its attitude loop drives idle motors hard.


def is_cut(flight):
    return flight.command.cut and max(flight.vehicle.motor_demand) == pytest.approx(IDLE_OUTPUT)


def caught(settings=None, goal=None, **snag):
    flight = hovering({"simulator.lost_frames": 0, **(settings or {})}, at=HERE, settle_s=2)
    if goal:
        send_goal(flight, goal)
    flight.vehicle.snag = Snag(HERE, **snag)
    return flight


@pytest.mark.parametrize("goal", [None, EAST])
@pytest.mark.parametrize("frequency", [7.0, 30.0])
@pytest.mark.parametrize("rpy", [(0.4, 0, 0), (0.7, 0.2, 0), (0, -1.4, 0), (2.8, 0, 0)])
def test_a_vehicle_that_hangs_tilted_gets_idle_until_it_is_disarmed(rpy, frequency, goal):
    flight = caught(STIFF, goal, orientation=from_euler(*rpy), frequency_rad_s=frequency)
    assert flight.run_until(lambda: is_cut(flight), 3.0)
    assert "stopped" in flight.step.faults
    assert "must be disarmed" in send_goal(flight, WEST).message
    assert not flight.run_until(lambda: not is_cut(flight), 5)
    flight.vehicle.safety_pilot.disarm()
    assert reaches(flight, "disarmed", 0.2)
    assert "stopped" not in flight.step.faults


@pytest.mark.parametrize("snag", [{"orientation": (1, 0, 0, 0)}, {}, {"at": (0.15, 0.0, 0.0)}])
def test_a_vehicle_that_hangs_level_or_swings_is_found_when_it_should_move(snag):
    flight = caught(goal=EAST, **snag)
    assert flight.run_until(lambda: is_cut(flight), 6.0)


@pytest.mark.parametrize("lost", ["mocap", "imu"])
def test_one_sensor_is_enough_to_find_that_it_hangs(lost):
    flight = caught(orientation=from_euler(0.7, 0, 0))
    (flight.inject if lost == "mocap" else flight.inject_imu)(faults.silence(), after_s=0.3)
    assert flight.run_until(lambda: is_cut(flight), 3.5)


def test_a_vehicle_that_is_thrown_into_the_net_gets_idle():
    arena = {"min": [-3, -3, 0], "max": [3, 3, 3]}
    flight = hovering(
        {"arena": arena, "simulator": {"net": True, "lost_frames": 0}}, at=(2, 0, 1.5)
    )
    flight.vehicle.side_force = (9.0, 0.0, 0.0)
    assert flight.run_until(lambda: flight.vehicle.snag, 2)
    flight.vehicle.side_force = (0.0, 0.0, 0.0)
    assert flight.run_until(lambda: is_cut(flight), 3.0)


@pytest.mark.parametrize("order", [None, "takeoff"])
def test_a_vehicle_that_lies_over_on_the_floor_gets_idle(order):
    flight = standing({**STIFF, "simulator.lost_frames": 0})
    if order:
        flight.controller.orders.takeoff(flight.now_s)
        flight.advance(0.3)
    flight.vehicle.snag = Snag((-2, 0, 0.25), from_euler(1.3, 0, 0))
    assert flight.run_until(lambda: is_cut(flight), 3.0)


@pytest.mark.parametrize(
    "push", [(3.5, 0, 0), (0, -4.0, 0), (0, 0, 5.5), (2.5, 2.5, -3.0)], ids=str
)
@pytest.mark.parametrize("imu_fault", [None, faults.silence(), faults.shake()])
def test_a_vehicle_that_is_pushed_about_is_never_cut(push, imu_fault):
    flight = hovering({"simulator.throttle_stick": 1}, at=(0, 0, 2), settle_s=2)
    if imu_fault:
        flight.inject_imu(imu_fault)
    flight.vehicle.side_force = push
    flight.advance(10)
    assert {step.mode.value for step in flight.steps} == {"holding"}
    assert strayed_m(flight, (0, 0, 2), since_s=5) < 0.4


def test_a_vehicle_on_a_short_tether_is_brought_down_under_control():
    flight = hovering(at=(0, 0, 1.5), settle_s=2)
    send_goal(flight, (4, 0, 1.5))

    def has_landed():
        beyond_m = max(flight.position[0] - 0.5, 0.0)
        pull = -(60 * beyond_m + 8 * flight.velocity[0]) * (beyond_m > 0)
        flight.vehicle.side_force = (min(pull, 0.0), 0.0, 0.0)
        return not flight.step.airborne

    assert flight.run_until(has_landed, 20)
    assert "stuck" in flight.step.faults
    assert flight.vehicle.on_ground
    assert flight.touchdowns[0].speed_m_s < 0.6


def test_a_stopped_vehicle_that_its_pilot_flies_off_is_landed_and_not_dropped():
    flight = caught(orientation=from_euler(0.6, 0, 0))
    assert flight.run_until(lambda: is_cut(flight), 3.0)
    flight.vehicle.safety_pilot.take_over(to=(1, 0, 2))
    flight.advance(0.5)
    flight.vehicle.snag = None
    flight.advance(5)
    flight.vehicle.safety_pilot.hand_back()
    handed_s = flight.now_s
    assert reaches(flight, "landing", 0.3)
    assert flight.run_until(lambda: flight.vehicle.on_ground, 10)
    assert commands_since(flight, handed_s)[:, 1].min() > 0.3
    assert flight.touchdowns[-1].speed_m_s < 0.5


def test_whatever_goes_in_comes_out_finite_and_in_range():
    assert bounded(Command(1.7, math.nan, -3.0, math.inf)) == (1.0, 0.0, -1.0, 0.0, False)
    assert bounded(Command(0.5, 0.1, -0.2, 0.3)) == Command(0.5, 0.1, -0.2, 0.3)
    assert np.isfinite(bounded(Command(math.nan))[:4]).all()
