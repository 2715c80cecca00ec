"""The C core's cost and gradient, on every vector path, against the problem stated in CasADi."""

import casadi as ca
import numpy as np
import pytest
from support.flights import paper

from benchmarks.reference_problem import HOVER, Stages
from mav_nmpc import Nmpc

BLOB = {
    "type": "inequalities",
    "penalty": "product",
    "weight": 50,
    "h": [
        "4 - (x - 0.3*sin(t))^2 - y^2 - abs(z - 1)^2.5 + 0.1*cos(3*x*y) + tanh(y)*atan(x)",
        "exp(-z/9) + log(9 + x^2) + min(x, y)/9 + max(x, 1/(2 + y^2)) + atan2(y, 9 + x)",
        "3 + tan(x/9) + asin(y/20) + acos(z/20) + sinh(x/9) - cosh(y/9) + hypot(x, 1) + 2^(x/9)",
    ],
}
VARIANTS = {
    "paper": {},
    "rk4": {
        "horizon.integrator": "rk4",
        "model.gain": [0.9, 1.1],
        "model.time_constant": [0.2, 0.4],
    },
    "rate": {"weights.input_rate": [1, 20, 30], "horizon.steps": 23},
    "corners": {"vehicle.corners": [0.2, 0.2, 0, -0.2, 0.1, 0.1, 0, -0.2, 0], "horizon.steps": 48},
    "formulas in time": {"obstacles.blob": BLOB, "horizon.steps": 60, "horizon.dt": 0.03},
}


def random_problem(random, steps):
    state = random.normal([-0.3, 0, 1, 0, 0, 0, 0, 0], [0.3] * 6 + [0.2] * 2)
    return state, random.normal(size=3), HOVER + random.uniform(-1, 1, (steps, 3)) * (2, 0.5, 0.5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_cost_gradient_and_states_match_casadi(variant, vector_widths):
    config = paper(VARIANTS[variant])
    nlp, steps = Stages(config).single_shooting(start_s=1.5), config.horizon.steps
    oracle = ca.Function(
        "oracle", [nlp["x"], nlp["p"]], [nlp["f"], ca.gradient(nlp["f"], nlp["x"])]
    )
    rollout = Stages(config).step().mapaccum(steps)
    random = np.random.default_rng(0)
    for _ in vector_widths():
        for _ in range(5):
            state, goal, inputs = random_problem(random, steps)
            problem = Nmpc(config)._problem
            problem.state[:], problem.goal[:], problem.native.time_s = state, goal, 1.5
            plan, cost, gradient = problem.evaluate(inputs)
            true_cost, true_gradient = map(np.array, oracle(inputs.ravel(), [*state, *goal]))
            assert cost == pytest.approx(true_cost.item(), rel=1e-11)
            assert (
                np.abs(gradient.ravel() - true_gradient.ravel()).max()
                < 1e-11 * np.abs(true_gradient).max()
            )
            np.testing.assert_allclose(
                plan.states[1:], np.array(rollout(state, inputs.T)).T, atol=1e-11
            )


def test_the_cost_is_the_papers_written_out():
    state, goal, inputs = random_problem(np.random.default_rng(1), 40)
    q, x, expected = np.array([3, 3, 12, 1, 1, 1, 3, 3]), state.copy(), 0.0

    def stage(x, scale):
        h = np.maximum([0.75**2 - x[0] ** 2 - x[1] ** 2, x[2], 2.3 - x[2]], 0)
        return scale * q @ (x - [*goal, 0, 0, 0, 0, 0]) ** 2 + 1e4 / 2 * np.prod(h**2)

    for u in inputs:
        expected += stage(x, 1) + np.dot([2, 10, 10], (u - [9.81, 0, 0]) ** 2)
        roll, pitch = x[6:]
        axis = np.array([np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)])
        acceleration = u[0] * axis - [0, 0, 9.81] - x[3:6] * [0.1, 0.1, 0.2]
        x = x + 0.05 * np.concatenate([x[3:6], acceleration, (u[1:] - x[6:]) / 0.5])
    problem = Nmpc(paper())._problem
    problem.state[:], problem.goal[:] = state, goal
    assert problem.evaluate(inputs)[1] == pytest.approx(expected + stage(x, 10), rel=1e-12)


def test_the_gradient_of_the_constraint_terms_matches_differences(cluttered):
    random = np.random.default_rng(2)
    problem = Nmpc(cluttered)._problem
    problem.state[:], problem.goal[:] = [-2, 0.1, 0.6, 2.9, 0, -0.3, 0, 0.3], [2, 0, 1]
    inputs = HOVER + random.uniform(-1, 1, (40, 3)) * (1, 0.2, 0.2)
    plan, cost, gradient = problem.evaluate(inputs)
    assert cost > 2 * plan.cost
    for _ in range(5):
        step = 1e-6 * random.normal(size=inputs.shape)
        change = problem.evaluate(inputs + step)[1] - problem.evaluate(inputs - step)[1]
        assert change / 2 == pytest.approx(np.sum(gradient * step), rel=1e-5)
