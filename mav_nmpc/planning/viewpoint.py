"""Chooses a place from which the sensor can see what it cannot from here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import Way, resample
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.sight import ROOM_M, Sight
from mav_nmpc.world.space import Space

DISTANCES_M, BEARINGS = (0.5, 1.0, 1.6, 2.4, 3.5), 16
STEPS_M = (0.0, -0.2, 0.2)  # A vehicle at the top of what it has seen must step down to go on.
WAY_POINTS = slice(0, 40, 4)  # A good viewpoint also shows the next 4 m of the way.
COST_PER_M, STEP_COST_PER_M, UNSEEN_COST = 0.08, 1.0, 0.25  # Showing all of that is worth 1.
USABLE_RANGE = 0.8
GRAZING_M = 0.06  # A line of sight must pass this far from obstacles, except at its end.
SAME_M = 0.45
SQUEEZE_M = 0.02

_ANGLES = np.arange(BEARINGS) * math.tau / BEARINGS
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_OFFSETS = np.vstack([out_m * _RING + (0, 0, up_m) for out_m in DISTANCES_M for up_m in STEPS_M])


class Attempt(NamedTuple):
    """A viewpoint that was tried, and what was to be seen from it."""

    place: Array
    target: Array


def way_to_viewpoint(
    position: Array,
    target: Array,
    ahead: Array,
    attempts: Sequence[Attempt],
    start: Array,
    sight: Sight,
    space: Space,
) -> Way | None:
    """But for a first step, the way is straight and level, so the sensor can see it."""
    places = np.clip(position + _OFFSETS, space.low, space.high)
    fits = sight.could_see(target - places) & (space.spare(places) >= 0.0)
    fits &= np.linalg.norm(target - places, axis=1) < USABLE_RANGE * sight.config.points.range
    for attempt in attempts:
        if math.dist(attempt.target, target) < SAME_M:
            fits &= np.linalg.norm(places - attempt.place, axis=1) > SAME_M
    places, up = places[fits], np.array([0.0, 0.0, space.clearance_m])
    offsets = ahead[WAY_POINTS] - places[:, None]
    worths = (sight.could_see(offsets + up) & sight.could_see(offsets - up)).mean(axis=1)
    worths -= COST_PER_M * np.linalg.norm(places - position, axis=1)
    worths -= STEP_COST_PER_M * np.abs(places[:, 2] - position[2])
    least_m = min(float(space.spare(position)[0]), 0.0) - SQUEEZE_M
    best: tuple[float, Way | None] = (-math.inf, None)
    for index in np.argsort(-worths):
        if worths[index] <= best[0]:
            break
        step = np.append(position[:2], places[index, 2])
        line = resample(np.array([position, step, places[index]]))
        if (spare_m := space.spare(line)).min() < least_m or not _is_clear(line[-1], target, space):
            continue
        unseen = sight.along(line[1:], start, ROOM_M).unseen
        if unseen is not None and not sight.could_see(unseen - position):
            continue
        if (worth := worths[index] - UNSEEN_COST * (unseen is not None)) > best[0]:
            best = worth, Way(line, spare_m, arrives=True)
    return best[1]


def _is_clear(place: Array, target: Array, space: Space) -> bool:
    line = resample(np.array([place, target]))[:-2]
    alone = Scene((), base=space.scene)
    return bool(
        alone.measure(line, space.time_s, GRAZING_M, padded=False).obstacle.max(initial=-1) < 0
    )
