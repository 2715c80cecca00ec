"""Obstacle shapes: a file each, found by its `TYPE`."""

import importlib
import pkgutil

from mav_nmpc.obstacles.shape import SHAPE_TYPES, Centered, Convex, Mesh, Shape

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["SHAPE_TYPES", "Centered", "Convex", "Mesh", "Shape"]
