"""A test that injects a fault proves nothing unless the fault arrives."""

import math

import numpy as np
import pytest

from mav_nmpc.common.signals import Command, ImuSample, MocapSample
from mav_nmpc.config import config_from
from mav_nmpc.sim.lockstep import Lockstep, start_flight
from mav_nmpc.sim.vehicle import faults
from mav_nmpc.sim.vehicle.snag import Snag

LEVEL = (1.0, 0.0, 0.0, 0.0)
SAMPLES = [MocapSample(n / 100, (n, 0.0, 1.0), LEVEL, (1.0, 0.0, 0.0)) for n in range(10)]


def through(fault):
    return [result for sample in SAMPLES for result in fault(sample, sample.stamp_s)]


@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        (faults.frozen(), {"position": (0, 0, 1)}),
        (faults.stamps(lambda stamp_s: 0.0), {"stamp_s": 0}),
        (faults.scaled(1000), {"position": (9000, 0, 1000), "velocity": (1000, 0, 0)}),
        (faults.position_jump((0, 2, 0)), {"position": (9, 2, 1)}),
        (
            faults.transformed(np.diag([2, 1, 1]), about=(1, 0, 0), attitudes_too=False),
            {"position": (17, 0, 1), "velocity": (2, 0, 0)},
        ),
        (  # A turned world leaves the velocity in the body as it was.
            faults.transformed([[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
            {
                "position": (0, 9, 1),
                "orientation": pytest.approx((0.5**0.5, 0, 0, 0.5**0.5)),
                "velocity": pytest.approx((1, 0, 0)),
            },
        ),
        (faults.transformed(np.diag([1, -1, 1]), about=(0, 1, 0)), {"position": (9, 2, 1)}),
        (
            faults.drift(lambda since_s: (0, 2 * since_s, 0)),
            {"position": pytest.approx((9, 0.18, 1)), "velocity": pytest.approx((1, 2, 0))},
        ),
        (
            faults.attitude_drift((2, 0, 0)),
            {"orientation": pytest.approx((math.cos(0.09), math.sin(0.09), 0, 0))},
        ),
        (
            faults.other_body(lambda now_s: (0, now_s, 2), heading=math.pi / 2),
            {
                "position": pytest.approx((0, 0.09, 2), abs=0.002),
                "orientation": pytest.approx((0.5**0.5, 0, 0, 0.5**0.5), abs=0.005),
                "velocity": pytest.approx((1, 0, 0), abs=0.01),
            },
        ),
        (faults.attitude_jump((0, 0, math.pi)), {"orientation": pytest.approx((0, 0, 0, 1))}),
        (
            faults.hidden_body(),
            {"position": (0, 0, 0), "velocity": (0, 0, 0), "orientation": (0,) * 4},
        ),
    ],
)
def test_a_fault_changes_what_it_says_and_no_more(fault, changes):
    assert through(fault)[-1] == SAMPLES[-1]._replace(**changes)


def test_bursts_and_latency_lose_nothing_and_keep_the_order():
    bunched = through(faults.bursts(5))
    assert [sample.position for sample in bunched] == [sample.position for sample in SAMPLES]
    assert np.diff([sample.stamp_s for sample in bunched[:5]]) == pytest.approx(25e-6)
    assert through(faults.latency(0.03)) == SAMPLES[:7]


def test_a_shaken_imu_clips():
    shake, rest = faults.shake(clip=30), ImuSample((0, 0, 9.81), (0, 0, 0))
    lifts = [shake(rest, n / 400)[0].specific_force_body[2] for n in range(400)]
    assert max(lifts) == 30
    assert min(lifts) < -20


def test_a_fault_lasts_as_long_as_asked():
    flight, heard = start_flight(config_from({}), start=(0, 0, 1)), []
    flight.controller.on_odometry = lambda sample, now_s: heard.append(sample)
    flight.inject(faults.not_a_number("velocity"), 0.1)
    flight.advance(0.2)
    assert [math.isnan(sample.velocity[0]) for sample in heard] == [True] * 10 + [False] * 10


def test_a_fault_may_begin_later():
    flight, heard = start_flight(config_from({}), start=(0, 0, 1)), []
    flight.controller.on_odometry = lambda sample, now_s: heard.append(sample)
    flight.inject(faults.not_a_number("velocity"), 0.05, after_s=0.1)
    flight.advance(0.2)
    spoilt_s = [sample.stamp_s for sample in heard if math.isnan(sample.velocity[0])]
    assert spoilt_s == pytest.approx(np.arange(10, 16) / 100)


def test_an_imu_error_leaves_the_firmwares_attitude_alone():
    sample = ImuSample((1, 2, 3), (4, 5, 6), LEVEL)
    assert faults.imu_error(force=np.negative)(sample, 0) == [((-1, -2, -3), (4, 5, 6), LEVEL)]
    assert faults.imu_error(rate=np.flip)(sample, 0) == [((1, 2, 3), (6, 5, 4), LEVEL)]


def test_a_stall_skips_steps_and_a_restart_skips_commands():
    flight = start_flight(config_from({}), start=(0, 0, 1))
    flight.stall(0.15)
    flight.advance(0.5)
    assert np.diff([step.time_s for step in flight.steps]).max() == pytest.approx(0.2)
    assert np.diff(flight.commands[:, 0]).max() == pytest.approx(0.02)
    before = flight.controller
    flight.restart_controller(down_s=0.3)
    flight.advance(3.0)
    assert flight.controller is not before
    assert flight.step.time_s == pytest.approx(2.7)
    assert np.diff(flight.commands[:, 0]).max() >= 0.3


def test_the_link_delays_and_loses_plans():
    config = config_from({"fleet.enabled": True, "simulator.link": {"delay": 0.1, "loss": 0.3}})
    lockstep, ages_s = Lockstep(config), []
    first, _ = (lockstep.add_vehicle(name, (x, 0, 1)) for name, x in (("a", 0), ("b", 2)))
    first.controller.on_peer_plan = lambda plan, now_s, age_s: (
        plan.vehicle == "b" and ages_s.append(age_s)
    )
    lockstep.advance(5.1)
    assert 55 < len(ages_s) < 85
    assert ages_s == pytest.approx([0.1] * len(ages_s))
    assert first.least_clearance()[:2] == (pytest.approx(2 - 0.48, abs=0.03), "b")


def test_the_thrust_estimator_learns_nothing_from_a_vehicle_that_hangs_under_a_cut():
    flight = start_flight(config_from({}), start=(0, 0, 1))
    flight.advance(1.0)
    constant, _ = flight.estimator.estimate
    flight.controller.command = lambda now_s: Command(0.9, cut=True)
    flight.vehicle.snag = Snag(flight.vehicle.position, LEVEL)
    flight.advance(2.0)
    assert flight.estimator.estimate[0] == pytest.approx(constant, rel=0.01)
