"""The solver as a library."""

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.config import Config, check_ranges
from mav_nmpc.planning.problem import Problem
from mav_nmpc.solver.binding import core
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Scene

_FROM_LAST_PLAN, _FROM_GUESS = core.NMPC_FROM_LAST_PLAN, core.NMPC_FROM_GUESS


class Nmpc:
    """Solves the optimal control problem of a configuration. Use one from one thread at a time."""

    def __init__(self, config: Config) -> None:
        check_ranges(config)  # The C core does not check them itself.
        obstacles = [
            shape.placed(name, config.arena.min[2]) for name, shape in config.obstacles.items()
        ]
        self._problem = Problem(config, Scene(obstacles, config.vehicle.corners))
        self._guess_shape = self._problem.guess.shape

    def solve(
        self, state: ArrayLike, goal: ArrayLike, guess: ArrayLike | None = None, time: float = 0.0
    ) -> Plan:
        """Plans from `state` (position, velocity, roll, pitch) to rest at `goal`.

        It starts from `guess` (steps x 3), or else from the last plan, one step on. `time` is
        the `t` of obstacles that move.
        """
        problem = self._problem
        try:
            # The lengths are checked because NumPy would spread one number over a whole array.
            if len(state) != 8 or len(goal) != 3:  # type: ignore[arg-type]
                raise ValueError
            problem.state[...], problem.goal[...] = state, goal
        except (TypeError, ValueError):
            raise ValueError(
                f"state is {state!r} and goal is {goal!r}, expected 8 numbers and 3 numbers"
            ) from None
        if guess is not None:
            try:
                if np.asarray(guess).shape != self._guess_shape:
                    raise ValueError
                problem.guess[...] = guess
            except (TypeError, ValueError):
                raise ValueError(f"guess is not {len(problem.guess)} x 3 numbers") from None
        problem.native.time_s = time
        plan = problem.solve(_FROM_LAST_PLAN if guess is None else _FROM_GUESS)
        if plan is None:
            raise ValueError("state, goal, guess or time holds a number that is not finite")
        return plan
