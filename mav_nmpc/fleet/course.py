"""A shared plan on our own clock."""

import math
from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.solver.binding import core, doubles, ffi

NOTICED_S, BRAKING_M_S2, BRAKING_SHARES = 0.7, 2.5, np.linspace(0.2, 1.0, 5)
"""A vehicle that is cut off flies its last plan this long, and then brakes in a straight line.

Neither side knows just which plan got out last, and only their first parts are alike.
"""
VELOCITY_S = 0.2
_COURSE = ffi.typeof("nmpc_course *")


class Course:
    """`reach_m` is how far the plan leads from its start, and NaN if it is not finite."""

    __slots__ = ("_positions", "made_s", "native", "plan", "reach_m")

    def __init__(self, plan: SharedPlan, made_s: float) -> None:
        self.plan, self.made_s = plan, made_s
        self._positions = doubles(np.ascontiguousarray(plan.positions, float))
        fields = (self._positions, len(plan.positions), made_s, plan.dt_s, plan.radius_m)
        self.native = ffi.new(_COURSE, fields)
        self.reach_m: float = core.nmpc_course_reach(self.native)

    @property
    def end_s(self) -> float:
        return self.made_s + self.plan.dt_s * (len(self.plan.positions) - 1)

    @property
    def path(self) -> Array:
        """Rows of t, x, y, z."""
        path = np.empty((len(self.plan.positions), 4))
        path[:, 0] = self.made_s + self.plan.dt_s * np.arange(len(path))
        path[:, 1:] = self.plan.positions
        return path

    @property
    def stopping_path(self) -> Array:
        """The same, for a vehicle whose link has failed after this plan."""
        from_s = self.made_s + NOTICED_S
        path, velocity = self.path, self.velocity_at(from_s - VELOCITY_S)
        braking_s = max(math.hypot(*velocity) / BRAKING_M_S2, VELOCITY_S)
        gone_s = braking_s * (BRAKING_SHARES - BRAKING_SHARES**2 / 2)
        points = self.at(from_s) + np.outer(gone_s, velocity)
        braking = np.column_stack([from_s + braking_s * BRAKING_SHARES, points])
        return np.vstack([path[path[:, 0] <= from_s], braking])

    def at(self, time_s: float) -> Array:
        index = max(round((time_s - self.made_s) / self.plan.dt_s), 0)
        return np.asarray(self.plan.positions[min(index, len(self.plan.positions) - 1)])

    def velocity_at(self, time_s: float) -> Array:
        return (self.at(time_s + VELOCITY_S) - self.at(time_s)) / VELOCITY_S

    def gaps_m(self, others: "Sequence[Course]", now_s: float, config: Config) -> list[float]:
        """How near the vehicle comes to each other one, or to its downwash, within the horizon."""
        found, until_s = np.empty(len(others)), now_s + config.horizon.steps * config.horizon.dt
        courses, downwash_m = [other.native for other in others], config.fleet.downwash
        core.nmpc_closest_approaches(
            self.native, courses, len(others), now_s, until_s, downwash_m, doubles(found)
        )
        return list(found.tolist())
