"""It takes a vehicle from its pilot only when it can fly it, and says beforehand if it cannot."""

import numpy as np
import pytest
from support.flights import (
    NO_NOISE,
    commands_since,
    hovering,
    landed_softly,
    reaches,
    said,
    standing,
    strayed_m,
    took_off,
)

from mav_nmpc.common.signals import Authority, MocapSample
from mav_nmpc.config import config_from
from mav_nmpc.flight.controller import Controller
from mav_nmpc.sim.vehicle import faults

PX4 = {"autopilot.type": "px4", "autopilot.send_mocap": True}
EACH = pytest.mark.parametrize("settings", [{}, PX4], ids=["rosflight", "px4"])
HOVER = (0.0, 0.0, 1.5)


def is_withheld(flight):
    since_s = flight.now_s
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1)
    return "cannot take over" in flight.step.faults and not len(commands_since(flight, since_s))


def is_taken(flight):
    flight.vehicle.safety_pilot.hand_back()
    assert reaches(flight, "holding", 1.5)
    place, since_s = flight.position, flight.now_s
    flight.advance(3)
    return strayed_m(flight, place, since_s) < 0.5 and not flight.step.faults


@EACH
def test_a_pilot_who_takes_off_unseen_and_flies_into_view_can_hand_it_over(settings):
    flight = standing(settings, settle_s=0)
    flight.inject(faults.silence(), 26)
    flight.advance(20)
    flight.vehicle.safety_pilot.take_over(to=HOVER)
    flight.advance(8)
    assert (flight.step.mode.value, flight.step.airborne) == ("overridden", True)
    assert is_taken(flight)


@EACH
def test_it_does_not_offer_to_take_a_vehicle_whose_mocap_is_wrong(settings):
    flight = hovering(settings, at=HOVER, settle_s=4)
    flight.inject(faults.drift(lambda time_s: (min(time_s, 2) ** 2, 0, 0)))
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 4)
    flight.vehicle.safety_pilot.take_over(to=HOVER)
    flight.advance(10)
    assert said(flight, "do not hand the vehicle over")
    assert is_withheld(flight)
    assert np.linalg.norm(flight.position - HOVER) < 1
    assert np.linalg.norm(flight.step.position) < 10


def test_a_stall_does_not_make_it_forget_that_the_mocap_is_wrong():
    flight = hovering(at=HOVER, settle_s=4)
    flight.inject(faults.drift(lambda time_s: (min(time_s, 2) ** 2, 0, 0)))
    assert reaches(flight, "blind_descent", 4)
    flight.vehicle.safety_pilot.take_over(to=HOVER)
    flight.freeze(3)
    since_s = flight.now_s + 0.1
    flight.advance(6)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1)
    assert "mocap wrong" in flight.step.faults
    assert not len(commands_since(flight, since_s))


@EACH
def test_it_offers_to_take_it_again_once_a_lost_mocap_is_back(settings):
    flight = hovering(settings, at=HOVER, settle_s=2)
    flight.vehicle.safety_pilot.take_over(to=(1, 0, 2.5))
    flight.inject(faults.silence(), 6)
    flight.advance(4)
    assert is_withheld(flight)
    flight.vehicle.safety_pilot.take_over(to=(1, 0, 2.5))
    flight.advance(3)
    assert is_taken(flight)


def test_a_vehicle_that_was_landed_unseen_stays_down():
    flight = hovering(at=(0, 0, 1), settle_s=2)
    flight.vehicle.safety_pilot.take_over(to=(0, 0, -0.3))
    flight.inject(faults.silence(), 5)
    flight.advance(4.5)
    since_s = flight.now_s
    flight.vehicle.safety_pilot.hand_back()
    assert reaches(flight, "idle", 3)
    flight.advance(1)
    assert commands_since(flight, since_s)[:, 1].max() == 0


def test_it_does_not_take_a_vehicle_outside_the_arena():
    flight = hovering({"arena": {"min": [-2, -2, 0], "max": [2, 2, 3]}}, at=(1, 0, 1.5))
    flight.vehicle.safety_pilot.take_over(to=(3, 0, 1.5))
    flight.advance(4)
    assert said(flight, "do not hand", "outside the arena")
    assert is_withheld(flight)


def test_a_vehicle_that_the_pilot_has_put_on_a_table_stays_there():
    flight = hovering(at=HOVER, table_height=0.75)
    flight.vehicle.safety_pilot.take_over(to=(0, 0, 0.4))
    flight.advance(5)
    since_s = flight.now_s
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert flight.position[2] == pytest.approx(0.81, abs=0.02)
    assert commands_since(flight, since_s)[:, 1].max() == 0


@pytest.mark.parametrize("autopilot", ["rosflight", "px4"])
@pytest.mark.parametrize("handed_back_s", [0.9, 1.3])
def test_a_node_that_starts_on_a_frozen_pose_does_not_take_the_vehicle(autopilot, handed_back_s):
    flight = hovering({"autopilot.type": autopilot}, at=(0, 0, 1.5))
    flight.vehicle.safety_pilot.take_over(to=(0, 0, 1.5))
    flight.inject(faults.frozen())
    flight.restart_controller(1.0)
    restarted_s = flight.now_s + 0.1
    flight.advance(handed_back_s)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1.5)
    assert flight.step.mode.value not in ("holding", "flying")
    assert flight.commands[-1, 0] < restarted_s


def test_a_gentle_take_off_by_hand_on_a_frozen_pose_is_not_handed_back_to_idle():
    flight = standing()
    x, y, _ = flight.position
    flight.inject(faults.frozen())
    for height_m in np.linspace(0.06, 0.7, 100):
        flight.vehicle.safety_pilot.take_over(to=(x, y, height_m))
        flight.advance(0.05)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(0.6)
    assert flight.step.mode.value == "waiting"
    assert flight.position[2] > 0.3


def on_a_constant_pose(authority):
    """A driver repeats the pose on the floor, the stick is up, and the first status comes late."""
    controller = Controller(config_from({}))
    for now_s in np.arange(0.0, 2.0, 0.05).tolist():
        controller.on_odometry(MocapSample(now_s, (1.0, 2.0, 0.06), (1.0, 0.0, 0.0, 0.0)), now_s)
        controller.on_throttle_stick(1.0, now_s)
        if now_s > 0.5:
            controller.on_status(authority, now_s)
        step = controller.step(now_s)
    return step, [line.message for line in controller.take_log()]


def test_a_raised_stick_that_does_not_drive_the_motors_hides_no_take_off():
    step, _ = on_a_constant_pose(Authority(armed=True, offboard=True))
    assert step.mode.value == "idle"


def test_it_says_why_it_waits_on_a_pose_that_could_hide_a_take_off():
    step, log = on_a_constant_pose(Authority(armed=True))
    assert step.mode.value == "waiting"
    assert "cannot take over" in step.faults
    assert any("the pose does not change" in line for line in log)


@pytest.mark.parametrize("hover_throttle", [0.35, 0.72])
def test_it_finds_the_thrust_of_a_vehicle_that_it_is_handed_with_no_imu(hover_throttle):
    flight = standing({"autopilot.type": "px4", "simulator.hover_throttle": hover_throttle})
    flight.inject_imu(faults.silence())
    flight.vehicle.safety_pilot.take_over(to=(-2, 0, 1.5))
    flight.advance(6)
    flight.vehicle.safety_pilot.hand_back()
    since_s = flight.now_s
    flight.advance(5)
    assert flight.step.mode.value == "holding"
    assert np.abs(flight.path.since(since_s).positions[:, 2] - 1.5).max() < 1


def test_a_pose_that_froze_just_before_a_pause_is_not_believed_after_it():
    flight = hovering(at=HOVER, settle_s=2)
    flight.inject(faults.frozen(), 3.5)
    flight.advance(0.3)
    flight.vehicle.safety_pilot.take_over(to=(2, 0, 1))
    flight.freeze(2)
    flight.advance(3.6)
    assert np.linalg.norm(flight.step.position - flight.position) < 0.1


@pytest.mark.parametrize(("seed", "imu_lost_s"), [(0, 0.0), (1, 0.3), (2, 0.8), (3, 1.2)])
def test_a_take_off_that_no_sensor_would_show_is_given_up(seed, imu_lost_s):
    flight = standing(seed=seed)
    flight.inject(faults.frozen())
    flight.inject_imu(faults.silence(), after_s=imu_lost_s)
    assert flight.controller.orders.takeoff(flight.now_s).accepted
    flight.advance(6)
    assert said(flight, "a lift-off would go unseen")
    assert flight.path.positions[:, 2].max() < 0.1


def test_a_hover_that_was_taken_for_a_table_is_known_as_soon_as_the_stick_is_heard():
    flight = hovering(at=HOVER, settle_s=2)
    flight.vehicle.safety_pilot.take_over(to=HOVER)
    flight.advance(5)
    flight.absent.add("rc_raw")
    flight.restart_controller(0.5)
    flight.advance(2.5)
    flight.absent.discard("rc_raw")
    flight.advance(0.3)
    assert flight.step.airborne


def test_a_source_with_no_noise_takes_off_twice_with_no_imu():
    flight = standing(NO_NOISE)
    flight.inject_imu(faults.silence())
    for _ in range(2):
        took_off(flight).controller.orders.land(flight.now_s)
        assert landed_softly(flight)
        flight.advance(2)
