"""What a vehicle tells its fleet."""

import numpy as np

from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.solver.plan import Plan


def plan_to_share(
    name: str, config: Config, vehicle: StateEstimate, flown: Plan | None, airborne: bool
) -> SharedPlan:
    """Returns our plan for the fleet. With no plan in flight, the velocity is extrapolated."""
    dt, delay_s = config.horizon.dt, vehicle.response.delay_s
    reach_m = np.linalg.norm(np.reshape(config.vehicle.corners, (-1, 3)), axis=1).max()
    radius_m = config.vehicle.radius + float(reach_m)
    if flown is None:
        ahead_s = dt * np.arange(config.horizon.steps // 2) * airborne
        positions = vehicle.position + np.outer(ahead_s, vehicle.velocity)
        return SharedPlan(name, radius_m, dt, positions)
    # The plan starts when its first command takes effect.
    knots = np.vstack([vehicle.position, flown.states[:, :3]])
    knots_s = np.append(0.0, delay_s + dt * np.arange(len(flown.states)))
    ahead_s = np.arange(0.0, knots_s[-1] + 0.999 * dt, dt)
    positions = np.column_stack([np.interp(ahead_s, knots_s, axis) for axis in knots.T])
    return SharedPlan(name, radius_m, dt, positions, cooperates=True)
