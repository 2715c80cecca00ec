"""The kinds of geometry that the C core can measure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mav_nmpc.common.libraries import Symbol, spatial
from mav_nmpc.common.libraries import casadi as ca
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.solver.tape import Tape

LEAF_POINTS, LEAF_TRIANGLES = 16, 4


@dataclass(frozen=True, eq=False)
class Hull:
    """A convex hull, in the rows of `nmpc_hull`."""

    corners: Array
    edges: Array
    faces: Array

    @staticmethod
    def of(hull: Any) -> "Hull":
        """From a `scipy.spatial.ConvexHull`."""
        # Qhull cuts each face into triangles. An edge lies between two that are not of one face.
        planes, neighbours = hull.equations, hull.neighbors
        bends = (planes[neighbours] != planes[:, None]).any(axis=2)
        triangle, opposite = np.nonzero(bends & (neighbours > np.arange(len(planes))[:, None]))
        start, end = (hull.points[hull.simplices[triangle, opposite - back]] for back in (2, 1))
        edges = np.column_stack([start, end - start, 1 / np.sum((end - start) ** 2, axis=1)])
        return Hull(hull.points[hull.vertices], edges, np.unique(planes, axis=0))


@dataclass(frozen=True, eq=False)
class SignedDistance:
    """A shape with a direct formula for its signed distance, and a known bounding box."""

    source: Tape | Hull
    half_extent: Vector3


@dataclass(frozen=True, eq=False)
class Region:
    """The set where all of some functions are positive. The core searches for its nearest point.

    With a `product_weight` it is the paper's soft penalty instead.
    """

    tape: Tape
    changes_with_time: bool
    product_weight: float | None
    _rough_depth: Any  # a casadi.Function

    @staticmethod
    def of(h: Symbol, point: Symbol, time: Symbol, product_weight: float | None) -> "Region":
        # Forward mode, which keeps the NaN of a branch that is not taken out of the derivative.
        slopes = ca.jtimes(h, point, ca.SX.eye(3))
        depth = ca.mmin(h / ca.sqrt(ca.sum2(slopes**2) + 1e-300))
        return Region(
            Tape.record(ca.vertcat(point, time), ca.vec(ca.horzcat(h, slopes).T)),
            bool(ca.depends_on(h, time)),
            product_weight,
            ca.Function("depth", [point, time], [depth]),
        )

    def rough_depth(self, points: Array, time_s: float) -> Array:
        """Positive inside, and in metres near the surface. Good for drawing only."""
        depth = self._rough_depth.map(len(points))(points.T, time_s).full().ravel()
        return np.asarray(np.clip(np.nan_to_num(depth, nan=-1e3), -1e3, 1e3))


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points (n x 3) or triangles (n x 3 x 3), under a tree of boxes that the core walks."""

    points: Array
    boxes: Array
    leaf_size: int
    floor_m: float = -math.inf  # What does not reach above this does not count.

    @staticmethod
    def of(items: Array) -> "Cloud":
        """Puts them in the order of SciPy's k-d tree."""
        leaves, leaf_size = _tree_size(items)
        # With the same number in every leaf, the tree's median splits fall between the leaves.
        filled = np.resize(items, (leaves * leaf_size, *items.shape[1:]))
        centres = filled if items.ndim == 2 else filled.mean(axis=1)
        return Cloud.in_order(
            filled[spatial.KDTree(centres, leaf_size, compact_nodes=False).indices]
        )

    @staticmethod
    def in_order(items: Array) -> "Cloud":
        """For items of which near ones already follow each other."""
        leaves, leaf_size = _tree_size(items)
        cloud = Cloud(np.ascontiguousarray(items, float), np.empty((2 * leaves, 2, 3)), leaf_size)
        core.nmpc_fit_boxes(cloud.native(), doubles(cloud.boxes))
        return cloud

    def native(self) -> Any:
        corners = self.points[0].size // 3
        sizes = len(self.points), corners, len(self.boxes) // 2, self.leaf_size, self.floor_m
        return ffi.new("nmpc_cloud *", (doubles(self.points), doubles(self.boxes), *sizes))


def _tree_size(items: Array) -> tuple[int, int]:
    """The number of leaves, and of items in each."""
    leaves = (
        1 << ((len(items) - 1) // (LEAF_POINTS if items.ndim == 2 else LEAF_TRIANGLES)).bit_length()
    )
    return leaves, -(-len(items) // leaves)


Field = SignedDistance | Region | Cloud
