"""What a solve returns."""

from array import array

import numpy as np

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.solver.binding import core

# A look-up in `core` is slow.
_HEADER: int = core.NMPC_RESULT_HEADER
_COST, _ITERATIONS, _RESIDUAL = core.NMPC_COST, core.NMPC_ITERATIONS, core.NMPC_RESIDUAL
_STOP, _SOLVE_TIME, _CONVERGED = core.NMPC_STOP, core.NMPC_SOLVE_TIME, core.NMPC_CONVERGED


class Plan:
    """The best inputs that a solve found, and the states that they lead to."""

    __slots__ = ("_result",)

    def __init__(self, result: "array[float]") -> None:
        """Arrays are made only when they are asked for, since a control step needs few."""
        self._result = result

    @property
    def _steps(self) -> int:
        return (len(self._result) - _HEADER) // 11

    @property
    def inputs(self) -> Array:
        """steps x 3: thrust acceleration, roll, pitch."""
        return np.frombuffer(self._result)[_HEADER : _HEADER + 3 * self._steps].reshape(3, -1).T

    @property
    def states(self) -> Array:
        """(steps + 1) x 8: position, velocity, roll, pitch."""
        return np.frombuffer(self._result)[_HEADER + 3 * self._steps :].reshape(8, -1).T

    @property
    def cost(self) -> float:
        """Without the terms that enforce constraints. Not finite if the solve failed."""
        return float(self._result[_COST])

    @property
    def iterations(self) -> int:
        return int(self._result[_ITERATIONS])

    @property
    def residual(self) -> float:
        return float(self._result[_RESIDUAL])

    @property
    def converged(self) -> bool:
        """The residual is within the tolerance, and the constraints are met."""
        return bool(self._result[_STOP] == _CONVERGED)

    @property
    def solve_time(self) -> float:
        """In seconds."""
        return float(self._result[_SOLVE_TIME])

    def __repr__(self) -> str:
        return (
            f"Plan(cost={self.cost:.6g}, iterations={self.iterations}, "
            f"residual={self.residual:.2g}, converged={self.converged})"
        )


def input_at(plan: Plan, step: int) -> Vector3:
    """A row of `plan.inputs`, as plain numbers."""
    result, steps = plan._result, plan._steps
    at = _HEADER + step
    return (result[at], result[at + steps], result[at + 2 * steps])
