"""Turns a CasADi expression into a flat program that the C core runs with no compiler."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.binding import core

# In the order of `enum opcode` in core/tape.c.
_CASADI_OPERATIONS = (
    "INPUT OUTPUT CONST ADD SUB MUL DIV NEG SQ TWICE INV SQRT FABS FMIN FMAX COPYSIGN SIGN "
    "LT LE EQ NE NOT AND OR IF_ELSE_ZERO SIN COS TAN ASIN ACOS ATAN SINH COSH TANH EXP LOG POW "
    "ATAN2"
)
_OPCODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_CASADI_OPERATIONS.split())}
_OPCODES[ca.OP_CONSTPOW] = _OPCODES[ca.OP_POW]


class TooIntricateError(ValueError):
    """An expression needs more registers than the C core has."""


@dataclass(frozen=True, eq=False)
class Tape:
    """A CasADi expression as a list of register instructions for the C core's interpreter."""

    instructions: NDArray[np.int32]  # rows of opcode, target, left, right
    constants: Array
    registers: int
    outputs: int

    @staticmethod
    def record(inputs: ca.SX, outputs: ca.SX) -> "Tape":
        """`inputs` is x, y, z, t and then any parameters."""
        function = ca.Function("tape", [inputs], [ca.densify(outputs)], {"cse": True})
        if function.sz_w() > core.NMPC_MAX_REGISTERS:
            raise TooIntricateError("is too intricate to evaluate, expected a simpler shape")
        rows: list[tuple[int, int, int, int]] = []
        constants: list[float] = []
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            sources = function.instruction_input(index)
            target = function.instruction_output(index)[-1]
            if operation == ca.OP_CONST:
                sources = [len(constants)]
                constants.append(function.instruction_constant(index))
            elif operation == ca.OP_INPUT:
                sources = sources[1:]
            rows.append((_OPCODES[operation], target, sources[0], sources[-1]))
        return Tape(
            np.array(rows, dtype=np.int32), np.array(constants), function.sz_w(), outputs.numel()
        )
