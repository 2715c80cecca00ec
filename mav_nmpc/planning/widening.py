"""Gives a way a wide berth and long bends, so that a fast vehicle sees far along it."""

import numpy as np

from mav_nmpc.common.libraries import linalg
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import Way, arc_lengths, interpolate, resample
from mav_nmpc.world.space import COMFORT_M, Space

NODE_M, LEAST_NODES, ROUNDS = 0.4, 6, 12
BERTH_S = 0.05  # The berth is the way that the vehicle makes in this time, at its top speed.
SLOW_M_S = 5.0  # Up to this speed, a route's usual comfort will do.
ROOMY_BERTHS = 2.0  # A search prefers gaps with this much to spare.
STIFFNESSES = (300.0, 40.0, 5.0)
"""Against a weight of 1 on the berth, the first makes a bend some metres long. The others are tried
where that does not fit between the obstacles."""
STAYING, TIGHT = 0.02, 30.0  # These weigh a node's last place, and a lack of comfort.
HELD = 1e6


def berth_m(speed_m_s: float) -> float:
    return BERTH_S * speed_m_s if speed_m_s > SLOW_M_S else 0.0


def widened(way: Way, space: Space, wanted_m: float) -> Way:
    """Its ends and its first direction stay. It is no tighter than before."""
    lengths_m = arc_lengths(way.points)
    count = int(lengths_m[-1] / NODE_M) + 1
    if count < LEAST_NODES or not wanted_m:
        return way
    nodes = interpolate(np.linspace(0.0, lengths_m[-1], count), lengths_m, way.points)
    before_m = space.spare(way.points)
    for stiffness in STIFFNESSES:
        points = resample(_relaxed(nodes, space, wanted_m, stiffness))
        spare_m = space.spare(points)
        if spare_m.min() >= min(before_m.min(), COMFORT_M / 2):
            return way._replace(points=points, spare_m=spare_m)
    return way._replace(spare_m=before_m)


def _relaxed(nodes: Array, space: Space, wanted_m: float, stiffness: float) -> Array:
    nodes = nodes.copy()
    # These are the upper bands of the matrix that sums squared second differences.
    bands = stiffness * np.array([[1.0], [-4.0], [6.0]]) * np.ones(len(nodes))
    bands[1, [1, -1]] = -2 * stiffness
    bands[2, [0, -1]] = stiffness
    bands[2, [1, -2]] = 5 * stiffness
    for _ in range(ROUNDS):
        nearest = space.scene.measure(nodes, space.time_s, space.clearance_m + wanted_m)
        spare_m = nearest.distance_m - space.clearance_m
        berth, tight = 1.0 * (spare_m < wanted_m - 1e-6), TIGHT * (spare_m < COMFORT_M)
        pull_m = berth * (wanted_m - spare_m) + tight * (COMFORT_M - spare_m)
        weights = 2 * berth + tight + STAYING
        weights[[0, 1, -1]] = HELD
        sides = weights[:, None] * nodes + pull_m[:, None] * nearest.normal
        solved: Array = linalg.solveh_banded(bands + np.outer((0, 0, 1), weights), sides)
        nodes[2:-1] = np.clip(solved, space.low, space.high)[2:-1]
    return nodes
