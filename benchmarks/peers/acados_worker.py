"""The process of `acados_peer`. It imports nothing of mav_nmpc."""

import sys
from multiprocessing.connection import Connection
from typing import Any

import casadi as ca
import numpy as np
from acados.acados_template import AcadosOcp, AcadosOcpSolver

FAR = 1e6


def _expression(instructions: list[Any], *arguments: ca.SX) -> ca.SX:
    work, results = {}, {}
    for name, sources, targets, constant in instructions:
        if name == "OP_OUTPUT":
            results[targets[1]] = work[sources[0]]
        elif name == "OP_INPUT":
            work[targets[0]] = arguments[sources[0]][sources[1]]
        elif name == "OP_CONST":
            work[targets[0]] = ca.SX(constant)
        else:
            apply = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            work[targets[0]] = apply(getattr(ca, name), *(work[source] for source in sources))
    return ca.vertcat(ca.SX(0, 1), *(results[row] for row in sorted(results)))


def _solver(setup: dict[str, Any]) -> AcadosOcpSolver:
    ocp, steps = AcadosOcp(), setup["steps"]
    state, command = ca.SX.sym("x", 8), ca.SX.sym("u", 3)
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u = "mav", state, command
    model.disc_dyn_expr = _expression(setup["step"], state, command)
    ocp.dims.N = steps
    options.tf = steps  # acados multiplies each stage's cost by its length

    penalties = _expression(setup["penalties"], state[:3])
    ones, state_weights = np.ones(penalties.numel()), np.array(setup["state_weights"])
    cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
    model.cost_y_expr_e = ca.vertcat(state, penalties)
    model.cost_y_expr = ca.vertcat(state, penalties, command - setup["hover"])
    cost.W = 2 * np.diag([*state_weights, *ones, *setup["input_weights"]])
    cost.W_e = 2 * np.diag([*(setup["terminal_scale"] * state_weights), *ones])
    cost.yref, cost.yref_e = np.zeros(len(cost.W)), np.zeros(len(cost.W_e))

    limits.x0, limits.idxbu = np.zeros(8), np.arange(3)
    limits.lbu, limits.ubu = setup["input_bounds"]
    rows = setup["slack_low"].shape[1]
    if rows:
        model.con_h_expr = model.con_h_expr_e = _expression(setup["slack"], state)
        limits.lh = limits.lh_e = np.full(rows, -FAR)
        limits.uh = limits.uh_e = np.full(rows, FAR)

    options.integrator_type, options.hessian_approx = "DISCRETE", "GAUSS_NEWTON"
    options.qp_solver, options.qp_solver_cond_N = "PARTIAL_CONDENSING_HPIPM", 10
    options.hpipm_mode, options.nlp_solver_type = "SPEED", setup["kind"]
    options.globalization = "MERIT_BACKTRACKING" if setup["kind"] == "SQP" else "FIXED_STEP"
    options.tol, options.nlp_solver_max_iter = 1e-3, 100
    options.ext_fun_compile_flags = setup["flags"]
    solver = AcadosOcpSolver(ocp, verbose=False)
    for k, low in enumerate(setup["slack_low"] if rows else (), start=1):
        solver.constraints_set(k, "lh", low)
    return solver


def _solve(solver: AcadosOcpSolver, states: Any, guess: Any, goal: Any) -> tuple[Any, float, int]:
    steps, cost = len(guess), solver.acados_ocp.cost
    for k, state in enumerate(states):
        solver.set(k, "x", state)
        size = len(cost.W if k < steps else cost.W_e)
        solver.cost_set(k, "yref", np.pad(goal, (0, size - 3)))
        if k < steps:
            solver.set(k, "u", guess[k])
    solver.set(0, "lbx", states[0])
    solver.set(0, "ubx", states[0])
    solver.solve()
    inputs = np.array([solver.get(k, "u") for k in range(steps)])
    return inputs, float(solver.get_stats("time_tot")[0]), int(solver.get_stats("sqp_iter")[0])


def main() -> None:
    parent = Connection(int(sys.argv[1]))
    solver = _solver(parent.recv())
    parent.send("ready")
    try:
        while True:
            parent.send([_solve(solver, *problem) for problem in parent.recv()])
    except EOFError:
        pass


if __name__ == "__main__":
    main()
