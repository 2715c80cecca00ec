"""Signed distance to convex shapes, for judging a flight. The controller has its own."""

import numpy as np
from scipy.spatial import ConvexHull

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles import Convex
from mav_nmpc.obstacles.box import Box
from mav_nmpc.obstacles.cylinder import Cylinder
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.obstacles.sphere import Sphere

BISECTIONS = 60
POINTS_AT_ONCE = 512


def convex_distance(shape: Convex, points: Array) -> Array:
    """Points are n x 3 in the shape's own frame. Any other shape is the hull of its outline."""
    match shape:
        case Sphere():
            return _norm(points) - shape.radius
        case Box():
            return _beyond_faces(np.abs(points) - np.divide(shape.size, 2))
        case Cylinder():
            folded = np.column_stack([_norm(points[:, :2]), np.abs(points[:, 2])])
            return _beyond_faces(folded - (shape.radius, shape.height / 2))
        case Ellipsoid():
            return _to_ellipsoid(np.array(shape.radii), points)
    hull = ConvexHull(shape.outline())
    parts = np.array_split(points, len(points) // POINTS_AT_ONCE + 1)
    return np.concatenate([_to_hull(hull, part) for part in parts])


def _norm(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def _beyond_faces(beyond: Array) -> Array:
    return np.asarray(_norm(np.maximum(beyond, 0)) + np.minimum(beyond.max(axis=1), 0))


def _to_ellipsoid(radii: Array, points: Array) -> Array:
    """Bisects for the Lagrange multiplier of the nearest point."""
    folded, squared = np.abs(points) + 1e-9, radii**2
    low, high = np.full(len(points), -squared.min()), _norm(folded * radii)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        outside = _norm(radii * folded / (squared + middle[:, None] + 1e-100)) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return np.asarray(np.sign(high) * _norm(folded - squared * folded / (squared + high[:, None])))


def _to_hull(hull: ConvexHull, points: Array) -> Array:
    normals = hull.equations[:, :3]
    heights = points @ normals.T + hull.equations[:, 3]
    farthest = heights.argmax(axis=1)
    height = heights.max(axis=1)
    foot = points - height[:, None] * normals[farthest]
    over_face = (foot @ normals.T + hull.equations[:, 3]).max(axis=1) < 1e-9
    starts = hull.points[hull.simplices].reshape(-1, 3)
    edges = hull.points[np.roll(hull.simplices, 1, axis=1)].reshape(-1, 3) - starts
    offsets = points[:, None] - starts
    along = np.clip(np.sum(offsets * edges, axis=2) / np.sum(edges**2, axis=1), 0, 1)
    to_edges = _norm(offsets - along[..., None] * edges).min(axis=1)
    return np.asarray(np.where(over_face | (height <= 0), height, to_edges))
