"""Turns a CasADi expression into a flat program that the C core runs with no compiler."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import Symbol
from mav_nmpc.common.libraries import casadi as ca
from mav_nmpc.common.vectors import Array

# These are in the order of `enum opcode` in core/tape.c.
_PARAMETER, _COPY = 0, 1
_CASADI_OPERATIONS = (
    "ADD SUB MUL DIV NEG SQ TWICE INV SQRT FABS FMIN FMAX COPYSIGN SIGN LT LE EQ NE NOT AND OR "
    "IF_ELSE_ZERO SIN COS TAN ASIN ACOS ATAN SINH COSH TANH EXP LOG POW ATAN2"
)
# These two are as in core/nmpc.h. The build records tapes before the core can be loaded.
MAX_REGISTERS, BATCH = 2048, 48
_COORDINATES = 4  # The inputs begin with x, y, z and t, and go on with the parameters.


class TooIntricateError(ValueError):
    """An expression needs more registers than the C core has."""


class _Area(IntEnum):
    """Where a value lies, as in `enum area` of core/tape.c."""

    REGISTERS = 0
    INPUTS = 1
    OUTPUTS = 2
    CONSTANTS = 3

    def operand(self, row: int) -> int:
        return row * len(_Area) + self


@dataclass(frozen=True, eq=False)
class Tape:
    """A CasADi expression as a list of register instructions for the C core's interpreter."""

    instructions: NDArray[np.int32]  # rows of opcode, target, left, right
    constants: Array
    registers: int
    outputs: int

    @staticmethod
    def record(inputs: Symbol, outputs: Symbol) -> "Tape":
        """`inputs` is x, y, z, t and then any parameters."""
        function = ca.Function("tape", [inputs], [ca.densify(outputs)], {"cse": True})
        if function.sz_w() > MAX_REGISTERS:
            raise TooIntricateError("is too intricate to evaluate, expected a simpler shape")
        output_made_by = _outputs_by_instruction(function)
        rows: list[tuple[int, int, int, int]] = []
        constants: list[float] = []
        operands: dict[int, int] = {}  # This is where the value of each of CasADi's registers lies.
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            sources = function.instruction_input(index)
            target = function.instruction_output(index)[-1]
            if operation == ca.OP_OUTPUT:
                output, value = _Area.OUTPUTS.operand(target), operands[sources[0]]
                if value != output:
                    rows.append((_COPY, output, value, value))
            elif operation == ca.OP_CONST:
                operands[target] = _Area.CONSTANTS.operand(len(constants))
                constants.append(function.instruction_constant(index))
            elif operation == ca.OP_INPUT and sources[1] < _COORDINATES:
                operands[target] = _Area.INPUTS.operand(sources[1])
            else:
                if operation == ca.OP_INPUT:
                    opcode = _PARAMETER
                    left = right = _Area.REGISTERS.operand(sources[1] - _COORDINATES)
                else:
                    opcode = _opcodes()[operation]
                    left, right = operands[sources[0]], operands[sources[-1]]
                operands[target] = output_made_by.get(index, _Area.REGISTERS.operand(target))
                rows.append((opcode, operands[target], left, right))
        return Tape(
            instructions=np.array(rows, dtype=np.int32),
            constants=np.repeat(np.array(constants, float), BATCH),
            registers=function.sz_w(),
            outputs=outputs.numel(),
        )


def _outputs_by_instruction(function: Any) -> dict[int, int]:
    """For each instruction whose result is an output, the operand of that output."""
    last_writer: dict[int, int] = {}
    found = {}
    for index in range(function.n_instructions()):
        target = function.instruction_output(index)[-1]
        if function.instruction_id(index) == ca.OP_OUTPUT:
            found[last_writer[function.instruction_input(index)[0]]] = _Area.OUTPUTS.operand(target)
        else:
            last_writer[target] = index
    return found


@cache
def _opcodes() -> dict[int, int]:
    """Ours for each of CasADi's operations."""
    names = enumerate(_CASADI_OPERATIONS.split(), _COPY + 1)
    codes = {getattr(ca, f"OP_{name}"): code for code, name in names}
    return codes | {ca.OP_CONSTPOW: codes[ca.OP_POW]}
