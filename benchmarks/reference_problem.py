"""The optimal control problem stated in CasADi alone, for oracles and peers.

It takes the model and each shape's formulas from the package, and nothing from the C core.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from mav_nmpc import Config
from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.obstacles.formula import POINT, TIME, parse_formula
from mav_nmpc.obstacles.inequalities import Inequalities
from mav_nmpc.planning.problem import BUFFER_TIME_S
from mav_nmpc.solver import model
from mav_nmpc.world.space import BUFFER_M

HOVER = np.array([GRAVITY_M_S2, 0.0, 0.0])


@dataclass(frozen=True)
class Stages:
    """The problem stage by stage. It holds for a start that is clear of every margin."""

    config: Config

    def step(self) -> ca.Function:
        """(state, input) -> next state"""
        settings = self.config.model
        bandwidth = 1 / np.array(settings.time_constant)
        values = [self.config.horizon.dt, *settings.drag, *bandwidth, *settings.gain, 0, 0, 0]
        following = model.next_state(self.config.horizon.integrator)
        following = ca.substitute(following, model.PARAMETERS, ca.DM(values))
        return ca.Function("step", [model.STATE, model.INPUT], [following])

    def state_cost(self, state: ca.SX, goal: ca.SX, k: int, start_s: float = 0.0) -> ca.SX:
        weights, horizon = self.config.weights, self.config.horizon
        error = state - ca.vertcat(goal, ca.DM.zeros(5))
        cost = ca.dot(ca.DM([*weights.position, *weights.velocity, *weights.attitude]), error**2)
        cost *= weights.terminal_scale if k == horizon.steps else 1
        for shape in self.config.obstacles.values():
            if isinstance(shape, Inequalities) and not shape.solid:
                formulas = ca.Function("h", [POINT, TIME], [*map(parse_formula, shape.h)])
                for corner in self._corners(state):
                    product = ca.SX(1)
                    for value in formulas.call([corner, ca.SX(start_s + k * horizon.dt)]):
                        product *= ca.fmax(value, 0)
                    cost += shape.weight / 2 * product**2
        return cost

    def input_cost(self, command: ca.SX) -> ca.SX:
        return ca.dot(ca.DM(self.config.weights.input), (command - HOVER) ** 2)

    def slack(self, state: ca.SX, k: int, start_s: float = 0.0) -> ca.SX:
        """What must not be negative at stage k >= 1: clearances, the arena and the speed."""
        config = self.config
        time_s = k * config.horizon.dt
        needed_m = config.clearance_m + BUFFER_M * min(time_s / BUFFER_TIME_S, 1)
        corners = self._corners(state)
        rows = [
            _distance(shape, corner, start_s + time_s) - needed_m
            for shape in config.obstacles.values()
            if shape.solid
            for corner in corners
        ]
        if config.avoidance.constraints:
            for corner in corners:
                rows += [corner - config.arena.min - needed_m, config.arena.max - corner - needed_m]
            rows.append(config.limits.speed**2 - ca.sumsqr(state[3:6]))
        return ca.vertcat(ca.SX(0, 1), *rows)

    def input_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        tilt, (least, most) = self.config.limits.tilt, self.config.limits.thrust
        return np.array([least, -tilt, -tilt]), np.array([most, tilt, tilt])

    def single_shooting(self, start_s: float = 0.0) -> dict[str, ca.SX]:
        """An `nlpsol` problem: x is the inputs, step by step; p the state and goal; g >= 0."""
        steps, step = self.config.horizon.steps, self.step()
        inputs, given = ca.SX.sym("inputs", 3, steps), ca.SX.sym("given", 11)
        state, goal, previous = given[:8], given[8:], ca.DM(HOVER)
        cost, slacks = self.state_cost(state, goal, 0, start_s), []
        for k in range(steps):
            change = inputs[:, k] - previous
            cost += self.input_cost(inputs[:, k])
            cost += ca.dot(ca.DM(self.config.weights.input_rate), change**2)
            state, previous = step(state, inputs[:, k]), inputs[:, k]
            cost += self.state_cost(state, goal, k + 1, start_s)
            slacks.append(self.slack(state, k + 1, start_s))
        return {"x": ca.vec(inputs), "p": given, "f": cost, "g": ca.vertcat(*slacks)}

    def _corners(self, state: ca.SX) -> list[ca.SX]:
        return [state[:3] + offset for offset in np.reshape(self.config.vehicle.corners, (-1, 3))]


def _distance(shape: Shape, point: ca.SX, time_s: float) -> ca.SX:
    if not isinstance(shape, Centered):
        raise NotImplementedError(f"{shape.TYPE} has no distance formula")
    center = np.add(shape.center, np.multiply(shape.velocity, time_s))
    local = ca.DM(shape.pose.rotation.T) @ (point - center)
    return shape.distance_and_normal(local, ca.SX(ca.DM(shape.half_extent)))[0]
