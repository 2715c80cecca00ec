"""IPOPT and fatrop through CasADi: multiple shooting, exact Hessians, compiled functions."""

import casadi as ca
import numpy as np

from benchmarks.peers.common import Result, Solver, StageFunctions, compiled
from benchmarks.recorded_problems import RecordedProblem

# A small first barrier, so that the warm start is not thrown away.
_WARM = {"print_level": 0, "tol": 1e-3, "mu_init": 1e-4, "max_iter": 300}


def interior_point(plugin: str, stages: StageFunctions) -> Solver:
    steps = stages.steps
    given = ca.MX.sym("given", 11)
    states = [ca.MX.sym(f"x{k}", 8) for k in range(steps + 1)]
    inputs = [ca.MX.sym(f"u{k}", 3) for k in range(steps)]
    cost, variables, rows, lows = stages.final_cost(states[-1], given[8:]), [], [], []
    for k in range(steps + 1):
        variables.append(states[k])
        if k < steps:
            variables.append(inputs[k])
            cost += stages.cost(states[k], inputs[k], given[8:])
            rows.append(states[k + 1] - stages.step(states[k], inputs[k]))
            lows.append(np.full(8, np.nan))
        rows.append(stages.slack(states[k]) if k else states[0] - given[:8])
        lows.append(stages.slack_low[k - 1] if k else np.full(8, np.nan))
    equality = np.isnan(np.concatenate(lows))
    bounds = {
        "lbx": np.tile([*[-np.inf] * 8, *stages.input_low], steps + 1)[:-3],
        "ubx": np.tile([*[np.inf] * 8, *stages.input_high], steps + 1)[:-3],
        "lbg": np.nan_to_num(np.concatenate(lows)),
        "ubg": np.where(equality, 0.0, np.inf),
    }
    options = {"print_time": False, "record_time": True, "calc_lam_p": False, plugin: dict(_WARM)}
    if plugin == "fatrop":
        options |= {"structure_detection": "auto", "equality": equality.tolist()}
    else:
        options["ipopt"]["sb"] = "yes"
    nlp = {"x": ca.vertcat(*variables), "p": given, "f": cost, "g": ca.vertcat(*rows)}
    # Written out in full it is fastest, but with obstacles that is more than a compiler takes.
    symbolic = ca.nlpsol("nlp", plugin, nlp, {**options, "expand": not stages.constraints})
    code = ca.CodeGenerator("nlp")
    for function in (symbolic.oracle(), *map(symbolic.get_function, symbolic.get_function())):
        code.add(function)
    solver = ca.nlpsol("nlp", plugin, compiled(code.dump()), options)

    def solve(problem: RecordedProblem) -> Result:
        padded = np.vstack([problem.guess, np.zeros(3)])
        start = np.hstack([stages.states(problem), padded]).ravel()[:-3]
        found = solver(x0=start, p=[*problem.state, *problem.goal], **bounds)["x"].full().ravel()
        stats = solver.stats()
        return Result(found[:-8].reshape(-1, 11)[:, 8:], stats["t_wall_total"], stats["iter_count"])

    return lambda problems: list(map(solve, problems))
