"""Obstacle shapes: a file each, found by its `TYPE`."""

import importlib
import pkgutil

from mav_nmpc.obstacles.shape import SHAPE_TYPES, Centered, Convex, Mesh, Shape

for _module in pkgutil.iter_modules(__path__):
    if _module.name not in ("formula", "sketch"):  # These hold no shape, and load heavy libraries.
        importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["SHAPE_TYPES", "Centered", "Convex", "Mesh", "Shape"]
