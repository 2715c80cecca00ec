"""What the solvers of the side-by-side benchmark share."""

import hashlib
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from benchmarks.recorded_problems import RecordedProblem
from benchmarks.reference_problem import Stages
from mav_nmpc import Config

CACHE = Path(__file__).parents[2] / "build" / "peers"
FLAGS = ("-O3", "-march=native", "-fno-math-errno")
MAX_ITERATIONS = 5000


class Result(NamedTuple):
    inputs: np.ndarray  # steps x 3
    seconds: float
    iterations: int


Solver = Callable[[list[RecordedProblem]], list[Result]]


class StageFunctions:
    """The problem as functions of one stage, which keeps the peers' generated code small."""

    def __init__(self, config: Config) -> None:
        stages, self.steps = Stages(config), config.horizon.steps
        state, command, goal = ca.SX.sym("x", 8), ca.SX.sym("u", 3), ca.SX.sym("goal", 3)
        running = stages.state_cost(state, goal, 0) + stages.input_cost(command)
        self.step = stages.step()
        self.cost = ca.Function("cost", [state, command, goal], [running])
        self.final_cost = ca.Function(
            "final_cost", [state, goal], [stages.state_cost(state, goal, self.steps)]
        )
        self.slack = ca.Function("slack", [state], [stages.slack(state, self.steps)])
        self.input_low, self.input_high = stages.input_bounds()
        self.constraints = self.slack.numel_out(0)
        # The early stages need less clearance, which is only a lower bound on the same function.
        somewhere = ca.SX.ones(8)
        self.slack_low = np.array(
            [
                ca.evalf(self.slack(somewhere) - stages.slack(somewhere, k)).full().ravel()
                for k in range(1, self.steps + 1)
            ]
        )
        self._rollout = self.step.mapaccum(self.steps)

    def states(self, problem: RecordedProblem) -> np.ndarray:
        """Of the warm start, for the solvers that shoot from every stage."""
        return np.vstack([problem.state, self._rollout(problem.state, problem.guess.T).full().T])


def compiled(source: str) -> str:
    """The path of a shared library of this C code, kept between runs."""
    library = CACHE / f"{hashlib.sha256(f'{FLAGS}{source}'.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = library.with_suffix(".new")
        command = ["cc", *FLAGS, "-shared", "-fPIC", "-x", "c", "-", "-o", str(draft), "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        draft.replace(library)
    return str(library)
