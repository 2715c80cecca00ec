"""What a solve returns."""

from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.binding import core

_HEADER: int = core.NMPC_RESULT_HEADER


class Plan:
    """The best inputs that a solve found, and the states that they lead to."""

    __slots__ = ("_result",)

    def __init__(self, result: Array) -> None:
        self._result = result

    @property
    def _steps(self) -> int:
        return (len(self._result) - _HEADER) // 11

    @property
    def inputs(self) -> Array:
        """steps x 3: thrust acceleration, roll, pitch."""
        return self._result[_HEADER : _HEADER + 3 * self._steps].reshape(3, -1).T

    @property
    def states(self) -> Array:
        """(steps + 1) x 8: position, velocity, roll, pitch."""
        return self._result[_HEADER + 3 * self._steps :].reshape(8, -1).T

    @property
    def cost(self) -> float:
        """Without the terms that enforce constraints. Not finite if the solve failed."""
        return float(self._result[core.NMPC_COST])

    @property
    def iterations(self) -> int:
        return int(self._result[core.NMPC_ITERATIONS])

    @property
    def residual(self) -> float:
        return float(self._result[core.NMPC_RESIDUAL])

    @property
    def converged(self) -> bool:
        """The residual is within the tolerance, and the constraints are met."""
        return bool(self._result[core.NMPC_STOP] == core.NMPC_CONVERGED)

    @property
    def solve_time(self) -> float:
        """In seconds."""
        return float(self._result[core.NMPC_SOLVE_TIME])

    def __repr__(self) -> str:
        return (
            f"Plan(cost={self.cost:.6g}, iterations={self.iterations}, "
            f"residual={self.residual:.2g}, converged={self.converged})"
        )
