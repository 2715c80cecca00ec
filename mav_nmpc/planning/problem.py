"""The optimal control problem in the C core's memory. Everything in it is run-time data."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Config
from mav_nmpc.solver.binding import core, doubles, ffi, view
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.space import BUFFER_M, flyable_box

BUFFER_TIME_S = 0.3
"""The buffer grows to its full size over this time, as a plan cannot move at once."""
ESCAPE_M_S = 0.5  # A clearance that is already broken must come back this fast, which is gentle.
SPARE_CAPACITY = 8  # With this room, a few new obstacles need no new workspace.
_solve, _BAD_REQUEST = core.nmpc_solve, core.NMPC_BAD_REQUEST  # A look-up in `core` is slow.


class Problem:
    """Owns one workspace of the C core.

    `native` is the core's `nmpc_problem`, as written from `config`. The arrays are views into it.
    """

    native: Any
    _posed: tuple[Scene, bool] | None  # This is what `set_world` has written, while that stands.

    def __init__(self, config: Config, scene: Scene) -> None:
        steps = config.horizon.steps
        self._searched_capacity = scene.searched_count * len(scene.corner_points) + SPARE_CAPACITY
        created = core.nmpc_create(steps, self._searched_capacity)
        if created == ffi.NULL:
            raise MemoryError("no memory for the solver's workspace")
        self.native = native = ffi.gc(created, core.nmpc_destroy)
        self.state = view(native.state, 8)
        self.goal = view(native.goal, 3)
        self.guess = view(native.guess, steps, 3)
        self.reference = view(native.reference, 11, native.stride)[:, : steps + 1].T
        result_size = core.NMPC_RESULT_HEADER + 11 * steps + 8
        self._result_bytes = ffi.buffer(native.result, result_size * ffi.sizeof("double"))
        native.previous_input = native.hover_input = (GRAVITY_M_S2, 0.0, 0.0)
        native.buffer_m, native.buffer_time_s = BUFFER_M, BUFFER_TIME_S
        native.escape_m_s = ESCAPE_M_S
        native.shift_steps = 1.0
        self.set_scene(scene)
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.config = config
        self._posed = None
        native, weights, limits, model = self.native, config.weights, config.limits, config.model
        bandwidth = [1 / lag_s for lag_s in stable_lags(model.time_constant, config)]
        native.model = (config.horizon.dt, *model.drag, *bandwidth, *model.gain, 0.0, 0.0, 0.0)
        native.rk4 = config.horizon.integrator == "rk4"
        native.state_weight = (*weights.position, *weights.velocity, *weights.attitude)
        native.input_weight, native.rate_weight = weights.input, weights.input_rate
        native.terminal_scale = weights.terminal_scale
        native.input_low = (limits.thrust[0], -limits.tilt, -limits.tilt)
        native.input_high = (limits.thrust[1], limits.tilt, limits.tilt)
        native.clearance_m = config.clearance_m
        native.bounded, native.speed_limit_m_s = config.avoidance.constraints, limits.speed
        native.position_low, native.position_high = flyable_box(config, self._scene)
        native.lbfgs = config.solver.direction == "lbfgs"
        native.tolerance = config.solver.tolerance
        native.max_iterations = config.solver.max_iterations

    def has_room_for(self, scene: Scene) -> bool:
        return scene.searched_count * len(scene.corner_points) <= self._searched_capacity

    def set_scene(self, scene: Scene) -> None:
        self._scene = scene  # The core points into it, so it must stay alive.
        self._posed = None
        self.native.scene = scene.native[0]

    def set_world(
        self, config: Config, scene: Scene, planes: Sequence[Obstacle], *, near_floor: bool
    ) -> None:
        """Writes nothing while these stand. If it is `near_floor`, the floor is no obstacle."""
        if self.config is not config:
            self.configure(config)
        if self._posed == (scene, near_floor) and not planes:
            return
        self.set_scene(Scene(planes, scene.corner_points, scene) if planes else scene)
        (x, y, z), self.native.position_high = flyable_box(config, scene)
        self.native.position_low = (x, y, -1e9 if near_floor else z)
        self._posed = None if planes else (scene, near_floor)

    def set_reference(
        self, positions: Array, velocities: Array, accelerations: Array | None
    ) -> None:
        """Each is (steps + 1) x 3. Set the model first."""
        shape = (len(self.reference), 3)
        given = [ffi.NULL] * 3
        for index, rows in enumerate((positions, velocities, accelerations)):
            if rows is not None:
                if rows.shape != shape:
                    raise ValueError("the reference has not one row for each step of the horizon")
                given[index] = doubles(np.ascontiguousarray(rows, float))
        core.nmpc_set_reference(self.native, *given, self.config.limits.tilt)

    def intrusion_into(self, scene: Scene) -> float:
        """Of the last plan: 0 if it is safe, and NaN if it is not finite."""
        return float(core.nmpc_intrusion(self.native, scene.native, self.config.clearance_m))

    def solve(self, start: int) -> Plan | None:
        """`start` is an `nmpc_start`. None if the state, goal or guess is not finite."""
        if _solve(self.native, start) == _BAD_REQUEST:
            return None
        return Plan(array("d", self._result_bytes[:]))

    def evaluate(self, inputs: ArrayLike) -> tuple[Plan, float, Array]:
        """The plan of these inputs, its cost with all penalties, and the gradient of that.

        The next warm start begins from it.
        """
        self.guess[:] = inputs
        gradient = np.empty_like(self.guess)
        cost: float = core.nmpc_evaluate(self.native, doubles(gradient))
        return Plan(array("d", self._result_bytes[:])), cost, gradient


def stable_lags(lags_s: tuple[float, float], config: Config) -> list[float]:
    """Raises each lag to the time step, since explicit integration overshoots a shorter one."""
    return [max(lag_s, config.horizon.dt) for lag_s in lags_s]
