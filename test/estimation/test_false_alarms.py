"""Sound sensors, in the ways that real ones are awkward. None of it may bring the vehicle down."""

import itertools
import math

import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    PILLAR,
    RAISED_STICK,
    WEST,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    took_off,
)

from benchmarks.fault_campaign import false_alarms
from mav_nmpc.common.signals import Authority, ImuSample, MocapSample
from mav_nmpc.config import config_from
from mav_nmpc.flight.controller import Controller
from mav_nmpc.sim.vehicle import faults


def flew_on(flight):
    modes = {step.mode.value for step in flight.steps}
    return not false_alarms(flight) and not modes & {"blind_descent", "landing"}


@pytest.mark.parametrize("seed", range(4))
def test_sensors_half_again_as_bad_as_real_ones_are_flown_on(seed):
    flight = standing({"simulator.sensor_errors": 1.5, "obstacles.pillar": PILLAR}, seed=seed)
    for goal in (EAST, WEST, EAST):
        assert flight.fly_to(goal, 12)
    assert flew_on(flight)


def test_a_hover_on_the_noisy_accelerometer_and_coarse_positions_of_px4s_simulator():
    flight = hovering({"simulator.imu": {"acceleration_noise": 1.7, "rate": 250}}, settle_s=0)
    steps_m = (0.011, 0.0075, 0.001)
    flight.inject(
        lambda sample, _: [
            sample._replace(position=tuple(np.round(np.divide(sample.position, steps_m)) * steps_m))
        ]
    )
    flight.advance(120)
    assert not any(step.faults for step in flight.steps)
    assert flight.is_at(WEST)


@pytest.mark.parametrize("seed", range(3))
def test_a_dropout_is_forgotten_by_the_time_that_the_pilot_lands_and_stays_armed(seed):
    flight = took_off(standing(seed=seed))
    flight.inject(faults.silence(), 1.0)
    flight.advance(4)
    flight.vehicle.safety_pilot.take_over(to=(-2, 0, -0.2))
    assert flight.run_until(lambda: flight.vehicle.on_ground, 8)
    flight.advance(4)
    flight.vehicle.safety_pilot.hand_back()
    assert reaches(flight, "idle", 1)
    assert flight.fly_to(EAST)
    assert not false_alarms(flight)


@pytest.mark.parametrize("hidden_s", [0.4, 2.0])
def test_no_lag_is_learnt_from_being_carried_with_the_markers_hidden(hidden_s):
    controller, random = Controller(config_from({})), np.random.default_rng(0)
    for tick in range(1000):
        now_s = tick / 100
        share = min(max((now_s - 3) / hidden_s, 0.0), 1.0)
        angle = math.tau * share
        x_m = 1.4 * (share - math.sin(angle) / math.tau)
        force = random.normal((1.4 * math.tau / hidden_s**2 * math.sin(angle), 0, 9.81), 0.1)
        controller.on_status(Authority(), now_s)
        controller.on_imu_rows(
            [ImuSample(tuple(force), tuple(random.normal(0, 0.01, 3))).row(now_s)]
        )
        if not 0 < share < 1:
            position = tuple(random.normal((x_m, 0, 0.06), 0.0005))
            controller.on_pose(MocapSample(now_s, position, (1.0, 0.0, 0.0, 0.0)), now_s)
        if tick % 5 == 0:
            step = controller.step(now_s)
            assert controller.observe(now_s).estimate.sensors.mocap_lag_s == 0
    assert (step.position[0], step.faults) == (pytest.approx(1.4, abs=0.01), ())
    assert not [line for line in controller.take_log() if "model.delay" in line.message]


@pytest.mark.parametrize("from_s", [0.0, 0.5, 1.6, 2.2, 3.5])
def test_poses_that_begin_to_arrive_late_with_true_stamps(from_s):
    flight = hovering(at=(-4, 0, 1.5), settle_s=0)
    flight.inject(faults.latency(0.08), after_s=from_s)
    flight.advance(1)
    for goal in ((4, 0, 1.5), (-4, 2, 1)):
        assert flight.fly_to(goal, 10)
    assert flew_on(flight)


@pytest.mark.parametrize("period_s", [0.12, 0.25])
def test_an_overloaded_computer_flies_on_and_says_so(period_s):
    """Both sensors' samples are handled in bunches, and the control steps in between are missed."""
    flight = hovering(at=(-3, 0, 1.5), settle_s=2)
    is_busy = [False]

    def held_up():
        held = []

        def fault(sample, _):
            held.append(sample)
            return [] if is_busy[0] else [held.pop(0) for _ in range(len(held))]

        return fault

    flight.inject(held_up())
    flight.inject_imu(held_up())
    goals = itertools.cycle([(3, 0, 1.5), (-3, 0, 1.5)])
    for count in range(round(12 / period_s)):
        if count % round(4 / period_s) == 0:
            send_goal(flight, next(goals))
        is_busy[0] = True
        flight.stall(period_s - 0.05)
        flight.advance(period_s - 0.06)
        is_busy[0] = False
        flight.advance(0.06)
    assert flight.fly_to((0, 0, 1), 8)
    assert flew_on(flight)
    assert said(flight, "overloaded")


def test_a_bias_step_after_a_short_gap_as_when_px4_changes_its_imu():
    flight = hovering(settle_s=10)
    flight.inject_imu(faults.silence(), 0.1)
    flight.inject_imu(faults.imu_error(lambda force: np.add(force, (0.15, -0.15, 0.2))))
    flight.advance(15)
    assert flew_on(flight)


@pytest.mark.parametrize("bias_m_s2", [-0.35, 0.35])
def test_a_vertical_bias_that_comes_with_the_flight(bias_m_s2):
    """Vibration gives a real accelerometer one, just as the vehicle speeds up."""
    for seed in range(3):
        flight = standing(settle_s=3, seed=seed)

        def biased(force, vehicle=flight.vehicle):
            return np.add(force, (0, 0, bias_m_s2 * (not vehicle.on_ground)))

        flight.inject_imu(faults.imu_error(biased))
        took_off(flight).advance(4)
        assert flew_on(flight)


def test_a_source_that_creeps_by_a_centimetre_a_second_may_take_off_at_any_time():
    flight = standing()
    flight.inject(faults.drift(lambda t: (0.01 * t, 0, 0)))
    for _ in range(50):
        flight.advance(0.2)
        assert not flight.controller.observe(flight.now_s).estimate.sensors.health.cause


@pytest.mark.parametrize("seed", range(2))
def test_an_imu_that_falls_behind_just_before_a_step_of_the_thrust(seed):
    flight = hovering({**CLEAN_SENSORS, **RAISED_STICK}, at=(0, 0, 1), seed=seed)
    assert flight.fly_to((0, 0, 3))
    flight.inject_imu(faults.latency(0.13))
    flight.advance(1)
    flight.steps.clear()
    assert flight.fly_to((0, 0, 1))
    assert not false_alarms(flight)
    assert max(abs(step.disturbance[2]) for step in flight.steps) < 1.5
