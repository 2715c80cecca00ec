"""Places that can all hold a vehicle at once, and lanes between them that pass no other place."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree

from mav_nmpc.common.vectors import Array
from mav_nmpc.fleet.free_space import GRAZING_M, FreeSpace, Indices, spare_of

PASSING_SHARE = 0.85  # Three places at the least spacing leave each other just over this share.
ACCESS_SPACINGS = 8.0  # A vehicle looks this far for a place, in case the near ones are taken.
STRAIGHT_SLACK_M = 0.02  # A straight lane may be this much tighter than the bent one.
CHECKS_PER_LEG = 12


class Roadmap:
    """Fills the free space with places, in the order of a `merit` for each of its points."""

    def __init__(self, free: FreeSpace, spacing_m: Array, merit: Array) -> None:
        self._free, self._spacing_m = free, spacing_m
        self._chosen = _packed(free.points / spacing_m, merit)
        self.places, self.spare_m = free.points[self._chosen], free.spare_m[self._chosen]
        self._ends, self._paths = self._bent_lanes()
        shares = np.linspace(0.0, 1.0, self._paths.shape[1])[:, None]
        lines = self._paths[:, :1] + shares * (self._paths[:, -1:] - self._paths[:, :1])
        bent_m, line_m = (self._spare_m(each).min(axis=1) for each in (self._paths, lines))
        is_straight = line_m > np.maximum(bent_m - STRAIGHT_SLACK_M, -GRAZING_M)
        self._paths[is_straight] = lines[is_straight]
        self._lane_spare_m = np.where(is_straight, line_m, bent_m)
        self._lengths_m = np.linalg.norm(np.diff(self._paths, axis=1), axis=2).sum(axis=1)
        # A lane that passes another place too closely is used only where there is no other way.
        self._is_clear = self._clear_of_other_places()
        tree = minimum_spanning_tree(self._graph(self._lengths_m + 1e3 * ~self._is_clear))
        self._is_clear |= np.asarray((tree + tree.T)[tuple(self._ends.T)]).ravel() > 0
        self._lane_of = {(a, b): lane for lane, (a, b) in enumerate(self._ends.tolist())}

    def lanes(self, extra_radius_m: float) -> csr_matrix:
        """The lengths of the lanes that fit a vehicle which is this much larger than the least."""
        fits = self._is_clear & (self._lane_spare_m > extra_radius_m - GRAZING_M)
        return self._graph(self._lengths_m * fits)

    def lane(self, start: int, end: int) -> Array:
        """The corners of the lane between two places, with its end but not its start."""
        path = self._paths[self._lane_of[min(start, end), max(start, end)]]
        return self._corners(path if start < end else path[::-1])[1:]

    def access(self, points: Array) -> tuple[Array, Indices]:
        """The cost from each point to each place, and a row of `way` for each point."""
        nearest = [np.linalg.norm(self._free.points - point, axis=1).argmin() for point in points]
        limit_m = ACCESS_SPACINGS * self._spacing_m[0]
        costs, trees = dijkstra(self._free.costs, True, nearest, True, limit=limit_m)
        return costs[:, self._chosen], trees

    def way(self, point: Array, tree: Indices, place: int) -> Array:
        """The corners of the way from a point to a place, with both ends."""
        trail = [int(self._chosen[place])]
        while tree[trail[-1]] >= 0:
            trail.append(tree[trail[-1]])
        return self._corners(np.vstack([point, self._free.points[trail[::-1]]]))

    def _spare_m(self, points: Array) -> Array:
        return spare_of(self._free.space, points, self._free.comfort_m)

    def _graph(self, weights: Array) -> csr_matrix:
        graph = csr_matrix((weights, self._ends.T), shape=(len(self.places),) * 2)
        return graph + graph.T

    def _bent_lanes(self) -> tuple[Indices, Array]:
        """Each point belongs to its nearest place. A lane crosses each border where it is best."""
        free, count = self._free, len(self._free.points)
        costs, toward, sources = dijkstra(free.costs, True, self._chosen, True, min_only=True)
        toward = np.where(toward < 0, np.arange(count), toward)
        owners = np.where(sources < 0, -1, np.searchsorted(self._chosen, sources))
        edges = free.costs.tocoo()
        crosses = (owners[edges.row] >= 0) & (owners[edges.row] < owners[edges.col])
        sides = np.column_stack([edges.row, edges.col])[crosses]
        sides = sides[np.argsort(costs[sides].sum(axis=1) + edges.data[crosses])]
        sides = sides[np.unique(owners[sides] @ (count, 1), return_index=True)[1]]
        paths = sides
        while (toward[paths[:, [0, -1]]] != paths[:, [0, -1]]).any():
            paths = np.column_stack([toward[paths[:, 0]], paths, toward[paths[:, -1]]])
        return owners[sides], free.points[paths]

    def _clear_of_other_places(self) -> Indices:
        tree, paths = KDTree(self.places / self._spacing_m), self._paths / self._spacing_m
        _, near = tree.query(paths, k=3, distance_upper_bound=PASSING_SHARE)
        is_own = (near[..., None] == self._ends[:, None, None]).any(axis=3)
        return np.asarray((is_own | (near == len(self.places))).all(axis=(1, 2)))

    def _corners(self, path: Array) -> Array:
        """Leaves out the points that a straight line can skip without getting tighter."""
        least_m = self._spare_m(path).min() - STRAIGHT_SLACK_M
        kept, shares = [0], np.linspace(0.0, 1.0, CHECKS_PER_LEG)[:, None, None]
        while (first := kept[-1]) < len(path) - 1:
            lines = path[first] + shares * (path[first + 1 :] - path[first])
            fitting = np.flatnonzero(self._spare_m(lines).min(axis=0) >= least_m)
            kept.append(first + 1 + int(fitting.max(initial=0)))
        return path[[0, *(b for a, b in pairwise(kept) if (path[a] != path[b]).any())]]


def _packed(points: Array, merit: Array) -> Indices:
    """Takes the best point, leaves out all within 1 of it, and so on."""
    tree, is_near, chosen = KDTree(points), np.zeros(len(points), bool), []
    for index in np.argsort(-merit, kind="stable").tolist():
        if not is_near[index]:
            chosen.append(index)
            is_near[tree.query_ball_point(points[index], 1.0 - 1e-6)] = True
    return np.sort(chosen)
