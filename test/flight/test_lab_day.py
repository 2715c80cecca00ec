"""Lab events in any order. `python -m benchmarks.lab_day` is the long form."""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from benchmarks.lab import Lab, LabError
from benchmarks.lab_day import SET_UPS
from benchmarks.lab_events import EVENTS, happen

SEEDS = st.integers(0, 2**16)
SHORT = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=2,
    stateful_step_count=14,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize(("autopilot", "rate"), SET_UPS)
def test_no_order_of_events_brings_harm_or_leaves_it_stuck(autopilot, rate, failed_steps):
    class Day(RuleBasedStateMachine):
        @initialize(seed=SEEDS)
        def take_off(self, seed):
            self.lab = Lab(seed, autopilot, rate)
            self.lab.wait(1.5)
            happen(self.lab, "take off", np.random.default_rng(seed))

        @rule(seed=SEEDS, pause_s=st.floats(0.1, 2.5), data=st.data())
        def draw_event(self, seed, pause_s, data):
            self.lab.wait(pause_s)
            possible = [name for name, (can, _, _) in EVENTS.items() if can(self.lab)]
            name = data.draw(st.sampled_from([each for each in possible if each != "proof"]))
            happen(self.lab, name, np.random.default_rng(seed))

        def teardown(self):
            happen(self.lab, "proof", np.random.default_rng(0))

    run_state_machine_as_test(Day, settings=SHORT)
    failed_steps.clear()  # The lab has told those that it injected from any other.


def test_the_judge_sees_a_take_off_that_nobody_asked_for_and_a_fall():
    lab = Lab(0, "rosflight", 20.0)
    lab.wait(2.0)
    lab.flight.controller.orders.takeoff(lab.flight.now_s)
    with pytest.raises(LabError, match="unasked take-off"):
        lab.wait(5.0)

    lab = Lab(0, "rosflight", 20.0)
    lab.wait(2.0)
    happen(lab, "take off", np.random.default_rng(0))
    lab.wait(5.0)
    lab.vehicle.safety_pilot.disarm()
    with pytest.raises(LabError, match="fall"):
        lab.wait(2.0)


def test_the_judge_sees_a_vehicle_that_is_abandoned():
    lab = Lab(0, "rosflight", 20.0)
    lab.wait(2.0)
    happen(lab, "take off", np.random.default_rng(0))
    lab.wait(5.0)
    lab.flight.supervisor.command = lambda now_s: None
    with pytest.raises(LabError, match="abandoned"):
        lab.wait(1.0)
