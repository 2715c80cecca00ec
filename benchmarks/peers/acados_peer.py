"""acados, which brings a CasADi of its own and so runs in a process of its own."""

import atexit
import os
import subprocess
import sys
from multiprocessing import Pipe
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks.peers.common import CACHE, FLAGS, Result, Solver, StageFunctions
from benchmarks.recorded_problems import RecordedProblem
from benchmarks.reference_problem import HOVER
from mav_nmpc import Config
from mav_nmpc.obstacles.formula import POINT, parse_formula
from mav_nmpc.obstacles.inequalities import Inequalities

_OPERATIONS = {getattr(ca, name): name for name in dir(ca) if name.startswith("OP_")}


def acados(kind: str, config: Config, stages: StageFunctions, installed_in: Path) -> Solver:
    """`kind` is SQP or SQP_RTI."""
    home = installed_in.resolve() / "acados" / "install"
    environment = {
        **os.environ,
        "PYTHONPATH": str(installed_in.resolve()),
        "ACADOS_SOURCE_DIR": str(home),
        "ACADOS_PYTHON_INTERFACE_PATH": str(home.parent / "acados_template"),
        "TERA_PATH": str(home / "bin" / "t_renderer"),
        "LD_LIBRARY_PATH": str(home / "lib"),
    }
    folder = CACHE / f"acados_{kind}_{stages.constraints}"
    folder.mkdir(parents=True, exist_ok=True)
    ours, theirs = Pipe()
    worker = subprocess.Popen(
        [sys.executable, str(Path(__file__).with_name("acados_worker.py")), str(theirs.fileno())],
        cwd=folder,
        env=environment,
        pass_fds=[theirs.fileno()],
        stdout=subprocess.DEVNULL,
    )
    theirs.close()
    atexit.register(worker.terminate)
    weights = config.weights
    ours.send(
        {
            "kind": kind,
            "flags": " ".join(FLAGS),
            "steps": stages.steps,
            "step": _instructions(stages.step),
            "slack": _instructions(stages.slack),
            "penalties": _instructions(_penalty_residuals(config)),
            "state_weights": [*weights.position, *weights.velocity, *weights.attitude],
            "input_weights": weights.input,
            "terminal_scale": weights.terminal_scale,
            "hover": HOVER,
            "input_bounds": (stages.input_low, stages.input_high),
            "slack_low": stages.slack_low,
        }
    )
    ours.recv()

    def solve_all(problems: list[RecordedProblem]) -> list[Result]:
        ours.send([(stages.states(each), each.guess, each.goal) for each in problems])
        return [Result(*result) for result in ours.recv()]

    return solve_all


def _penalty_residuals(config: Config) -> ca.Function:
    """The paper's penalty is a square, which suits acados's Gauss-Newton Hessian."""
    residuals = [ca.SX(0, 1)]
    for shape in config.obstacles.values():
        if isinstance(shape, Inequalities) and not shape.solid:
            product = ca.SX(np.sqrt(shape.weight / 2))
            for formula in shape.h:
                product *= ca.fmax(parse_formula(formula), 0)
            residuals.append(product)
    return ca.Function("penalties", [POINT], [ca.vertcat(*residuals)])


def _instructions(function: ca.Function) -> list[tuple[str, list[int], list[int], float]]:
    """One CasADi release cannot load what a later one has saved, so it is spelt out."""
    return [
        (
            _OPERATIONS[function.instruction_id(k)],
            list(function.instruction_input(k)),
            list(function.instruction_output(k)),
            function.instruction_constant(k),
        )
        for k in range(function.n_instructions())
    ]
