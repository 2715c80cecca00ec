"""The paper's course, as the paper flew it and with our defaults."""

import numpy as np
import pytest
from support.flights import EAST, NO_NOISE, PILLAR, WEST, hovering, paper

from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle import faults


def fly_course(flight, legs=2):
    """The time of each leg to within 0.1 m."""
    durations_s = []
    for goal in [EAST, WEST] * (legs // 2):
        start_s = flight.now_s
        assert flight.fly_to(goal, 12)
        path = flight.path.since(start_s)
        near = np.linalg.norm(path.positions - goal, axis=1) < 0.1
        durations_s.append(path.times_s[near.argmax()] - start_s)
    assert not flight.contacts
    assert not flight.touchdowns
    return durations_s


def test_the_papers_formulation_stays_inside_its_allowance():
    flight = start_flight(paper(), (-2, 0.01, 1))
    fly_course(flight, legs=4)
    assert 0.0 < flight.least_clearance().distance_m < 0.1


@pytest.mark.parametrize("noise", [{}, NO_NOISE])
def test_the_defaults_are_quick_and_keep_the_margin_even_exactly_in_line(noise):
    flight = hovering({"obstacles.pillar": PILLAR, **noise})
    assert max(fly_course(flight, legs=4)) < 3.5
    assert flight.least_clearance().distance_m > 0.05
    assert max(step.plan.iterations for step in flight.steps) < 200
    assert not any(step.faults for step in flight.steps)


@pytest.mark.parametrize("lag_s", [0.08, 0.2, 0.5])
@pytest.mark.parametrize(
    "settings",
    [
        {"simulator.delay": 0.05},
        {"simulator.delay": 0.15, "model.delay": 0.15},
        {"simulator.mocap": {"rate": 50, "twist_frame": "none"}},
    ],
    ids=["unknown delay", "known delay", "poses alone"],
)
def test_delay_and_poor_mocap_cost_no_margin(settings, lag_s):
    flight = hovering(
        {"obstacles.pillar": PILLAR, "simulator.attitude_time_constant": lag_s, **settings}
    )
    fly_course(flight)
    assert flight.least_clearance().distance_m > 0.04


def test_a_long_delay_in_the_mocap_is_compensated_too():
    flight = hovering({"obstacles.pillar": PILLAR, "model.delay": 0.25}, settle_s=0)
    flight.inject(faults.latency(0.25))
    flight.advance(2)
    fly_course(flight)
    flight.advance(2)
    assert flight.path.since(flight.now_s - 1).tilts.max() < 0.03


@pytest.mark.parametrize(
    "settings",
    [
        {"solver.direction": "lbfgs"},
        {"horizon": {"steps": 20, "dt": 0.1}},
        {"horizon.integrator": "euler"},
        {"horizon": {"steps": 80, "dt": 0.02}, "weights.input_rate": [1, 20, 20]},
        {
            "vehicle": {
                "radius": 0.12,
                "corners": [0.12, 0.12, 0, 0.12, -0.12, 0, -0.12, 0.12, 0, -0.12, -0.12, 0],
            }
        },
        {"thrust.exponent": 1, "simulator.mocap.rate": 360},
        {"simulator.mocap.rate": 30, "mocap.twist_frame": "world"},
    ],
)
def test_other_settings_fly_it_too(settings):
    fly_course(hovering({"obstacles.pillar": PILLAR, **settings}, heading=0.7))
