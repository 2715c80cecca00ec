"""`control.rate`: more plans in a second, with the same thresholds in seconds."""

import numpy as np
import pytest
from support.flights import EAST, PILLAR, WEST, hovering, landed_softly, reaches, standing, took_off

from mav_nmpc.config import ConfigError, config_from
from mav_nmpc.sim.lockstep import Lockstep

FAST = {"control.rate": 100}


@pytest.mark.parametrize("rate", [30, 100])
def test_it_takes_off_plans_at_that_rate_and_lands(rate):
    flight = took_off(standing({"control.rate": rate, "obstacles.pillar": PILLAR}))
    start_s, count = flight.now_s, len(flight.steps)
    assert flight.fly_to(EAST, 6)
    plans = {id(step.plan) for step in flight.steps[count:]}
    assert len(plans) == pytest.approx(rate * (flight.now_s - start_s), abs=2)
    assert flight.least_clearance().distance_m > 0.06
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert not any(step.faults for step in flight.steps)


def test_the_steps_in_between_go_by_the_newest_mocap():
    flight = hovering(FAST)
    assert flight.fly_to(EAST, 6)
    times_s, positions = zip(*((s.time_s, s.position) for s in flight.steps[100:]), strict=True)
    path = flight.path
    true_x = np.interp(times_s, path.times_s, path.positions[:, 0])
    assert np.abs(np.array(positions)[:, 0] - true_x).max() < 0.005


def test_a_lost_mocap_is_given_up_after_the_same_time_and_it_lands():
    waited_s = []
    for settings in ({}, FAST):
        flight = hovering(settings)
        flight.inject(lambda sample, now_s: [])
        assert reaches(flight, "blind_descent", 2)
        waited_s.append(flight.now_s)
        assert reaches(flight, "idle", 10)
        assert flight.touchdowns[0].speed_m_s < 0.8
    assert waited_s[0] == pytest.approx(waited_s[1])


def test_a_glitch_between_two_supervised_steps_moves_nothing():
    flight = hovering(FAST)
    flight.inject(lambda sample, _: [sample._replace(position=(5, 5, 5))], 0.01, after_s=0.02)
    flight.advance(1)
    assert max(np.linalg.norm(np.subtract(s.position, WEST)) for s in flight.steps[20:]) < 0.05


def test_a_fleet_shares_its_plans_twenty_times_a_second():
    lockstep = Lockstep(config_from({"fleet.enabled": True, **FAST}))
    one, other = lockstep.add_vehicle("a", WEST), lockstep.add_vehicle("b", EAST)
    other.controller.orders.set_goal(WEST, 0.0)
    assert one.fly_to(EAST, 10)
    assert one.least_clearance().distance_m > 0.06
    shared = [step for step in one.steps if step.shared_plan]
    assert len(shared) == pytest.approx(20 * one.now_s, abs=2)


@pytest.mark.parametrize(("rate", "cap_s"), [(20, 0.02), (100, 0.004)])
def test_a_solves_cap_on_time_follows_the_period(rate, cap_s):
    flight = hovering({"control.rate": rate}, settle_s=0.1)
    planner = flight.controller._planner
    planner._capped_in_time = True  # as in a node
    flight.advance(0.1)
    assert planner._problems[0].native.max_time_s == pytest.approx(cap_s)


@pytest.mark.parametrize("rate", [10, 101])
def test_a_rate_out_of_range_is_refused(rate):
    with pytest.raises(ConfigError, match=r"control\.rate .* 20 to 100"):
        config_from({"control.rate": rate})
