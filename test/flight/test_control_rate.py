"""`control.rate`: more plans in a second, with the same thresholds in seconds."""

import numpy as np
import pytest
from support.flights import (
    EAST,
    PILLAR,
    WEST,
    hovering,
    landed_softly,
    reaches,
    send_goal,
    standing,
    took_off,
)

from mav_nmpc.config import ConfigError, config_from
from mav_nmpc.sim.lockstep import Lockstep
from mav_nmpc.sim.vehicle import faults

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


def test_a_preview_has_the_newest_mocap_and_leaves_the_estimate_as_it_is():
    flight = hovering(FAST)
    estimator, config = flight.controller._estimator, flight.controller.config
    before, flight.estimator_alive = estimator.estimate(config), False
    flight.advance(0.03)
    assert (
        estimator.preview(flight.now_s, config).vehicle.last_seen_s > before.vehicle.time_s + 0.01
    )
    assert estimator.estimate(config).vehicle == before.vehicle


@pytest.mark.parametrize(
    "fault", [faults.frozen, lambda: faults.bursts(5)], ids=["frozen", "bursts"]
)
def test_the_steps_in_between_are_not_misled(fault):
    flight = hovering({**FAST, "limits.speed": 0.3})
    send_goal(flight, EAST)
    flight.advance(2)
    flight.inject(fault(), 0.45)
    flight.advance(1)
    assert max(abs(step.velocity[0] - 0.3) for step in flight.steps[-100:]) < 0.08


def test_after_a_slip_of_the_mocap_it_plans_as_often_as_before():
    flight = hovering(FAST)
    flight.inject(lambda got, _: [got._replace(position=tuple(np.add(got.position, (0.08, 0, 0))))])
    flight.advance(1)
    count = len(flight.steps)
    flight.advance(1)
    assert len(flight.steps) - count == 100


def test_a_turn_does_not_overshoot_while_the_steps_in_between_are_skipped():
    flight = hovering(FAST)
    flight.controller._estimator.preview = lambda *_: None
    flight.fly_to(WEST, heading=1.5)
    flight.advance(4)
    assert max(step.heading for step in flight.steps) == pytest.approx(1.5, abs=0.05)


def test_no_plan_is_made_after_a_supervised_step_has_failed():
    """A node gives the vehicle to its pilot once no step has worked for a while."""
    flight = hovering(FAST)
    controller, now_s = flight.controller, flight.now_s
    controller._machine.update = None
    with pytest.raises(TypeError):
        controller.step(now_s + 0.05)
    controller._estimator.preview = lambda *_: pytest.fail("it went on planning")
    assert controller.step(now_s + 0.06) is None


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


@pytest.mark.parametrize("rate", [20, 100])
def test_a_command_is_final_when_it_is_called_for(rate):
    flight = hovering({"control.rate": rate})
    supervisor, calls = flight.supervisor, []
    step = supervisor.step

    def watched(now_s):
        early = []
        result = step(now_s, lambda: early.append(supervisor.command(now_s)))
        calls.append((early, [supervisor.command(now_s)]))
        return result

    supervisor.step = watched
    send_goal(flight, EAST)
    flight.advance(1.0)
    assert len({late[0] for _, late in calls}) == pytest.approx(rate, abs=1)
    assert all(early == late for early, late in calls)
