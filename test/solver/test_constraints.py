"""Plans press against each kind of constraint, and stop where plain geometry says they must."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.solver_speed import clutter_problems
from mav_nmpc import Nmpc
from mav_nmpc.config import config_from, shape_from
from mav_nmpc.planning.problem import Problem
from mav_nmpc.solver.binding import core
from mav_nmpc.solver.field import Cloud
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.space import BUFFER_M

KEPT_M = 0.3 + BUFFER_M
TIMES_S = 0.05 * np.arange(41)
REST = [0, 0, 2, 0, 0, 0, 0, 0]


def wall(face_m, speed_m_s=0.0, kind="box"):
    """Fills x > face_m - speed_m_s * t."""
    if kind == "inequalities":
        return {"type": kind, "h": [f"x - {face_m} + {speed_m_s} * t"]}
    moving = {"center": [face_m + 1, 0, 2], "velocity": [-speed_m_s, 0, 0]}
    return {"type": kind, "size": [2, 40, 40], **moving}


def settled_states(obstacle, goal, corners=(0, 0, 0)):
    problem = Problem(config_from({}), Scene([obstacle], corners))
    problem.state[:], problem.goal[:], problem.native.shift_steps = REST, goal, 0.0
    return [problem.solve(core.NMPC_FROM_LAST_PLAN) for _ in range(3)][-1].states


@pytest.mark.parametrize("kind", ["box", "inequalities"])
@pytest.mark.parametrize("nose_m", [0.0, 2.0])
def test_the_foremost_corner_stops_at_a_wall(kind, nose_m):
    obstacle = shape_from(wall(1 + nose_m, kind=kind)).placed("")
    states = settled_states(obstacle, (1, 0, 2), corners=(0, 0, 0, nose_m, 0, 0))
    assert states[:, 0].max() == pytest.approx(1 - KEPT_M, abs=0.005)


@pytest.mark.parametrize("radius_m", [0.1, 0.25, 0.5])
@pytest.mark.parametrize("goal_m", [2.0, 2.2, 2.4, 2.6])
def test_a_plan_that_rounds_a_pole_keeps_its_clearance_to_a_millimetre(radius_m, goal_m):
    pole = {"type": "cylinder", "center": [1.2, 0.2, 2], "radius": radius_m, "height": 4}
    plan = Nmpc(config_from({"obstacles.pole": pole})).solve(REST, (goal_m, 0.2, 2.3))
    gaps_m = np.linalg.norm(plan.states[:, :2] - (1.2, 0.2), axis=1) - radius_m
    assert plan.converged
    assert gaps_m.min() == pytest.approx(KEPT_M, abs=0.001)


def test_a_plan_stops_at_a_cloud():
    y, z = np.mgrid[-1:1:0.05, 1:3:0.05].reshape(2, -1)
    cloud = Obstacle("", Cloud.of(np.column_stack([np.ones_like(y), y, z])))
    assert settled_states(cloud, (0.9, 0, 2))[:, 0].max() == pytest.approx(1 - KEPT_M, abs=0.005)


@pytest.mark.parametrize("kind", ["box", "inequalities"])
def test_a_padding_that_grows_is_kept_too(kind):
    obstacle = shape_from(wall(1.5, kind=kind)).placed("")
    padded = replace(obstacle, padding_m=0.5, padding_rate_m_s=0.1, padding_limit_m=9.0)
    reached_m = settled_states(padded, (1, 0, 2))[:, 0] + 0.5 + 0.1 * TIMES_S
    assert reached_m.max() == pytest.approx(1.5 - KEPT_M, abs=0.005)


@pytest.mark.parametrize("kind", ["box", "inequalities"])
def test_a_plan_backs_away_from_a_wall_that_will_come_from_afar(kind):
    nmpc = Nmpc(config_from({"obstacles.wall": wall(18.0, 1.5, kind)}))
    states = nmpc.solve(REST, REST[:3], time=10.0).states
    gaps_m = 3.0 - 1.5 * TIMES_S - states[:, 0]
    assert gaps_m.min() == pytest.approx(KEPT_M, abs=0.005)


@pytest.mark.parametrize("side", [-1, 1])
def test_every_corner_stays_in_the_arena(side):
    arena = {"min": [-2, -2, 0], "max": [2, 2, 4]}
    config = config_from({"arena": arena, "vehicle.corners": [0.3, 0, 0, -0.3, 0, 0]})
    states = Nmpc(config).solve(REST, (1.8 * side, 0, 2)).states
    assert (side * states[:, 0]).max() == pytest.approx(1.7 - KEPT_M, abs=0.005)


def test_a_start_inside_the_margin_is_forgiven_only_for_a_while():
    plan = Nmpc(config_from({"obstacles.wall": wall(0.1)})).solve(REST, REST[:3])
    assert plan.converged
    assert plan.states[:, 0].max() < 0.005
    assert plan.states[TIMES_S >= 1.0, 0].max() == pytest.approx(0.1 - KEPT_M, abs=0.005)


def test_a_plan_that_cannot_stop_in_time_is_not_called_converged():
    nmpc = Nmpc(config_from({"obstacles.wall": wall(0.6)}))
    plan = nmpc.solve([0, 0, 2, 2, 0, 0, 0, 0], REST[:3])
    assert plan.states[:, 0].max() > 0.6 - KEPT_M + 0.1
    assert plan.residual <= 1e-3
    assert not plan.converged


def test_a_lag_shorter_than_a_step_does_not_make_the_model_overshoot():
    config = config_from({"model.time_constant": [0.02, 0.02], "horizon.integrator": "euler"})
    plan = Nmpc(config).solve([0, 0, 2, 0, 0, 0, 0.4, 0], (3, 0, 2))
    np.testing.assert_allclose(plan.states[1:, 6:], plan.inputs[:, 1:], atol=1e-12)


def test_plans_in_clutter_take_few_iterations_and_end_within_the_tolerances():
    config, problems = clutter_problems(seed=20)
    nmpc, iterations = Nmpc(config), []
    for problem in problems:
        plan = nmpc.solve(*problem)
        assert plan.converged and plan.residual <= config.solver.tolerance
        assert nmpc._problem.native.shortfall_m <= 0.002
        iterations.append(plan.iterations)
    assert max(iterations) > 15  # The obstacles are in the way.
    assert np.mean(iterations) < 7.5  # It is 10 if every round is solved exactly.


def test_a_cold_start_among_formulas_is_not_given_up_on_an_inexact_round():
    pillar = {"type": "inequalities", "h": ["0.16 - x^2 - y^2"]}
    ball = {"type": "inequalities", "h": ["0.2 - (x - 0.9)^2 - (y - 0.9)^2 - (z - 1.4)^2"]}
    nmpc = Nmpc(config_from({"obstacles": {"pillar": pillar, "ball": ball}}))
    random, hover = np.random.default_rng(2), np.tile([9.81, 0, 0], (40, 1))
    converged = 0
    for _ in range(1000):
        position = random.uniform([-3, -2, 0.8], [-1.3, 2, 2])
        state = np.r_[position, random.normal(0, 0.5, 3), random.normal(0, 0.08, 2)]
        converged += nmpc.solve(state, random.uniform([0, -2, 0.6], [3, 2, 2]), hover).converged
    # It is 864 or 865, by the vectors' width, and 852 if the first exact round has the last word.
    assert converged >= 859
