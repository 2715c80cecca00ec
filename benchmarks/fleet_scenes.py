"""Seeded scenes in which vehicles must take turns: corridors, doorways and mazes.

Each is drawn on a grid whose cells hold one vehicle, under a ceiling too low to pass over another.
Its goals are reached from its starts by many random moves on that grid, so it has a solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Vector3

Cell = tuple[int, int]
Layout = tuple[set[Cell], int]  # the free cells, and the most vehicles
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))
HEIGHT_M, CEILING_M = 1.0, 1.6
SHUFFLING_MOVES = 50_000


class FleetScene(NamedTuple):
    kind: str
    settings: dict
    starts: list[Vector3]
    goals: list[Vector3]


def _room(x: int, y: int, width: int, depth: int) -> set[Cell]:
    return {(x + i, y + j) for i in range(width) for j in range(depth)}


def alcoves(random: np.random.Generator) -> Layout:
    """A closed corridor with one to three bays."""
    length = int(random.integers(7, 13))
    bays = random.choice(np.arange(1, length - 1, 2), random.integers(1, 4), replace=False)
    cells = _room(0, 0, length, 1) | {(int(x), int(random.choice([-1, 1]))) for x in bays}
    return cells, 2 + len(bays)


def corridor(random: np.random.Generator) -> Layout:
    """Two small rooms, with a corridor between them that has two bends."""
    length, bend = int(random.integers(4, 9)), int(random.integers(0, 3))
    middle = 3 + length // 2
    cells = _room(0, -1, 3, 3) | _room(3 + length, bend - 1, 3, 3) | _room(middle, 0, 1, bend)
    return cells | _room(3, 0, length // 2, 1) | _room(middle, bend, length, 1), 10


def doorways(random: np.random.Generator) -> Layout:
    """Two or three rooms in a row, with one door between each two."""
    width, depth, count = (int(random.integers(*each)) for each in ((2, 5), (3, 6), (2, 4)))
    cells = set().union(*(_room(n * (width + 1), 0, width, depth) for n in range(count)))
    doors = {(n * (width + 1) - 1, int(random.integers(depth))) for n in range(1, count)}
    return cells | doors, min(10, len(cells) // 2)


def maze(random: np.random.Generator) -> Layout:
    """One-lane corridors with dead ends, and with up to two loops."""
    columns, rows = int(random.integers(4, 6)), int(random.integers(3, 5))
    nodes = {(2 * x, 2 * y) for x in range(columns) for y in range(rows)}
    cells, loops = {(0, 0)}, random.integers(0, 3)
    while not nodes <= cells or loops:
        reached = sorted(cells & nodes)
        (x, y), (dx, dy) = reached[random.integers(len(reached))], SIDES[random.integers(4)]
        beyond, is_whole = (x + 2 * dx, y + 2 * dy), nodes <= cells
        if beyond in nodes and (is_whole or beyond not in cells):
            cells |= {(x + dx, y + dy), beyond}
            loops -= is_whole
    return cells, 10


LAYOUTS: tuple[Callable[[np.random.Generator], Layout], ...] = (alcoves, corridor, doorways, maze)


def _shuffled(places: list[Cell], cells: set[Cell], random: np.random.Generator) -> list[Cell]:
    places = list(places)
    for vehicle, side in random.integers(0, (len(places), 4), (SHUFFLING_MOVES, 2)).tolist():
        (x, y), (dx, dy) = places[vehicle], SIDES[side]
        if (x + dx, y + dy) in cells and (x + dx, y + dy) not in places:
            places[vehicle] = (x + dx, y + dy)
    return places


def scene_of(
    kind: str, cells: set[Cell], starts: list[Cell], goals: list[Cell], cell_m: float = 1.0
) -> FleetScene:
    """Walls fill the cells that are not free, one box for each run of them along x."""
    (left, near), (right, far) = np.min([*cells], axis=0), np.max([*cells], axis=0)
    walls = {}
    for y in range(near, far + 1):
        is_wall = [False, *((x, y) not in cells for x in range(left, right + 1)), False]
        for first, end in np.flatnonzero(np.diff(is_wall)).reshape(-1, 2) + left:
            walls[f"wall{len(walls)}"] = {
                "type": "box",
                "center": [float(first + end - 1) / 2 * cell_m, y * cell_m, 1.0],
                "size": [float(end - first) * cell_m, cell_m, 2.0],
            }
    arena = {
        "min": [float(left - 0.5) * cell_m, float(near - 0.5) * cell_m, 0.0],
        "max": [float(right + 0.5) * cell_m, float(far + 0.5) * cell_m, CEILING_M],
    }
    ends = ([(x * cell_m, y * cell_m, HEIGHT_M) for x, y in each] for each in (starts, goals))
    return FleetScene(kind, {"fleet.enabled": True, "arena": arena, "obstacles": walls}, *ends)


def make_fleet_scene(seed: int) -> FleetScene:
    random, layout = np.random.default_rng(seed), LAYOUTS[seed % len(LAYOUTS)]
    cells, most = layout(random)
    listed = sorted(cells)
    starts = [listed[n] for n in random.permutation(len(listed))[: random.integers(2, most + 1)]]
    goals = _shuffled(starts, cells, random)
    scene = scene_of(layout.__name__, cells, starts, goals, float(random.uniform(0.9, 1.3)))
    offsets = random.uniform(-1, 1, (len(goals), 3)) * (0.05, 0.05, 0.15)
    return scene._replace(goals=[tuple(goal) for goal in (scene.goals + offsets).tolist()])
