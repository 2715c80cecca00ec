"""Seeded scenes in families. Each is built round a route that has 0.1 m or more to spare."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.batch import batch_config
from mav_nmpc.config import Config, shape_from
from mav_nmpc.sim.world.solid import Solid

Spec = dict[str, Any]
NEEDED_M = Config().clearance_m + 0.1
ARENA = {"min": [-7.0, -5.0, 0.0], "max": [7.0, 5.0, 3.0]}


class Layout(NamedTuple):
    obstacles: list[Spec]
    witness: list[Any]  # corners of the known route, from the start to the goal
    arena: Spec = ARENA
    enlarged: list[list[str]] | None = None  # of formula shapes, as the paper would write them


class Scene(NamedTuple):
    config: Config
    start: tuple[float, ...]
    goal: tuple[float, ...]
    layout: Layout


def spare_m(spec: Spec, witness: list[Any]) -> float:
    """By the simulator's geometry."""
    legs = itertools.pairwise(witness)
    points = np.vstack([np.linspace(a, b, int(math.dist(a, b) / 0.03) + 2) for a, b in legs])
    distances = Solid("", shape_from(spec)).distance(points, np.zeros(len(points)), 1.0)
    return float(distances.min()) - NEEDED_M


def _zigzag(random: np.random.Generator, low_m: float = 0.6, high_m: float = 2.2) -> list[Any]:
    sides = random.uniform(-1, 1, 4) * (2, 3.5, 3.5, 2)
    return list(np.column_stack([(-6, -2, 2, 6), sides, random.uniform(low_m, high_m, 4)]))


def _scatter(witness: list[Any], count: int, make: Callable[[], Spec]) -> list[Spec]:
    obstacles: list[Spec] = []
    while len(obstacles) < count:
        if spare_m(spec := make(), witness) >= 0.0:
            obstacles.append(spec)
    return obstacles


def _place(random: np.random.Generator, low_m: float = 0.2, high_m: float = 2.8) -> list[float]:
    return random.uniform((-5, -5, low_m), (5, 5, high_m)).tolist()


def _tree(random: np.random.Generator, thinnest_m: float, thickest_m: float) -> Spec:
    radius = random.uniform(thinnest_m, thickest_m)
    return {"type": "cylinder", "center": _place(random, 1.5, 1.5), "radius": radius, "height": 3.0}


def _any_shape(random: np.random.Generator, center: list[float]) -> Spec:
    size, rpy = random.uniform(0.15, 0.9, 3), random.uniform(-3, 3, 3).tolist()
    shapes: list[Spec] = [
        {"type": "sphere", "center": center, "radius": size[0]},
        {"type": "box", "center": center, "size": (2 * size).tolist(), "rpy": rpy},
        {
            "type": "cylinder",
            "center": center,
            "radius": size[0],
            "height": 3 * size[1],
            "rpy": rpy,
        },
        {"type": "ellipsoid", "center": center, "radii": (1.3 * size).tolist(), "rpy": rpy},
        {
            "type": "polytope",
            "vertices": (center + size * random.normal(size=(6, 3))).ravel().tolist(),
        },
    ]
    return shapes[random.integers(len(shapes))]


def _box(low: Any, high: Any) -> Spec:
    center, size = np.add(low, high) / 2, np.abs(np.subtract(high, low))
    return {"type": "box", "center": center.tolist(), "size": size.tolist()}


def _turned(layout: Layout, yaw: float) -> Layout:
    """So that no wall lines up with the guide's cells."""
    turn = Rotation.from_euler("z", yaw)
    boxes = [
        {**box, "center": turn.apply(box["center"]).tolist(), "rpy": [0.0, 0.0, yaw]}
        for box in layout.obstacles
    ]
    return Layout(boxes, list(turn.apply(layout.witness)), layout.arena)


def forest(random: np.random.Generator) -> Layout:
    witness = _zigzag(random)
    return Layout(_scatter(witness, 45, lambda: _tree(random, 0.1, 0.4)), witness)


def clutter(random: np.random.Generator) -> Layout:
    witness = _zigzag(random)
    return Layout(_scatter(witness, 45, lambda: _any_shape(random, _place(random))), witness)


def thin_things(random: np.random.Generator) -> Layout:
    witness = _zigzag(random)

    def on_the_line() -> Spec:
        center = witness[0] + random.uniform(0.15, 0.85) * (witness[-1] - witness[0])
        center = (center + random.normal(0, random.choice([0.02, 0.6]), 3)).tolist()
        rpy = random.uniform(-1.5, 1.5, 3).tolist()
        if random.random() < 0.5:
            return {
                "type": "box",
                "center": center,
                "size": [random.uniform(0.02, 0.3)] * 3,
                "rpy": rpy,
            }
        radius = random.uniform(0.003, 0.03)
        return {"type": "cylinder", "center": center, "radius": radius, "height": 3.0, "rpy": rpy}

    poles = _scatter(witness, 20, lambda: _tree(random, 0.005, 0.03))
    return Layout(poles + _scatter(witness, 12, on_the_line), witness)


def door_or_window(random: np.random.Generator) -> Layout:
    half_m = NEEDED_M + random.choice([0.001, 0.05, 0.2])
    y, z, x = random.uniform(-3, 3), random.uniform(0.9, 2.1), random.choice([0.01, 0.1, 0.4])
    walls = [
        _box((-x, -9, 0), (x, y - half_m, 3)),
        _box((-x, y + half_m, 0), (x, 9, 3)),
        _box((-x, y - half_m, z + half_m), (x, y + half_m, 3)),
    ]
    if random.random() < 0.5:
        walls.append(_box((-x, y - half_m, 0), (x, y + half_m, z - half_m)))
    start, goal = random.uniform((2.5, -3, 0.6), (4, 3, 2.2), (2, 3))
    witness = [start * (-1, 1, 1), (-1.2, y, z), (1.2, y, z), goal]
    return _turned(Layout(walls, witness), random.uniform(-0.35, 0.35))


def u_trap(random: np.random.Generator) -> Layout:
    half_m, depth_m, z = (
        random.uniform(0.8, 2.2),
        random.uniform(1.5, 3.0),
        random.uniform(0.6, 2.2),
    )
    walls = [_box((0, -half_m, 0), (0.1, half_m, 3))]
    walls += [_box((-depth_m, y, 0), (0.1, y + 0.1, 3)) for y in (-half_m - 0.1, half_m)]
    start = (random.uniform(-depth_m - 0.6, -0.5), random.uniform(-0.3, 0.3), z)
    back, side = -depth_m - 0.6, half_m + 0.7
    goal = (random.uniform(0.7, 3.0), random.uniform(-0.5, 0.5), z)
    witness = [start, (back, 0, z), (back, side, z), (0.7, side, z), goal]
    return _turned(Layout(walls, witness), random.uniform(-math.pi, math.pi))


def corridor(random: np.random.Generator) -> Layout:
    """A slalom between baffles that reach in from either side in turn."""
    width_m, z = 2 * NEEDED_M + random.choice([0.002, 0.2, 0.6]), random.uniform(0.6, 2.2)
    reach_m, pitch_m = random.uniform(1.0, 2.0), width_m + 0.1
    edge_m, lane_m = reach_m + width_m, reach_m + width_m / 2
    walls = [_box((-9, side * edge_m, 0), (9, side * (edge_m + 0.1), 3)) for side in (-1, 1)]
    witness = []
    for index, side in enumerate((1, -1, 1)):
        x = (index - 1) * pitch_m
        walls.append(_box((x - 0.05, -side * edge_m, 0), (x + 0.05, side * reach_m, 3)))
        witness += [(x - pitch_m / 2, side * lane_m, z), (x + pitch_m / 2, side * lane_m, z)]
    witness = [(-4.0, 0.0, z), *witness, (4.0, 0.0, z)]
    return _turned(Layout(walls, witness), random.uniform(-0.3, 0.3))


def low_flight(random: np.random.Generator) -> Layout:
    witness = _zigzag(random, NEEDED_M, NEEDED_M + 0.15)
    obstacles = _scatter(witness, 30, lambda: _any_shape(random, _place(random, 0.0, 1.0)))
    return Layout(obstacles, witness, {**ARENA, "max": [7.0, 5.0, random.uniform(1.0, 2.0)]})


def formulas(random: np.random.Generator) -> Layout:
    """A hoop in the way, a wavy wall with a hole, a bowl, or a ball that breathes and sways."""
    y, z, scale = random.uniform(-2, 2), random.uniform(1.2, 1.8), 10.0 ** random.integers(-6, 7)
    start, goal = random.uniform((3, y - 0.9, z - 0.4), (5, y + 0.9, z + 0.4), (2, 3))
    start[0] *= -1
    across = f"sqrt((y - ({y}))^2 + (z - {z})^2)"
    through = [start, (-1.6, y, z), (1.6, y, z), goal]
    round_it = [start, (-2.3, y + 2.3, z), (2.3, y + 2.3, z), goal]
    wave = f"{random.uniform(0.2, 0.5)} * sin({random.uniform(1, 3)} * (y - ({y})))"
    ring_m, hole_m = random.uniform(0.65, 0.9), random.uniform(0.42, 0.7)
    squared = f"(x^2 + (y - ({y}))^2 + (z - {z})^2)"
    kinds: list[tuple[Callable[[float], list[str]], list[Any]]] = [
        (lambda r: [f"{0.2 + r}^2 - ({across} - {ring_m})^2 - x^2"], through),
        (lambda r: [f"{0.1 + r}^2 - (x - {wave})^2", f"{across} - ({hole_m - r})"], through),
        (
            lambda r: [f"{1.3 + r}^2 - {squared}", f"{squared} - {1.2 - r}^2", f"x + {0.2 + r}"],
            round_it,
        ),
        (lambda r: [f"({0.7 + r} + 0.3 * sin(t))^2 - {squared} + y * 0.3 * sin(t / 2)"], round_it),
    ]
    grown_by, witness = kinds[random.integers(len(kinds))]
    shape = {"type": "inequalities", "h": [f"{scale} * ({h})" for h in grown_by(0.0)]}
    return Layout([shape], witness, enlarged=[grown_by(Config().clearance_m)])


def moving(random: np.random.Generator) -> Layout:
    """Turned shapes that drift across the way, timed to be on it when the vehicle is."""
    start, goal = random.uniform((5, -2, 1), (6, 2, 2), (2, 3))
    start[0] *= -1
    obstacles = []
    while len(obstacles) < 6:
        share, velocity = random.uniform(0.3, 0.7), random.uniform(-1, 1, 3) * (0.3, 1.2, 0.1)
        center = start + share * (goal - start) - velocity * (0.6 + 4 * share)
        spec = _any_shape(random, center.tolist())
        if "center" in spec:
            obstacles.append({**spec, "velocity": velocity.tolist()})
    return Layout(obstacles, [start, goal])


FAMILIES = {
    family.__name__: family
    for family in (
        forest,
        clutter,
        thin_things,
        door_or_window,
        u_trap,
        corridor,
        low_flight,
        formulas,
        moving,
    )
}


def make_scene(family: str, seed: int) -> Scene:
    layout = FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))
    obstacles = {f"o{index}": spec for index, spec in enumerate(layout.obstacles)}
    config = batch_config({"arena": layout.arena, "obstacles": obstacles})
    start, goal = (tuple(map(float, layout.witness[end])) for end in (0, -1))
    return Scene(config, start, goal, layout)
