"""Coarse copies of large meshes and clouds, for drawing."""

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles.shape import Mesh

MOST_TRIANGLES = 20_000
FINEST_SHARE, COARSER = 2**-18, 1.25  # of the size of the whole; and from one try to the next
LOOKED_AT_POINTS, NEIGHBOURS = 400_000, 7
PATCH_M = (0.01, 0.3)  # A cloud's point is drawn as a triangle that reaches this far.
_PATCH = np.array([[1.0, 0.0], [-0.5, 0.87], [-0.5, -0.87]])


def sketch_of(items: Array) -> Mesh:
    """Takes triangles (n x 3 x 3) or points (n x 3)."""
    if items.ndim == 3:
        return coarsened(_merged(_loose(items), FINEST_SHARE), MOST_TRIANGLES)
    points, share = items[:: -(-len(items) // LOOKED_AT_POINTS)], 1 / 400
    while len(points) > MOST_TRIANGLES // 2:
        points, share = points[_cells(points, share)[0]], share * COARSER
    return _loose(_patches(points))


def _loose(triangles: Array) -> Mesh:
    return Mesh(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))


def _patches(points: Array) -> Array:
    """A triangle at each point, in the plane of its neighbours, so that a wall looks like one."""
    away_m, near = spatial.KDTree(points).query(points, range(1, min(NEIGHBOURS, len(points)) + 1))
    around = points[near] - points[near].mean(axis=1, keepdims=True)
    plane = np.linalg.eigh(around.transpose(0, 2, 1) @ around)[1][..., 1:]
    reach_m = np.clip(np.median(away_m), *PATCH_M)
    return np.asarray(points[:, None] + reach_m * _PATCH @ plane.transpose(0, 2, 1))


def coarsened(mesh: Mesh, most_triangles: int) -> Mesh:
    """Near vertices are merged until few enough triangles are left."""
    share = 0.5 / np.sqrt(most_triangles)
    while len(mesh.triangles) > most_triangles:
        mesh, share = _merged(mesh, share), share * COARSER
    return mesh


def _merged(mesh: Mesh, share: float) -> Mesh:
    first, cell_of = _cells(mesh.vertices, share)
    triangles = cell_of[mesh.triangles]
    triangles = triangles[np.all(triangles != np.roll(triangles, 1, axis=1), axis=1)]
    return Mesh(mesh.vertices[first], triangles)


def _cells(points: Array, share: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first point in each cell of a grid, and the cell of each point."""
    cells = (points - points.min(axis=0)) / (share * max(np.ptp(each) for each in points.T) + 1e-12)
    keys = cells.astype(np.int64) @ (1, 1 << 20, 1 << 40)
    _, first, cell_of = np.unique(keys, return_index=True, return_inverse=True)
    return first, cell_of
