"""Build step: writes the model's stage kernels as C on vectors of stages.

A step of the model is linear in position and velocity, and the attitude is linear in its commands.
So the core needs only a few coefficients, and the `forcing`: what thrust and attitude add to
position and velocity, which it computes for many stages at once.
"""

import runpy
import sys
from pathlib import Path

import casadi as ca

_C_EXPRESSIONS = {
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_SIN: "vec_sin({0})",
    ca.OP_COS: "vec_cos({0})",
}


def c_function(name: str, inputs: ca.SX, parameters: ca.SX, outputs: ca.SX) -> str:
    """Outputs that are zero by structure are left unwritten."""
    outputs = ca.sparsify(ca.vec(outputs))
    function = ca.Function(name, [inputs, parameters], [outputs], {"cse": True})
    rows = outputs.sparsity().row()
    lines = [
        f"INLINE void {name}(const vec *in, const double *parameters, double *out, int stride)",
        "{",
        f"    vec w[{function.sz_w()}];",
        "    (void)in;",
    ]
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, target = function.instruction_input(index), function.instruction_output(index)[-1]
        if operation == ca.OP_OUTPUT:
            lines.append(f"    AT(out + {rows[target]} * stride) = w[{sources[0]}];")
            continue
        if operation == ca.OP_INPUT:
            value = ("in[{}]", "splat(parameters[{}])")[sources[0]].format(sources[1])
        elif operation == ca.OP_CONST:
            value = f"splat({function.instruction_constant(index)!r})"
        else:
            value = _C_EXPRESSIONS[operation].format(*(f"w[{source}]" for source in sources))
        lines.append(f"    w[{target}] = {value};")
    return "\n".join([*lines, "}", ""])


def kernels() -> str:
    model = runpy.run_path(str(Path(__file__).with_name("model.py")))
    state, command, parameters = model["STATE"], model["INPUT"], model["PARAMETERS"]
    drivers = ca.vertcat(state[6:], command)
    costate = ca.SX.sym("costate", 6)
    text = ["/* Generated from model.py by generate_kernels.py. */\n"]
    for integrator in ("euler", "rk4"):
        following = model["next_state"](integrator)
        by_state, by_command = ca.jacobian(following, state), ca.jacobian(following, command)
        linear = ca.vertcat(
            ca.diag(by_state[:3, 3:6]), ca.diag(by_state)[3:], ca.diag(by_command[6:, 1:])
        )
        forcing = ca.substitute(following[:6], state[:6], ca.SX.zeros(6))
        curvature, _ = ca.hessian(ca.dot(costate, forcing), drivers)
        for name, inputs, outputs in (
            ("linear", drivers, linear),
            ("forcing", drivers, ca.horzcat(forcing, ca.jacobian(forcing, drivers))),
            ("curvature", ca.vertcat(drivers, costate), ca.triu(curvature)),
        ):
            text.append(c_function(f"{integrator}_{name}", inputs, parameters, outputs))
    return "\n".join(text)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(kernels())
