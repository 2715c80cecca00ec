"""alpaqa, set up as in its own MPC example: PANOC with structured L-BFGS inside its ALM."""

from datetime import timedelta

import alpaqa
import casadi as ca
import numpy as np
from alpaqa.casadi_generator import generate_casadi_problem

from benchmarks.peers.common import MAX_ITERATIONS, Result, Solver, StageFunctions, compiled
from benchmarks.recorded_problems import RecordedProblem


def alpaqa_panoc(stages: StageFunctions, tolerance: float) -> Solver:
    steps, rows = stages.steps, stages.constraints
    symbol = ca.MX.sym if rows else ca.SX.sym
    inputs, given = symbol("inputs", 3 * steps), symbol("given", 11)
    state, cost, slacks = given[:8], 0, []
    for command in ca.vertsplit(inputs, 3):
        cost += stages.cost(state, command, given[8:])
        state = stages.step(state, command)
        slacks.append(stages.slack(state))
    objective = ca.Function("f", [inputs, given], [cost + stages.final_cost(state, given[8:])])
    constraints = ca.Function("g", [inputs, given], [ca.vertcat(*slacks)]) if rows else None
    code = generate_casadi_problem(objective, constraints, sym=symbol)
    nlp = alpaqa.load_casadi_problem(compiled(code.dump()))
    nlp.variable_bounds.lower = np.tile(stages.input_low, steps)
    nlp.variable_bounds.upper = np.tile(stages.input_high, steps)
    nlp.general_bounds.lower = stages.slack_low.ravel()
    inner = alpaqa.PANOCSolver(
        {"stop_crit": alpaqa.FPRNorm, "max_iter": MAX_ITERATIONS}, {"memory": steps}
    )
    settings = {"tolerance": tolerance, "dual_tolerance": 1e-3, "initial_penalty": 1e4}
    settings["max_time"] = timedelta(seconds=0.2)
    solver = alpaqa.ALMSolver(settings, inner)

    def solve_all(problems: list[RecordedProblem]) -> list[Result]:
        results, multipliers = [], np.zeros(steps * rows)
        for problem in problems:
            nlp.param = np.concatenate([problem.state, problem.goal])
            shifted = np.concatenate([multipliers[rows:], multipliers[len(multipliers) - rows :]])
            found, multipliers, stats = solver(
                nlp, problem.guess.ravel(), shifted, asynchronous=False
            )
            seconds = stats["elapsed_time"].total_seconds()
            results.append(Result(found.reshape(-1, 3), seconds, stats["inner"]["iterations"]))
        return results

    return solve_all
