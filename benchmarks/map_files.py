"""Flies from room to room in a building that is a mesh of 200,000 triangles, or 2,000,000 points.

It gives the time to load each, the margin used, and a control step's cost beside an empty room's.
"""

import itertools
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import trimesh

from mav_nmpc.common.background import Background
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import load_config
from mav_nmpc.sim.lockstep import Flight, start_flight

TRIANGLES, POINTS = 200_000, 2_000_000
HEIGHT_M, DOOR_M, DOOR_HEIGHT_M = 3.0, 0.9, 2.0
START = (-3.0, -2.0, 1.0)
GOALS = [(3.0, -2.0, 1.5), (3.0, 3.0, 2.4), (-4.0, 2.5, 0.6), START]
SETTINGS = "arena: {min: [-7, -5, 0], max: [7, 5, 4]}\n"


def building() -> Array:
    """The triangles of three rooms with a floor and a ceiling. No wall has a thickness."""
    level = [(-6, -4, z, 6, 4, z) for z in (0, HEIGHT_M)]
    walls = [(x, -4, x, 4) for x in (-6, 6)] + [(-6, y, 6, y) for y in (-4, 4)]
    walls += [(0, -4, 0, -0.5 - DOOR_M), (0, -0.5, 0, 4), (0, 1, 4, 1), (4 + DOOR_M, 1, 6, 1)]
    upright = [(x0, y0, 0, x1, y1, HEIGHT_M) for x0, y0, x1, y1 in walls]
    doors = [(0, -0.5 - DOOR_M, 0, -0.5), (4, 1, 4 + DOOR_M, 1)]
    upright += [(x0, y0, DOOR_HEIGHT_M, x1, y1, HEIGHT_M) for x0, y0, x1, y1 in doors]
    triangles = []
    for low, high in np.reshape([*level, *upright], (-1, 2, 3)):
        one, other = np.diag(high - low)[high != low]
        triangles += [[low, low + one, high], [low, high, low + other]]
    return np.array(triangles)


def as_mesh(triangles: Array) -> trimesh.Trimesh:
    faces = np.arange(3 * len(triangles)).reshape(-1, 3)
    return trimesh.Trimesh(triangles.reshape(-1, 3), faces, process=False)


def write_mesh(path: Path, count: int) -> None:
    """The largest triangles are cut in four until there are at least this many."""
    mesh = as_mesh(building())
    while len(mesh.faces) < count:
        areas = mesh.area_faces
        large = np.flatnonzero(areas > areas.max() / 2)
        mesh = mesh.subdivide(large[: -(-(count - len(areas)) // 3)])
    mesh.export(path)


def write_cloud(path: Path, count: int) -> None:
    points = trimesh.sample.sample_surface(as_mesh(building()), count, seed=0)[0]
    trimesh.PointCloud(points).export(path)


def timed_flight(flight: Flight) -> tuple[bool, Array]:
    """Whether it reached every goal; and the time of each step, and of the search in it."""
    step, start, rows = flight.controller.step, Background.start, []

    def timed(column: int, work: Callable[..., Any], *arguments: Any) -> Any:
        rows.extend([[0.0, 0.0]] * (column == 0))
        start_s = time.perf_counter()
        result = work(*arguments)
        rows[-1][column] += time.perf_counter() - start_s
        return result

    flight.controller.step = partial(timed, 0, step)
    with mock.patch.object(Background, "start", lambda *given: timed(1, start, *given)):
        return all(flight.fly_to(goal, 30) for goal in GOALS), np.array(rows)


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_mesh(folder / "building.stl", TRIANGLES)
        write_cloud(folder / "building.ply", POINTS)
        texts = {"empty": SETTINGS}
        for kind, suffix in (("mesh", "stl"), ("cloud", "ply")):
            texts[kind] = f"{SETTINGS}obstacles: {{it: {{type: {kind}, file: building.{suffix}}}}}"
        steps_s, is_sound = {kind: [] for kind in texts}, True
        for seed, (kind, text) in itertools.product(range(3), texts.items()):
            (folder / "lab.yaml").write_text(text)
            for file in folder.glob("building.*"):
                file.touch()  # What is loaded is otherwise kept.
            start_s = time.perf_counter()
            config = load_config(folder / "lab.yaml")
            for shape in config.obstacles.values():
                shape.field()
            load_s = time.perf_counter() - start_s
            arrived, times_s = timed_flight(flight := start_flight(config, START, seed=seed))
            steps_s[kind].extend(times_s)
            used_m = max(config.avoidance.margin - flight.least_clearance().distance_m, 0.0)
            contacts = len(flight.vehicle.collisions)
            print(
                f"{kind}: loaded in {load_s:.1f} s; {'arrived' if arrived else 'FAILED'} after "
                f"{flight.now_s:.1f} s with {contacts} contacts; {100 * used_m:.1f} cm of margin"
            )
            is_sound &= arrived and not contacts and used_m <= 0.02 and load_s < 10
    for kind in ("mesh", "cloud"):
        (whole_s, search_s), (empty_s, _) = (np.mean(steps_s[k], axis=0) for k in (kind, "empty"))
        print(
            f"{kind}: a step costs {(whole_s - search_s) / empty_s:.2f} times an empty room's, or "
            f"{whole_s / empty_s:.2f} times with the searches that a node runs on another thread"
        )
        is_sound &= whole_s - search_s <= 2 * empty_s
    return int(not is_sound)


if __name__ == "__main__":
    raise SystemExit(main())
