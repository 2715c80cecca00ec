"""When thrust or tilt runs short, it says so at once and acts in time."""

import math

import numpy as np
import pytest
from support.flights import RAISED_STICK, hovering, reaches, said, send_goal

from mav_nmpc import Vehicle
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import config_from
from mav_nmpc.sim.lockstep import Lockstep

PX4 = {"autopilot.type": "px4"}
FAR_MOVER = {"type": "sphere", "center": [15, 15, 1], "radius": 0.2, "velocity": [0.3, 0, 0]}
HOVER = (0.0, 0.0, 1.5)
BELOW, ABOVE = (0.0, 0.0, 1.0), (0.0, 0.0, 2.3)


def names(flight, fault, within_s):
    return flight.run_until(lambda: fault in flight.step.faults, within_s)


def circle(radius_m, speed_m_s, duration_s=8.0):
    times_s = np.arange(0.0, duration_s, 0.05)
    angles = speed_m_s / radius_m * (times_s - 1 + np.exp(-times_s))
    ring = np.column_stack([np.sin(angles), 1 - np.cos(angles), 0 * angles])
    return times_s, HOVER + radius_m * ring


def pair(lower_at, upper_at, settings):
    lockstep = Lockstep(config_from({"fleet.enabled": True, **settings}))
    flights = lockstep.add_vehicle("lower", lower_at), lockstep.add_vehicle("upper", upper_at)
    lockstep.advance(2)
    return flights


@pytest.mark.parametrize(("share", "mover"), [(0.15, "lower"), (0.3, "lower"), (0.3, "upper")])
def test_a_vehicle_with_little_thrust_to_spare_keeps_out_of_a_downwash(share, mover):
    starts = ((-3, 0, 1), ABOVE) if mover == "lower" else (BELOW, (-3, 0, 2.3))
    lower, upper = pair(*starts, {"simulator.downwash": share})
    send_goal(*((lower, BELOW) if mover == "lower" else (upper, ABOVE)))
    lower.advance(7)
    assert lower.path.positions[:, 2].min() > 0.85
    assert 0.5 < math.hypot(*lower.position[:2]) < 1.3
    assert upper.is_at(ABOVE)
    assert said(lower, "downwash of upper")


def test_one_with_thrust_to_spare_hovers_in_it_and_a_weak_one_may_cross_it():
    strong, _ = pair((-3, 0, 1), ABOVE, {"simulator.downwash": 0.3, **RAISED_STICK})
    assert strong.fly_to(BELOW, 10)
    assert strong.command.throttle == pytest.approx(0.6 * math.sqrt(1.3), rel=0.03)
    weak, _ = pair((-3, 0, 1), ABOVE, {"simulator.downwash": 0.3})
    assert weak.fly_to((3, 0, 1), 10)
    assert weak.path.positions[:, 2].min() > 0.7


@pytest.mark.parametrize(
    ("settings", "fault"),
    [({}, "throttle stick"), ({"simulator.hover_throttle": 0.88, **PX4}, "low thrust")],
)
def test_a_shortage_of_thrust_is_named_at_once(settings, fault):
    flight = hovering(settings, at=(0, 0, 4), settle_s=4)
    assert not flight.step.faults
    flight.vehicle.side_force = (0, 0, -0.3 * 9.81)
    assert names(flight, fault, 1.0)


@pytest.mark.parametrize(
    ("settings", "motor", "side"),
    [({}, 0, "front left"), ({}, 1, "rear left"), (PX4, 2, "rear right"), (PX4, 3, "front right")],
)
def test_a_motor_that_loses_a_quarter_is_flown_on_and_named(settings, motor, side):
    flight = hovering(settings, at=HOVER, settle_s=4, heading=1.0 + motor)
    flight.vehicle.motor_strength = tuple(0.75 if each == motor else 1.0 for each in range(4))
    assert names(flight, "weak motor", 1.5)
    flight.advance(6)
    assert np.linalg.norm(flight.path.positions - HOVER, axis=1).max() < 0.5
    assert flight.step.faults == ("weak motor",)
    assert said(flight, f"to its {side} than", "motor")


@pytest.mark.parametrize(("tilt_rad", "strength"), [(0.5, 0.6), (0.15, 0.75)])
def test_a_motor_that_leaves_no_tilt_to_steer_with_ends_the_flight(tilt_rad, strength):
    flight = hovering({"limits.tilt": tilt_rad}, at=HOVER, settle_s=4)
    flight.vehicle.motor_strength = (1, 1, 1, strength)
    assert reaches(flight, "landing", 3)
    assert "motors and propellers" in flight.step.reason
    assert reaches(flight, "idle", 8)
    assert not flight.vehicle.collisions


@pytest.mark.parametrize(
    ("settings", "height_m", "loss_per_s"),
    [({}, 1.5, 0.05), (PX4, 4.0, 0.05), ({"simulator.hover_throttle": 0.8}, 5.0, 0.01)],
)
def test_when_the_thrust_keeps_falling_it_starts_down_while_it_still_can(
    settings, height_m, loss_per_s
):
    flight = hovering(settings, at=(0, 0, height_m), settle_s=4)
    while flight.step.airborne:
        flight.vehicle.battery -= 0.05 * loss_per_s
        flight.advance(0.05)
    assert said(flight, "landing: there is too little thrust left")
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 0.8


@pytest.mark.parametrize(("settings", "payload", "over_s"), [({}, 0.1, 0.05), (PX4, 0.4, 2.0)])
def test_a_new_load_is_not_taken_for_a_failing_battery(settings, payload, over_s):
    flight = hovering(settings, at=HOVER, settle_s=4)
    for share in np.linspace(0, 1, round(over_s / 0.05) + 1):
        flight.vehicle.payload = share * payload
        flight.advance(0.05)
    flight.advance(4)
    assert flight.step.mode.value == "holding"


def test_nor_is_a_stick_that_is_eased_down():
    flight = hovering({"simulator.throttle_stick": 0.2}, at=HOVER, settle_s=4)
    for above_hover in np.linspace(0.2, 0.06, 50):
        flight.vehicle.safety_pilot.above_hover = above_hover
        flight.advance(0.05)
    assert flight.step.mode.value == "holding"


@pytest.mark.parametrize("mover", ["lower", "upper"])
def test_a_slow_crossing_keeps_out_of_the_wash(mover):
    starts = ((-2, 0, 1), ABOVE) if mover == "lower" else (BELOW, (-2, 0, 2.3))
    lower, upper = pair(*starts, {"simulator.downwash": 0.3, "limits.speed": 0.5})
    flight, goal = (lower, (2, 0, 1)) if mover == "lower" else (upper, (2, 0, 2.3))
    assert flight.fly_to(goal, 15)
    assert lower.path.positions[:, 2].min() > 0.85


def test_in_a_corridor_it_keeps_out_of_the_wash_without_leaving_the_corridor():
    walls = {
        f"obstacles.{name}": {"type": "box", "center": [0, y, 1.5], "size": [10, 0.3, 3]}
        for name, y in (("left", 0.85), ("right", -0.85))
    }
    lower, upper = pair(BELOW, (-3, 0, 2.3), {"simulator.downwash": 0.3, **walls})
    send_goal(upper, ABOVE)
    lower.advance(9)
    assert np.abs(lower.path.positions[:, 1:] - BELOW[1:]).max() < 0.35
    assert upper.is_at(ABOVE)


@pytest.mark.parametrize(
    "settings",
    [{}, {"obstacles.far": FAR_MOVER, **RAISED_STICK}, {"control.rate": 100, **RAISED_STICK}],
)
def test_an_oscillation_from_an_unknown_delay_is_named_measured_and_ended(settings):
    flight = hovering({"simulator.delay": 0.2, **settings}, at=HOVER, settle_s=2)
    send_goal(flight, (3, 0, 2))
    assert names(flight, "oscillation", 10)
    [warning] = said(flight, "oscillates")
    assert float(warning.split("commands ")[1].split()[0]) == pytest.approx(0.2, abs=0.06)
    flight.advance(9)
    assert np.ptp(flight.commands[-100:, 1]) < 0.05


def test_goals_that_jitter_do_not_hide_an_oscillation():
    flight = hovering({"simulator.delay": 0.2, **RAISED_STICK}, at=HOVER, settle_s=2)
    for jitter_m in np.random.default_rng(0).normal(0, 0.02, (300, 3)):
        send_goal(flight, np.add((2, 0, 2), jitter_m))
        flight.advance(0.05)
    assert said(flight, "oscillates")


def test_a_trajectory_that_swings_is_no_oscillation():
    flight = hovering(RAISED_STICK, at=HOVER)
    flight.controller.orders.set_trajectory(Trajectory(*circle(0.7, 1.7, 14)), flight.now_s)
    flight.advance(14)
    assert not {fault for step in flight.steps for fault in step.faults}


def test_nor_is_one_whose_swing_is_small_and_quick():
    flight = hovering(RAISED_STICK, at=HOVER)
    times_s = np.arange(0, 13, 0.02)
    bobbing = HOVER + np.outer(0.07 * np.sin(math.tau * times_s), (0, 0, 1))
    flight.controller.orders.set_trajectory(Trajectory(times_s, bobbing), flight.now_s)
    flight.advance(13)
    assert not said(flight, "oscillates")


def test_a_stick_that_caps_a_trajectory_is_named_when_it_binds():
    flight = hovering({"limits": {"tilt": 0.9, "speed": 8}}, at=HOVER, settle_s=2)
    flight.controller.orders.set_trajectory(Trajectory(*circle(3.0, 5.0)), flight.now_s)
    assert names(flight, "throttle stick", 4)
    assert said(flight, "stick", "keep up with the trajectory")


@pytest.mark.parametrize(
    ("stick", "words"), [(0.05, "where the throttle stick"), (1.0, "It fits the limits")]
)
def test_it_is_named_before_the_flight_where_it_is_known(stick, words, tmp_path, capsys):
    settings = {"limits": {"tilt": 0.9, "speed": 8}, "simulator": {"throttle_stick": stick}}
    (tmp_path / "lab.yaml").write_text(f"/**:\n  ros__parameters: {settings}\n")
    with Vehicle.simulated(tmp_path / "lab.yaml") as uav:
        uav.follow(np.column_stack(circle(3.0, 5.0, 4.0)), wait=False)
        uav.hold(wait=False)
    assert words in capsys.readouterr().out


def test_a_takeover_that_no_status_tells_of_is_not_taken_for_a_weak_motor():
    flight = hovering(at=HOVER, settle_s=4)
    flight.status_alive = False
    flight.advance(0.8)
    flight.vehicle.safety_pilot.take_over(to=(3, 0, 1.5))
    assert not names(flight, "weak motor", 2.5)
