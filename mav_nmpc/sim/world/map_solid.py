"""The geometry of a mesh or a cloud, for contact, range sensing and judging a flight.

It shares nothing with the controller's own search for the nearest point.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles.map_file import FLOOR_M, MapFile

LONGEST_EDGE_M, MOST_PIECES = 0.4, 2_000_000  # Triangles are cut, so that near centres find them.
CANDIDATES = 24
SKIN_M = (0.02, 0.15)  # To a ray, a cloud's points are balls that close the gaps between them.
MARCH_SLACK = 1.0


class MapSolid:
    """A surface with no thickness. What lies on the floor is the floor, and is left out."""

    def __init__(self, shape: MapFile, floor_m: float) -> None:
        items = shape.items
        tops_m = items[..., 2].reshape(len(items), -1).max(axis=1)
        self.items, self.is_mesh = items[tops_m > floor_m + FLOOR_M], items.ndim == 3

    @cached_property
    def _pieces(self) -> Array:
        """Each long triangle is halved across its longest edge, again and again."""
        done, todo = [self.items[:0]], self.items
        while self.is_mesh and len(todo) and sum(map(len, done)) + 2 * len(todo) < MOST_PIECES:
            lengths_m = np.linalg.norm(todo - np.roll(todo, -1, axis=1), axis=2)
            is_long = lengths_m.max(axis=1) > LONGEST_EDGE_M
            done.append(todo[~is_long])
            order = (lengths_m[is_long].argmax(axis=1)[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(todo[is_long], order[..., None], 1).transpose(1, 0, 2)
            todo = np.concatenate([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])
        return np.concatenate([*done, todo])

    @cached_property
    def _tree(self) -> KDTree:
        centres = self._pieces.mean(axis=1) if self.is_mesh else self.items
        return KDTree(centres, balanced_tree=False)

    @cached_property
    def _skin_m(self) -> float:
        some = self.items[:: max(len(self.items) // 1000, 1)]
        return float(np.clip(np.median(self._tree.query(some, k=5)[0][:, -1]), *SKIN_M))

    def nearest(self, points: Array, reach_m: float) -> Array:
        """The nearest point of the surface to each. It may be NaN where none is within reach."""
        found = np.full((len(points), 3), np.nan)
        if not len(self.items):
            return found
        reach_m += LONGEST_EDGE_M * self.is_mesh
        count = CANDIDATES if self.is_mesh else 1
        _, near = self._tree.query(points, range(1, count + 1), distance_upper_bound=reach_m)
        rows = np.flatnonzero(near[:, 0] < self._tree.n)
        near = np.where(near[rows] < self._tree.n, near[rows], near[rows, :1])
        if not self.is_mesh:
            found[rows] = self.items[near[:, 0]]
        elif len(rows):
            from trimesh.triangles import closest_point

            asked = np.repeat(points[rows], count, axis=0)
            with np.errstate(all="ignore"):  # A triangle may have no area.
                on = closest_point(self._pieces[near.ravel()], asked)
            away_m = np.nan_to_num(np.linalg.norm(on - asked, axis=1), nan=np.inf).reshape(
                -1, count
            )
            found[rows] = on.reshape(-1, count, 3)[np.arange(len(rows)), away_m.argmin(axis=1)]
        return found

    def distance(self, points: Array, reach_m: float) -> Array:
        away_m = np.linalg.norm(self.nearest(points, reach_m) - points, axis=1)
        return np.asarray(np.nan_to_num(away_m, nan=np.inf))

    def shorten(self, origin: Array, directions: Array, ranges: Array) -> None:
        """Shortens the rays that meet a cloud. MuJoCo casts those at a mesh."""
        rays, reached = np.arange(len(ranges) * bool(len(self.items))), np.zeros(len(ranges))
        while len(rays):
            tips = origin + reached[:, None] * directions[rays]
            away_m, near = self._tree.query(tips, eps=MARCH_SLACK)
            hits = away_m < self._skin_m
            along_m = np.einsum("ij,ij->i", self.items[near[hits]] - origin, directions[rays[hits]])
            ranges[rays[hits]] = np.minimum(np.maximum(along_m, 0.0), ranges[rays[hits]])
            reached = reached + away_m / (1 + MARCH_SLACK)
            going = ~hits & (reached < ranges[rays])
            rays, reached = rays[going], reached[going]
