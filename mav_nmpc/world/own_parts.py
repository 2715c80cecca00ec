"""Tells the returns from the vehicle itself, such as its guards and legs, from all others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mav_nmpc.common.libraries import ndimage, spatial
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.obstacles.map_file import FLOOR_M
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import Returns
from mav_nmpc.world.transforms import relative
from mav_nmpc.world.view import Mask

REACH_M = 0.2  # No part of a vehicle sticks out further than this beyond `vehicle.radius`.
SHELL_M = 0.15  # What belongs to the world goes on into this shell round that reach.
LINK_M = 0.05  # Returns in cubes of this size that touch are of one thing.
SAME_M = 0.04
GRID_M = 0.02
FIRST_SCANS = 10
UNDERSIDE_M = 0.02  # What is this far under the centre of a standing vehicle may be the ground.
CARRIED_M = 0.12  # What keeps its place on the vehicle over this distance is carried by it.


@dataclass(frozen=True)
class OwnParts:
    """The places beyond `vehicle.radius`, in the body's frame, where a sensor sees the vehicle.

    A return that is near the vehicle and cut off from all else is never mapped, since a real thing
    would have been seen on its way in. Its place is learnt, so that it is known beside a wall too:
    at once on the ground and in the first scans aloft, and later once it has moved along.
    """

    places: Any = None  # a k-d tree
    scans: int = 0
    suspects: Any = None  # A k-d tree of near returns, from when the vehicle was at `since`.
    since: Array | None = None

    def after(
        self, scan: Placed, returns: Returns, config: Config, airborne: bool
    ) -> tuple["OwnParts", Mask]:
        """Also tells which of the returns are the vehicle's."""
        assert scan.pose is not None and scan.body is not None
        mounting = relative(scan.pose, scan.body)
        corners = np.reshape(config.vehicle.corners, (-1, 3))
        reach_m = np.linalg.norm(corners - mounting[:3, 3], axis=1).max()
        reach_m += config.vehicle.radius + REACH_M + SHELL_M
        near = np.flatnonzero(np.einsum("ij,ij->i", returns.local, returns.local) < reach_m**2)
        points = returns.local[near] @ mounting[:3, :3].T + mounting[:3, 3]
        out_m = np.min([np.linalg.norm(points - each, axis=1) for each in corners], axis=0)
        out_m -= config.vehicle.radius
        floor_m = config.arena.min[2] + FLOOR_M if airborne else scan.body[2, 3] - UNDERSIDE_M
        is_off_floor = returns.offsets[near, 2] + returns.origin[2] > floor_m
        is_close = (out_m > 0) & (out_m <= REACH_M)
        is_close[is_close] = ~_is_among(points[is_close], self.places)
        is_known = (out_m <= REACH_M) & ~is_close
        is_unknown = is_off_floor & ~is_known & (out_m < REACH_M + SHELL_M)
        is_suspect = is_unknown.copy()
        is_suspect[is_unknown] = _is_cut_off(points[is_unknown], out_m[is_unknown] > REACH_M)
        suspects = points[is_suspect]
        after = self._learnt(suspects, scan.body[:3, 3]) if airborne else self._with(suspects)
        is_own = np.zeros(len(returns.local), bool)
        is_own[near[is_known | is_suspect]] = True
        return after, is_own

    def _learnt(self, suspects: Array, position: Array) -> "OwnParts":
        after = replace(self, scans=self.scans + 1)
        if self.scans < FIRST_SCANS:
            return after._with(suspects)
        if self.since is not None and np.linalg.norm(position - self.since) < CARRIED_M:
            return after
        after = after._with(suspects[_is_among(suspects, self.suspects)])
        if not len(suspects):
            return replace(after, suspects=None, since=None)
        return replace(after, suspects=spatial.KDTree(suspects), since=position)

    def _with(self, points: Array) -> "OwnParts":
        if not len(points):
            return self
        if self.places is not None:
            points = np.vstack([self.places.data, points])
        places = np.unique(np.rint(points / GRID_M), axis=0) * GRID_M
        return replace(self, places=spatial.KDTree(places))


def _is_cut_off(points: Array, is_in_shell: Mask) -> Mask:
    """Which points are of a thing that does not go on into the shell."""
    if is_in_shell.all() or not is_in_shell.any():
        return ~is_in_shell
    cells = ((points - points.min(axis=0)) / LINK_M).astype(int)
    grid = np.zeros(cells.max(axis=0) + 1, bool)
    grid[tuple(cells.T)] = True
    things = ndimage.label(grid, np.ones((3, 3, 3)))[0][tuple(cells.T)]
    return ~np.isin(things, things[is_in_shell])


def _is_among(points: Array, tree: Any) -> Mask:
    if tree is None or not len(points):
        return np.zeros(len(points), bool)
    return np.asarray(tree.query(points, distance_upper_bound=SAME_M)[0] < SAME_M)
