"""Turns the vehicle toward its heading, as far as its corners have room to swing."""

import math

import numpy as np

from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import clamp
from mav_nmpc.planning.planner import Situation
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import flyable_box, turned_corners

GAIN_PER_S = 2.0  # The heading loop is kept slower than the autopilot's yaw rate loop.
AHEAD_S = 0.5  # At that gain, the present rate would complete the turn in this time.
MOST_CHANGE_RAD_S2 = 2.0  # A step in the yaw rate saturates the mixer, which raises the thrust.
WANDER_M = 0.005  # A hovering vehicle wanders by this much, so a turn leaves it to spare.
SHARES = (1.0, 0.5, 0.25, 0.1)
"""These shares of the yaw rate are tried in turn. A slow turn lets the NMPC make room for more."""


def yaw_rate_toward(
    goal: float, heading: float, before: float, ago_s: float, plan: Plan, situation: Situation
) -> float:
    """The NMPC knows the corners at the present heading only, so a turn is checked here.

    `before` is the yaw rate that was chosen `ago_s` ago.
    """
    config, scene, plan_s = situation.config, situation.scene, situation.time_s
    left = math.remainder(goal - heading, math.tau)
    rate = clamp(
        GAIN_PER_S * left, min(config.limits.yaw_rate, math.sqrt(MOST_CHANGE_RAD_S2 * abs(left)))
    )
    rate = before + clamp(rate - before, MOST_CHANGE_RAD_S2 * min(ago_s, SUPERVISION_S))
    if not scene.swings:
        return rate
    positions = plan.states[: round(AHEAD_S / config.horizon.dt) + 1, :3]
    times_s = plan_s + config.horizon.dt * np.arange(len(positions))

    def missing_m(turn: float) -> float:
        turned = Scene((), turned_corners(config, heading + turn), scene)
        low, high = flyable_box(config, turned)
        nearest = turned.measure(positions, times_s, config.clearance_m + WANDER_M, padded=False)
        beyond_m = np.maximum(low - positions, positions - high)[:, :2].max()
        short_m = max(config.clearance_m - nearest.distance_m.min(), beyond_m)
        return float(max(short_m + WANDER_M, 0.0))

    allowed_m, swing_s = missing_m(0.0) + 1e-6, AHEAD_S + config.model.delay
    for share in SHARES:
        if all(missing_m(part * share * rate * swing_s) <= allowed_m for part in (0.5, 1.0)):
            return share * rate
    return 0.0
