"""Finds how far earlier points are from a scan over the ground, by point-to-line ICP."""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.vectors import Array

ROUNDS = (0.3, 0.15, 0.08, 0.04)  # In each round, a point that is this far off counts half, in m.
NEIGHBOURS, REACH_M = 10, 0.6
HEIGHT_SHARE = 1.5  # Neighbours are looked for sideways, rather than up and down.
STRAIGHTNESS = 0.2  # Seen from above, a wall or a trunk is thinner than this, and a table top not.
ROUNDNESS = 0.05  # A person is about this thick by the same measure, and counts half.
LEAST_HEIGHT_M = 0.1  # A row of returns on a table top is a line too, but it moves with the sensor.
LEVER_M = 1.0  # A turn is measured by how far it moves a point that is this far from the sensor.
DAMPING = np.diag([0.3, 0.3, 1.0])  # These weak weights hold x, y and the turn where nothing does.
LEAST_SQUARES = 2.5
"""A direction counts if this many squares of ground hold it. A person fills fewer."""


class Shift(NamedTuple):
    """How far the points have moved along each of the `directions` that the scene shows.

    A direction is a row of x, y, and the turn about the sensor times `LEVER_M`.
    """

    directions: Array
    distances_m: Array


def shift_between(earlier: Array, weights: Array, now: Array) -> Shift:
    """Both are offsets from the sensor. The `weights` add up to 1 for each square of ground."""
    if len(now) <= NEIGHBOURS or weights.sum() < LEAST_SQUARES:
        return Shift(np.empty((0, 3)), np.empty(0))
    squash = (1.0, 1.0, HEIGHT_SHARE)
    tree = spatial.KDTree(now * squash, balanced_tree=False)
    across = np.column_stack([-earlier[:, 1], earlier[:, 0]]) / LEVER_M
    motion = np.zeros(3)
    for half_m in ROUNDS:
        moved = earlier.copy()
        moved[:, :2] += motion[:2] + motion[2] * across
        away_m, found = tree.query(moved * squash, NEIGHBOURS, distance_upper_bound=REACH_M)
        near = now[np.minimum(found, len(now) - 1)]
        is_upright = np.ptp(near[:, :, 2], axis=1) > LEAST_HEIGHT_M
        near = near[:, :, :2]
        centres = near.mean(axis=1)
        spread = near - centres[:, None]
        variances, axes = np.linalg.eigh(np.einsum("nki,nkj->nij", spread, spread))
        normals = axes[:, :, 0]
        misses_m = np.einsum("ni,ni->n", centres - moved[:, :2], normals)
        is_line = np.isfinite(away_m[:, -1]) & (variances[:, 0] < STRAIGHTNESS * variances[:, 1])
        counts = weights * (is_line & is_upright) / (1 + (misses_m / (2 * half_m)) ** 2)
        rows = np.column_stack([normals, np.einsum("ni,ni->n", normals, across)])
        information = np.einsum("n,ni,nj->ij", counts, rows, rows) + DAMPING
        motion += np.linalg.solve(information, (counts * misses_m) @ rows)
    # Far points hold a turn however few they are, and people are round, so neither counts for more.
    directions = np.linalg.eigh(information)[1].T
    supports = (rows @ directions.T) ** 2 / np.sum(rows**2, axis=1, keepdims=True)
    flatness = 1 / (1 + variances[:, 0] / (ROUNDNESS * variances[:, 1] + 1e-9))
    directions = directions[(counts * flatness) @ supports > LEAST_SQUARES]
    return Shift(directions, directions @ motion)
