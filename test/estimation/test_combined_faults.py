"""A wrong sensor meets a second trouble, or picks the worst moment."""

import numpy as np
import pytest
from support.flights import RAISED_STICK, hovering, said, standing

from benchmarks.fault_campaign import false_alarms
from mav_nmpc.sim.vehicle import faults

UP, AHEAD, LEFT = np.eye(3)[[2, 0, 1]]
WRONG_IMUS = {
    "reads high": faults.imu_error(lambda f: f + 2 * UP),
    "reads low": faults.imu_error(lambda f: f - 2 * UP),
    "reads forward": faults.imu_error(lambda f: f + 1.5 * AHEAD),
    "half scale": faults.imu_error(lambda f: f / 2),
    "in g": faults.imu_error(lambda f: f / 9.81),
}
EACH_WRONG_IMU = pytest.mark.parametrize("wrong", WRONG_IMUS.values(), ids=list(WRONG_IMUS))


def accelerating(by):
    return faults.drift(lambda t: 1.5 * by * t**2 / 2)


def aloft():
    return hovering(RAISED_STICK, at=(0, 0, 2), settle_s=5)


def ends_on_the_floor(flight, fault, below_m=2.7, within_m=1.0):
    since_s = flight.now_s
    assert flight.run_until(lambda: fault in flight.step.faults and not flight.step.airborne, 40)
    flight.advance(0.5)
    positions = flight.path.since(since_s).positions
    assert flight.vehicle.on_ground
    assert positions[:, 2].max() < below_m
    assert np.linalg.norm(positions[:, :2], axis=1).max() < within_m
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.5


@EACH_WRONG_IMU
@pytest.mark.parametrize("after_s", [0.0, 0.3])
def test_an_imu_that_goes_wrong_at_lift_off_does_not_win_with_its_own_thrust_constant(
    wrong, after_s
):
    flight = standing(RAISED_STICK, at=(0, 0), settle_s=3)
    flight.controller.orders.takeoff(flight.now_s)
    assert flight.run_until(lambda: flight.step.airborne, 5)
    flight.inject_imu(wrong, after_s=after_s)
    ends_on_the_floor(flight, "IMU wrong")


def test_an_imu_that_goes_wrong_in_the_spin_up_is_not_taken_for_a_fall():
    flight = standing(RAISED_STICK, at=(0, 0), settle_s=3)
    flight.controller.orders.takeoff(flight.now_s)
    flight.inject_imu(WRONG_IMUS["in g"], after_s=0.6)
    flight.advance(6)
    assert flight.path.positions[:, 2].max() < 0.07


@pytest.mark.parametrize("wrong", ["reads high", "reads low", "half scale", "in g"])
def test_an_imu_that_goes_wrong_just_after_a_start_in_the_air(wrong):
    flight = aloft()
    flight.restart_controller(0.05)
    flight.inject_imu(WRONG_IMUS[wrong], after_s=1.0)
    ends_on_the_floor(flight, "IMU wrong", below_m=2.9, within_m=2.0)


def test_a_sideways_bias_just_after_a_start_in_the_air_is_learnt_as_the_mounting():
    flight = aloft()
    flight.restart_controller(0.05)
    flight.inject_imu(WRONG_IMUS["reads forward"], after_s=1.0)
    flight.advance(8)
    assert np.abs(flight.path.positions[:, :2]).max() < 0.5


def test_a_drift_just_after_a_start_in_the_air_is_not_learnt_as_a_bias():
    flight = aloft()
    flight.restart_controller(0.05)
    flight.inject(accelerating(-UP), after_s=0.3)
    ends_on_the_floor(flight, "mocap wrong", below_m=4.0)


@EACH_WRONG_IMU
def test_an_imu_that_goes_wrong_under_the_pilot_is_not_flown_on_after_the_hand_back(wrong):
    flight = aloft()
    flight.vehicle.safety_pilot.take_over(to=(0.5, 0, 2))
    flight.advance(1)
    flight.inject_imu(wrong)
    flight.advance(2.5)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(0.2)
    if "cannot take over" in flight.step.faults:  # Under the pilot, nothing tells which is wrong.
        flight.advance(2)
        assert np.linalg.norm(flight.position - (0.5, 0, 2)) < 1
    else:
        ends_on_the_floor(flight, "IMU wrong", below_m=2.9, within_m=2.0)


@EACH_WRONG_IMU
def test_a_push_across_the_disagreement_does_not_sway_the_vote(wrong):
    flight = aloft()
    flight.inject_imu(wrong)
    flight.vehicle.side_force = tuple(2 * LEFT)
    ends_on_the_floor(flight, "IMU wrong")


def test_a_jump_that_was_followed_long_ago_does_not_cost_the_mocap_its_vote():
    flight = aloft()
    flight.inject(faults.position_jump((0.3, 0, 0)))
    flight.advance(10)
    flight.inject_imu(WRONG_IMUS["reads low"])
    ends_on_the_floor(flight, "IMU wrong")


def test_a_wrong_imu_does_not_keep_a_sound_mocap_out_after_a_gap():
    flight = aloft()
    flight.inject(faults.silence(), 0.3)
    flight.inject_imu(WRONG_IMUS["reads low"])
    ends_on_the_floor(flight, "IMU wrong", below_m=2.9)


def test_a_push_some_seconds_before_a_lie_does_not_make_the_lie_look_right():
    flight = aloft()
    flight.vehicle.side_force = tuple(1.5 * UP)
    flight.inject(accelerating(-UP), after_s=3.0)
    ends_on_the_floor(flight, "mocap wrong", below_m=2.9)


def test_a_mocap_that_has_won_the_vote_is_dropped_when_it_sinks_through_the_floor():
    """The lost payload and the drift cancel exactly, which looks just like a bias of the IMU."""
    flight = aloft()
    flight.vehicle.payload = -0.133
    flight.inject(accelerating(-UP))
    assert flight.run_until(lambda: "IMU wrong" in flight.step.faults, 2)
    assert flight.run_until(lambda: "mocap wrong" in flight.step.faults, 8)
    assert flight.run_until(lambda: flight.velocity[2] < 0, 3)


@pytest.mark.parametrize("way", [AHEAD, UP, -UP])
def test_a_lie_is_found_through_the_vibration_of_a_rough_frame(way):
    flight = aloft()
    flight.inject_imu(faults.shake(10.0))
    flight.advance(3)
    flight.inject(accelerating(way))
    ends_on_the_floor(flight, "mocap wrong", below_m=3.1, within_m=3.2)


def test_vibration_that_could_hide_a_lie_is_reported():
    flight = aloft()
    flight.inject_imu(faults.shake())
    flight.advance(8)
    assert said(flight, "a lying mocap may go unseen")
    assert not false_alarms(flight)


def test_an_imu_that_freezes_is_left_out():
    flight, first = aloft(), []

    def frozen(sample, _):
        first[:] = first or [sample]
        return first[:]

    flight.inject_imu(frozen)
    assert flight.fly_to((3, 0, 1.5))
    assert said(flight, "IMU sample that is frozen")


def test_imu_samples_that_arrive_in_batches_still_show_a_lie():
    flight, held = hovering(at=(0, 0, 2), settle_s=0), []

    def in_batches(sample, _):
        held.append(sample)
        return [held.pop(0) for _ in range(len(held))] if len(held) == 8 else []

    flight.inject_imu(in_batches)
    flight.advance(5)
    assert not flight.step.faults
    flight.inject(accelerating(-UP))
    ends_on_the_floor(flight, "mocap wrong")


def test_a_payload_that_drops_off_in_a_landing_is_not_taken_for_the_touchdown():
    flight = aloft()
    flight.vehicle.payload = 0.8
    flight.advance(8)
    flight.controller.orders.land(flight.now_s)
    flight.advance(0.7)
    flight.vehicle.payload = 0.0
    assert flight.run_until(lambda: not flight.step.airborne, 15)
    assert flight.position[2] < 0.1


def test_the_stick_tells_a_still_hover_from_standing_at_a_restart():
    flight = aloft()
    flight.restart_controller(down_s=4)
    flight.advance(10)
    assert flight.step.mode.value == "holding"
    assert not said(flight, "is falling")


def test_a_hover_that_was_taken_for_standing_at_a_restart_is_not_remembered_as_ground():
    flight = aloft()
    flight.absent.add("rc_raw")
    flight.restart_controller(down_s=4)
    flight.advance(10)
    assert said(flight, "is falling")
    flight.vehicle.safety_pilot.take_over()
    flight.advance(2)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert said(flight, "overridden -> holding")


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_imu_does_not_fake_a_lift_off(seed):
    flight = standing({"simulator.imu.acceleration_noise": 3.0}, settle_s=2, seed=seed)
    flight.controller.orders.takeoff(flight.now_s)
    assert flight.run_until(lambda: flight.step.airborne, 5)
    assert flight.velocity[2] > 0.02


@pytest.mark.parametrize("bias_m_s2", [-0.7, -1.0, -1.5, -4.0])
@pytest.mark.parametrize("after_s", [0.05, 1.0])
def test_an_imu_that_reads_low_from_the_lift_off_does_not_fly_the_vehicle_away(bias_m_s2, after_s):
    flight = standing(at=(0, 0), settle_s=3, seed=1)
    flight.controller.orders.takeoff(flight.now_s)
    assert flight.run_until(lambda: not flight.vehicle.on_ground, 5)
    flight.advance(after_s)
    flight.inject_imu(faults.imu_error(lambda force: np.add(force, (0, 0, bias_m_s2))))
    assert flight.run_until(lambda: flight.touchdowns and not flight.step.airborne, 20)
    assert flight.path.positions[:, 2].max() < 2.2
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.5
