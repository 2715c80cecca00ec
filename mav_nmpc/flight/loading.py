"""Loads what a node's settings will need, so that no control step or search waits for it."""

import importlib

from mav_nmpc.common import libraries
from mav_nmpc.config import Config
from mav_nmpc.obstacles import SHAPE_TYPES, Centered
from mav_nmpc.obstacles.tapes import tape_of
from mav_nmpc.planning.widening import berth_m


def load_for(config: Config) -> None:
    """This can take seconds, so call it before the flight or beside the control thread."""
    for kind in SHAPE_TYPES.values():  # A detection of any of these may come at any time.
        if issubclass(kind, Centered):
            tape_of(kind.distance_and_normal)
    for shape in config.obstacles.values():
        shape.field()
    if config.points.range:
        libraries.spatial.load()
        libraries.ndimage.load()
        if berth_m(config.limits.speed):
            libraries.linalg.load()
    if config.fleet.enabled:
        libraries.spatial.load()
        importlib.import_module("mav_nmpc.fleet.untangling")
