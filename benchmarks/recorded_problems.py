"""Problems from flights of the solver on its own model, each with its warm start."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.reference_problem import HOVER
from mav_nmpc import Config, Nmpc
from mav_nmpc.common.vectors import Vector3

PAPER_START = (-2.0, 0.01, 1.0)  # off the axis, where the paper's problem has a saddle point
PAPER_GOALS = ((2.0, 0.0, 1.5), (-2.0, 0.0, 1.0)) * 2


class RecordedProblem(NamedTuple):
    state: np.ndarray
    goal: np.ndarray
    guess: np.ndarray  # the plan before it, one step on


def record_problems(
    config: Config,
    start: Vector3 = PAPER_START,
    goals: Sequence[Vector3] = PAPER_GOALS,
    steps_per_goal: int = 100,
    seed: int = 0,
) -> list[RecordedProblem]:
    """The state gets mocap-sized noise at each step, so no warm start is already the answer."""
    nmpc = Nmpc(replace(config, solver=replace(config.solver, direction="gauss_newton")))
    noise = np.random.default_rng(seed)
    state = np.array([*start, 0, 0, 0, 0, 0], dtype=float)
    guess = np.tile(HOVER, (config.horizon.steps, 1))
    problems = []
    for goal in np.repeat(goals, steps_per_goal, axis=0):
        problems.append(RecordedProblem(state, goal, guess))
        plan = nmpc.solve(state, goal, guess)
        guess = np.ascontiguousarray(np.vstack([plan.inputs[1:], plan.inputs[-1:]]))
        state = plan.states[1] + noise.normal(0.0, [1e-3] * 3 + [5e-3] * 3 + [1e-3] * 2)
    return problems
