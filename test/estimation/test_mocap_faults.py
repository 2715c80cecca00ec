import math

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    PILLAR,
    WEST,
    box,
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

from benchmarks import fault_campaign
from mav_nmpc.common.signals import Authority, MocapSample
from mav_nmpc.config import config_from, with_changes
from mav_nmpc.flight.controller import Controller
from mav_nmpc.sim.vehicle import faults


def test_silence_names_the_topic_after_two_seconds_and_sends_no_command():
    controller = Controller(config_from({}), resolve=lambda name: f"/vicon/{name}")
    for tick in range(100, 143):
        controller.step(tick * 0.05)
    waits = [event for event in controller.take_log() if "/vicon/odom" in event.message]
    assert [event.time_s for event in waits] == [pytest.approx(7.0, abs=0.051)]
    assert controller.command(7.2) is None


@pytest.mark.parametrize("rate", [50, 100])
@pytest.mark.parametrize(
    "fault",
    [
        faults.hidden_body(),
        faults.hidden_body((1.0, 0.0, 0.0, 0.0)),
        faults.hidden_body((0.5, 0.5, -0.5, 0.5)),
        faults.not_a_number("orientation"),
        faults.not_a_number("velocity"),
        faults.not_a_number("position"),
        faults.attitude_jump((1.0, 0.0, 3.0)),
    ],
)
def test_twenty_impossible_samples_barely_move_the_command(fault, rate):
    flight = hovering({"simulator.mocap.rate": rate}, at=(0.3, 0, 0.6))
    flight.inject(fault, 20 / rate)
    flight.advance(2)
    assert np.abs(commands_since(flight, 1.0)[:, 2:4]).max() < math.radians(2)
    assert strayed_m(flight, (0.3, 0, 0.6)) < 0.05
    assert flight.fly_to(EAST, 5)


def test_a_sample_that_is_not_finite_is_dropped_with_one_warning():
    flight = hovering()
    flight.inject(faults.not_a_number("velocity"), 0.05)
    flight.advance(0.2)
    assert len(said(flight, "dropped a mocap sample")) == 1


@pytest.mark.parametrize("speed", [1.0, 0.0])
def test_a_frozen_pose_in_flight_is_lost_tracking(speed):
    flight = hovering({"limits.speed": 1.0})
    send_goal(flight, (-2 + 9 * speed, 0, 1))
    flight.advance(2)
    flight.inject(faults.frozen())
    assert flight.run_until(lambda: "tracking lost" in flight.step.faults, 0.2)
    assert reaches(flight, "idle", 8)


def test_a_repeated_pose_on_the_floor_raises_no_alarm():
    flight = standing()
    flight.inject(faults.frozen())
    flight.inject_imu(lambda knock, _: [knock._replace(specific_force_body=(0, 0, 14.0))], 0.3)
    flight.advance(3)
    assert {fault for step in flight.steps for fault in step.faults} <= {"not ready"}
    assert not flight.step.faults


def test_a_pose_that_is_frozen_at_take_off_does_not_send_the_vehicle_skyward():
    flight = standing()
    flight.inject(faults.frozen())
    flight.advance(0.5)
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(12)
    assert flight.path.positions[:, 2].max() < 1.0
    assert flight.step.mode.value == "idle"


@pytest.mark.parametrize("twist", ["none", "body"])
def test_bursts_stamped_on_arrival_give_no_false_speed(twist):
    flight = hovering({"simulator.mocap.twist_frame": twist}, settle_s=0)
    flight.inject(faults.bursts(5))
    flight.advance(4)
    assert max(math.hypot(*step.velocity) for step in flight.steps[20:]) < 0.1
    assert flight.fly_to((6, 0, 1), 6)
    assert not any(step.faults for step in flight.steps)


@pytest.mark.parametrize(
    "clock", [lambda t: 0.0, lambda t: t - 5, lambda t: t + 1e9, lambda t: t / 2]
)
def test_wrong_stamps_do_not_disturb_a_flight(clock):
    flight = hovering({"obstacles.pillar": PILLAR})
    send_goal(flight, EAST)
    flight.advance(1)
    flight.inject(faults.stamps(clock))
    assert flight.run_until(lambda: flight.is_at(EAST), 4)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(
    ("sent", "set_as"), [("world", "body"), ("body", "world"), ("body", "body"), ("world", "world")]
)
def test_a_twist_in_the_wrong_frame_is_named_and_does_no_harm(sent, set_as):
    flight = hovering(
        {"simulator.mocap.twist_frame": sent, "mocap.twist_frame": set_as}, heading=2.8
    )
    assert flight.fly_to((2, 0, 1), 4)
    assert np.abs(flight.path.positions[:, 1]).max() < 0.05
    assert len(said(flight, "mocap.twist_frame")) == (sent != set_as)


@pytest.mark.parametrize("at", [(-2, 0), (0, 0)])
def test_millimetres_keep_it_on_the_floor(at):
    flight = standing(at=at, settle_s=0)
    flight.inject(faults.scaled(1000))
    flight.advance(1)
    for answer in (flight.controller.orders.takeoff(flight.now_s), send_goal(flight, WEST)):
        assert "outside the arena" in answer.message
        assert "millimetres" in answer.message
    flight.advance(3)
    assert flight.commands[:, 1].max() == 0


@pytest.mark.parametrize("imu", [True, False])
@pytest.mark.parametrize("at_x", [-1.2, -0.6])
def test_a_gap_at_full_speed_beside_the_pillar_is_bridged(at_x, imu):
    flight = hovering({"obstacles.pillar": PILLAR}, at=(-6, 0, 1))
    if not imu:
        flight.inject_imu(faults.silence())
    send_goal(flight, (6, 0, 1))
    flight.run_until(lambda: flight.position[0] > at_x, 5)
    assert flight.velocity[0] > 2.5
    flight.inject(faults.silence(), 0.3)
    assert flight.run_until(lambda: flight.is_at((6, 0, 1)), 6)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize("imu_fault", [None, faults.silence(), faults.shake()])
@pytest.mark.parametrize("goal_x", [-2, 20])
def test_a_total_loss_at_two_metres_ends_softly_on_the_floor(goal_x, imu_fault):
    flight = hovering(at=(-2, 0, 2))
    send_goal(flight, (goal_x, 0, 2))
    flight.advance(3)
    lost_at = flight.position
    flight.inject(faults.silence())
    if imu_fault:
        flight.inject_imu(imu_fault)
    assert not reaches(flight, "blind_descent", 0.45)
    assert reaches(flight, "idle", 12)
    flight.advance(1)
    assert flight.vehicle.on_ground
    assert max(touchdown.speed_m_s for touchdown in flight.touchdowns) < 1.2
    assert math.dist(flight.position[:2], lost_at[:2]) < 4.5


CALIBRATED_S = 4.0  # By then the IMU's bias is known as well as after a take-off.


def test_a_blind_descent_from_high_up_is_quick_and_still_ends_softly():
    flight = hovering(at=(0, 0, 8), settle_s=CALIBRATED_S)
    flight.inject(faults.silence())
    assert reaches(flight, "idle", 10)
    assert max(touchdown.speed_m_s for touchdown in flight.touchdowns) < 0.9


def test_a_blind_descent_slows_for_the_platform_that_it_took_off_from():
    flight = took_off(standing(table_height=3.5))
    flight.inject(faults.silence())
    assert reaches(flight, "idle", 6)
    assert flight.position[2] > 3.5
    assert max(touchdown.speed_m_s for touchdown in flight.touchdowns) < 0.9


def test_a_blind_descent_slows_above_a_flat_obstacle_and_ends_on_it():
    flight = hovering({"obstacles.roof": box((-9, -9, 0), (9, 9, 4))}, (0, 0, 9), CALIBRATED_S)
    flight.inject(faults.silence())
    assert flight.run_until(lambda: flight.velocity[2] < -1.3, 3)
    assert flight.run_until(lambda: flight.position[2] < 5.6, 4)
    assert flight.velocity[2] > -1.0
    assert reaches(flight, "idle", 7)
    assert flight.position[2] == pytest.approx(4.06, abs=0.03)


@pytest.mark.parametrize("height_m", np.random.default_rng(0).uniform(1.0, 1.3, 10))
def test_a_quick_blind_descent_that_meets_an_unknown_surface_stays_on_it(height_m):
    """The IMU loses no samples here, since nothing else could tell of that surface."""
    flight = hovering(CLEAN_SENSORS, at=(0, 0, height_m))
    deep = with_changes(flight.controller.config, {"arena.min": [-9, -9, -4]})
    flight.controller.reconfigure(deep, flight.controller_time_s)
    flight.advance(0.5)
    flight.inject(faults.silence())
    assert reaches(flight, "idle", 5)
    assert flight.touchdowns[0].speed_m_s > 1.2
    assert flight.path.since(flight.touchdowns[0].time_s).positions[:, 2].max() < 0.3


def test_when_mocap_returns_the_descent_stops():
    flight = hovering(at=(0, 0, 2))
    flight.inject(faults.hidden_body((1.0, 0.0, 0.0, 0.0)), 1.2)
    assert reaches(flight, "blind_descent", 1)
    assert not send_goal(flight, WEST).accepted
    assert reaches(flight, "holding", 1.5)
    assert flight.fly_to(EAST, 6)


@pytest.mark.parametrize("per_sample", [4, 1000])
def test_the_backlog_of_a_stalled_link_is_not_taken_for_motion(per_sample):
    flight = hovering(at=(0, 0, 3))
    send_goal(flight, (30, 0, 3))
    flight.advance(2)
    held, until_s = [], flight.now_s + 1.6

    def stall_then_drain(sample, now_s):
        held.append(sample)
        return [held.pop(0) for _ in held[:per_sample]] if now_s > until_s else []

    flight.inject(stall_then_drain)
    flight.advance(5)
    for step, position in zip(flight.steps, flight.path.positions[::5], strict=True):
        assert math.dist(step.position, position) < 0.4
    assert flight.step.mode.value == "holding"


def test_a_lasting_jump_in_position_is_taken_back_without_a_false_speed():
    flight = hovering()
    flight.inject(faults.position_jump((0.0, 0.8, 0.0)))
    flight.advance(5)
    assert len(said(flight, "mocap moved")) == 1
    np.testing.assert_allclose(flight.position, (-2, -0.8, 1), atol=0.03)
    true_speed = np.linalg.norm(flight.path.velocities, axis=1).max()
    assert max(math.hypot(*step.velocity) for step in flight.steps) < true_speed + 0.1 < 1.5


def test_markers_mistaken_for_good_do_not_turn_the_control_round():
    flight = hovering()
    flight.inject(faults.attitude_jump((0.0, 0.0, math.pi)))
    flight.advance(1)
    assert flight.fly_to(EAST, 5)
    assert "mocap attitude" in flight.step.faults


@pytest.mark.parametrize("seed", [0, 1, 2, 58, 244, 378, 969])
def test_random_vehicles_with_mixed_faults(seed):
    assert fault_campaign.judge(seed).problems == []


def test_poses_are_used_only_while_odometry_is_silent():
    controller, level = Controller(config_from({})), (1.0, 0.0, 0.0, 0.0)
    seen_x = []
    for tick in range(200):
        now_s = tick / 100
        if tick < 100:
            controller.on_odometry(
                MocapSample(now_s, (1.0, 0.0, 0.1), level, (0.0, 0.0, 0.0)), now_s
            )
        controller.on_pose(MocapSample(now_s, (1.01, 0.0, 0.1), level), now_s)
        if tick % 5 == 4:
            seen_x.append(controller.step(now_s).position[0])
    assert (seen_x[19], seen_x[-1]) == pytest.approx((1.0, 1.01), abs=0.001)


def test_mistaken_markers_keep_it_on_the_floor_until_they_are_matched_again():
    flight = hovering()
    flight.inject(faults.attitude_jump((0, 0, math.pi)), 8)
    flight.advance(1)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    flight.advance(1)
    assert "attitude has jumped" in flight.controller.orders.takeoff(flight.now_s).message
    assert flight.run_until(lambda: not flight.step.faults, 4)
    took_off(flight)


def test_an_attitude_that_jumps_for_good_while_the_throttle_ramps_up_calls_the_take_off_off():
    flight = standing()
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(0.3)
    flight.inject(faults.attitude_jump((0, 0, math.pi)))
    flight.advance(4)
    assert flight.path.positions[:, 2].max() < 0.07
    assert said(flight, "attitude has jumped, before lift-off")


@pytest.mark.parametrize(
    ("fault", "duration_s"),
    [(faults.attitude_jump((0, 0, math.pi)), 0.3), (faults.position_jump((0, 0, 0.02)), 0.1)],
)
def test_a_jump_while_the_throttle_ramps_up_does_not_upset_the_take_off(fault, duration_s):
    flight = standing()
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(0.3)
    flight.inject(fault, duration_s)
    flight.advance(7)
    assert flight.position == pytest.approx((-2, 0, 1.06), abs=0.05)


def test_a_pilot_who_takes_off_with_a_frozen_pose_is_not_dropped_on_hand_back():
    flight = standing()
    flight.inject(faults.frozen())
    flight.vehicle.safety_pilot.take_over(to=(-2, 0, 1.5))
    flight.advance(5)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert flight.position[2] > 1.4


def test_a_pose_that_freezes_in_the_last_part_of_a_landing_is_lost_tracking():
    flight = hovering({"vehicle.radius": 0.6}, at=(0, 0, 1.3))
    flight.controller.orders.land(flight.now_s)
    assert flight.run_until(lambda: flight.position[2] < 0.6, 8)
    flight.inject(faults.frozen())
    assert reaches(flight, "idle", 4)
    assert flight.touchdowns[0].speed_m_s < 0.8


@pytest.mark.parametrize("after_s", [0.0, 0.1, 0.3])
def test_mocap_that_returns_just_after_a_blind_touchdown_does_not_lift_it_again(after_s):
    flight, silent = hovering(), [True]
    flight.inject(lambda sample, _: [] if silent else [sample])
    assert flight.run_until(lambda: flight.vehicle.on_ground, 8)
    down_s = flight.now_s
    flight.advance(after_s)
    silent.clear()
    assert reaches(flight, "idle", 5)
    flight.advance(1)
    assert flight.path.since(down_s).positions[:, 2].max() < 0.08


@pytest.mark.parametrize(
    "below",
    [
        {"type": "sphere", "center": [0.25, 0, 0.5], "radius": 0.5},
        {"type": "cylinder", "center": [0.12, 0, 0.5], "radius": 0.03, "height": 1},
        box((0.1, -0.5, 0), (1.1, 0.5, 1)),
    ],
    ids=["ball", "pole", "edge"],
)
def test_a_blind_descent_keeps_off_what_it_cannot_stand_on(below):
    flight = hovering({"obstacles.it": below, **CLEAN_SENSORS}, at=(0, 0, 1.8), settle_s=3)
    flight.inject(faults.silence())
    flight.advance(4)
    assert not flight.contacts


def idle_controller():
    controller = Controller(config_from({}))
    sense_rest(controller, 0.0)
    assert controller.step(0.0).mode.value == "idle"
    return controller


def sense_rest(controller, now_s, seen=True):
    controller.on_status(Authority(armed=True), now_s)
    if seen:
        controller.on_pose(MocapSample(now_s, (0.0, 0.0, 0.06), (1.0, 0.0, 0.0, 0.0)), now_s)


@pytest.mark.parametrize("samples_first", [True, False])
def test_a_late_control_step_is_no_loss_of_mocap(samples_first):
    """Across a pause of the simulator, a goal can be dated after samples that are behind it."""
    controller = idle_controller()
    for tick in range(1, 61) if samples_first else ():
        sense_rest(controller, tick * 0.01)
    assert controller.orders.set_goal((0, 0, 1), 0.6).accepted
    sense_rest(controller, 0.61)
    assert controller.step(0.61).mode.value == "taking_off"


def test_mocap_lost_during_a_late_step_calls_the_take_off_off_and_refuses_the_next():
    controller = idle_controller()
    controller.orders.takeoff(0.6)
    sense_rest(controller, 0.6, seen=False)
    assert controller.step(0.6).mode.value == "idle"
    assert controller.command(0.6).throttle == 0
    assert "mocap is lost" in controller.orders.takeoff(0.6).message


def test_a_payload_that_is_lost_in_a_blind_descent_is_not_taken_for_the_floor():
    flight = hovering(at=(0, 0, 1.5), settle_s=CALIBRATED_S)
    flight.inject(faults.silence())
    flight.advance(1.4)
    flight.vehicle.payload = -0.25
    assert reaches(flight, "idle", 8)
    assert max(touch.speed_m_s for touch in flight.touchdowns) < 1.0


def test_the_noise_of_a_slow_imu_is_not_taken_for_the_floor():
    noisy = {"simulator.imu": {"acceleration_noise": 2, "rate": 50}}
    flight = hovering(noisy, at=(0, 0, 1.5), settle_s=3)
    flight.inject(faults.silence())
    assert flight.run_until(lambda: flight.touchdowns, 8)
    assert flight.touchdowns[0].speed_m_s < 1.5
