"""What the solver finds, with IPOPT as the oracle."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from support.flights import PILLAR, paper

from benchmarks.recorded_problems import record_problems
from benchmarks.reference_problem import HOVER, Stages
from mav_nmpc import Config, ConfigError, Nmpc
from mav_nmpc.config import config_from, with_changes

START, GOAL = [-2, 0.05, 1, 0, 0, 0, 0, 0], [2, 0, 1.5]


def ipopt(config):
    stages = Stages(config)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("oracle", "ipopt", stages.single_shooting(), options)
    low, high = (np.tile(bound, config.horizon.steps) for bound in stages.input_bounds())
    return lambda state, goal, guess: float(
        solver(x0=guess.ravel(), p=[*state, *goal], lbx=low, ubx=high, lbg=0)["f"]
    )


@pytest.fixture(scope="module")
def course():
    problems = record_problems(paper(), steps_per_goal=80)
    oracle = ipopt(paper())
    return problems, np.array([oracle(*problem) for problem in problems])


@pytest.mark.parametrize(("direction", "cap"), [("gauss_newton", 200), ("lbfgs", 5000)])
def test_costs_on_the_papers_course_are_ipopts_or_lower(course, direction, cap):
    problems, best = course
    nmpc = Nmpc(paper({"solver.direction": direction, "solver.max_iterations": cap}))
    plans = [nmpc.solve(*problem) for problem in problems]
    costs = np.array([plan.cost for plan in plans])
    assert len(problems) >= 300
    assert np.mean(costs - best <= 1e-4 * np.maximum(best, 1)) >= 0.98
    assert all(plan.converged and plan.residual <= 1e-3 for plan in plans)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
@pytest.mark.parametrize("rate", [[0, 0, 0], [3, 50, 50]])
def test_the_riccati_sweep_is_a_newton_step_on_every_vector_path(integrator, rate, vector_widths):
    """A wrong term in the sweep still converges through the line search, but not this fast."""
    changes = {"horizon.integrator": integrator, "weights.input_rate": rate, "limits.tilt": 0.2}
    config = paper({**changes, "obstacles.pillar": "", "solver.direction": "gauss_newton"})
    hover = np.tile(HOVER, (40, 1))
    best = ipopt(config)(START, GOAL, hover)
    for _ in vector_widths():
        plan = Nmpc(config).solve(START, GOAL, hover)
        assert plan.cost == pytest.approx(best, rel=1e-7)
        assert np.abs(plan.inputs[:, 1:]).max() == pytest.approx(0.2)
        nudged = Nmpc(with_changes(config, {"solver.tolerance": 1e-6}))
        assert nudged.solve(np.add(START, 1e-4), GOAL, plan.inputs).iterations <= 2


def test_constrained_plans_match_ipopt_and_the_portable_path(cluttered, vector_widths):
    state = [-1.6, 0.3, 1, 1.5, 0.5, 0, 0, 0]
    plans = [Nmpc(cluttered).solve(state, [3, 0, 0.2]) for _ in vector_widths()]
    portable, stages = plans[0], Stages(cluttered)
    slack = [stages.slack(ca.SX(ca.DM(x)), k) for k, x in enumerate(portable.states) if k]
    assert portable.converged
    assert -0.003 < float(ca.mmin(ca.evalf(ca.vertcat(*(row[:-1] for row in slack))))) < 0.003
    assert np.linalg.norm(portable.states[:, 3:6], axis=1).max() < 3.02
    assert portable.cost == pytest.approx(
        ipopt(cluttered)(state, [3, 0, 0.2], portable.inputs), rel=3e-3
    )
    for plan in plans[1:]:
        np.testing.assert_allclose(plan.states, portable.states, atol=2e-3)


@pytest.mark.parametrize("direction", ["gauss_newton", "lbfgs"])
def test_a_capped_solve_returns_the_best_inputs_so_far_within_bounds(direction):
    costs = []
    for cap in (1, 2, 3, 5):
        plan = Nmpc(paper({"solver.direction": direction, "solver.max_iterations": cap})).solve(
            START, GOAL
        )
        assert (plan.iterations, plan.converged) == (cap, False)
        assert np.all(np.abs(plan.inputs - HOVER) <= [9.81, 0.5, 0.5])
        costs.append(plan.cost)
    assert costs == sorted(costs, reverse=True)


def test_the_time_cap_ends_a_solve():
    nmpc = Nmpc(paper())
    nmpc._problem.native.max_time_s = 1e-9
    plan = nmpc.solve(START, GOAL)
    assert (plan.iterations, plan.converged) == (0, False)
    assert np.isfinite(plan.inputs).all()


def test_the_warm_start_is_the_last_plan_one_step_on():
    nmpc = Nmpc(paper({"solver.direction": "gauss_newton"}))
    first = nmpc.solve(START, GOAL)
    kept = first.inputs.copy()
    assert nmpc.solve(first.states[1], GOAL).iterations < first.iterations / 2
    np.testing.assert_array_equal(first.inputs, kept)
    assert (first.inputs.shape, first.states.shape) == ((40, 3), (41, 8))


def test_a_guess_is_used_as_given():
    left, right = (np.tile([9.81, roll, 0.1], (40, 1)) for roll in (-0.1, 0.1))
    nmpc = Nmpc(paper({"solver.direction": "gauss_newton"}))
    on_axis = [-2, 0, 1, 0, 0, 0, 0, 0]
    assert nmpc.solve(on_axis, GOAL, left).states[:, 1].max() > 0.5
    assert nmpc.solve(on_axis, GOAL, right).states[:, 1].min() < -0.5


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((START[:7], GOAL), "8 numbers"),
        ((1.0, GOAL), "8 numbers"),
        ((START, [1.0]), "3 numbers"),
        ((START, GOAL, HOVER), "40 x 3"),
        ((START, GOAL, np.ones((40, 1))), "40 x 3"),
        ((START, [np.nan, 0, 1]), "not finite"),
        ((START, GOAL, np.full((40, 3), np.inf)), "not finite"),
    ],
)
def test_bad_arguments_are_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        Nmpc(paper()).solve(*arguments)


def test_settings_made_in_python_are_checked_before_the_core_gets_them():
    with pytest.raises(ConfigError, match=r"horizon\.steps is -9"):
        Nmpc(Config(horizon=replace(Config().horizon, steps=-9)))


def test_an_overflow_gives_finite_inputs_and_spoils_no_later_solve():
    nmpc = Nmpc(config_from({}))
    failed = nmpc.solve([1e200, 0, 1, 1e200, 0, 0, 0, 0], GOAL)
    assert not failed.converged
    assert np.isfinite(failed.inputs).all()
    assert nmpc.solve(START, GOAL).cost == Nmpc(config_from({})).solve(START, GOAL).cost


def test_far_obstacles_change_nothing_and_many_near_ones_all_count():
    def bead(x, y, z):
        return {"type": "sphere", "center": [x, y, z], "radius": 0.05}

    curtain = {f"b{y}_{z}": bead(0, y / 10, z / 10) for y in range(-12, 13) for z in range(3, 23)}
    far = {f"f{n}": bead(30, n / 10, 5) for n in range(-300, 300)}
    plan = Nmpc(config_from({"obstacles": curtain})).solve(START, [0.2, 0, 1.3])
    with_far = Nmpc(config_from({"obstacles": {**far, **curtain}})).solve(START, [0.2, 0, 1.3])
    assert plan.states[:, 0].max() < -0.35
    np.testing.assert_allclose(with_far.states, plan.states, atol=1e-6)


@pytest.mark.parametrize("goal", [GOAL, [30, 0, 1]])
def test_in_closed_loop_the_defaults_leave_the_saddle_point_and_keep_their_limits(goal):
    nmpc, states = Nmpc(config_from({"obstacles.pillar": PILLAR})), [[-2, 0, 1, 0, 0, 0, 0, 0]]
    for _ in range(300):
        states.append(nmpc.solve(states[-1], goal).states[1])
    states = np.array(states)
    np.testing.assert_allclose(states[-1, :3], goal, atol=0.01)
    assert np.hypot(states[:, 0], states[:, 1]).min() > 0.75
    assert np.linalg.norm(states[:, 3:6], axis=1).max() < 3.05
