"""A scene as the paper would fly it: each obstacle enlarged, as a product of inequalities."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from benchmarks.scenes import Scene
from mav_nmpc import Config, load_config
from mav_nmpc.config import shape_from
from mav_nmpc.obstacles import Centered, Convex

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"


def _linear(row: np.ndarray, offsets: list[str]) -> str:
    return "(" + " + ".join(f"({a:.9f}) * {b}" for a, b in zip(row, offsets, strict=True)) + ")"


def enlarged_formulas(shape: Convex, by_m: float) -> list[str]:
    pose = shape.pose
    offsets = [
        f"({axis} - ({center:.9f}) - ({speed:.9f}) * t)"
        for axis, center, speed in zip("xyz", pose.center, pose.velocity, strict=True)
    ]
    if not isinstance(shape, Centered):
        faces = ConvexHull(shape.outline()).equations
        return [f"{by_m - face[3]:.9f} - {_linear(face[:3], offsets)}" for face in faces]
    x, y, z = local = [_linear(row, offsets) for row in pose.rotation.T]
    a, b, c = half = np.add(shape.half_extent, by_m)
    faces = [f"{size} {sign} {u}" for size, u in zip(half, local, strict=True) for sign in "+-"]
    return {
        "sphere": [f"{a}^2 - {x}^2 - {y}^2 - {z}^2"],
        "ellipsoid": [f"1 - ({x} / {a})^2 - ({y} / {b})^2 - ({z} / {c})^2"],
        "cylinder": [f"{a}^2 - {x}^2 - {y}^2", *faces[4:]],
        "box": faces,
    }[shape.TYPE]


def as_in_the_paper(scene: Scene) -> Config:
    """With Gauss-Newton, so that the formulation is judged and not its solver."""
    paper, true_shapes = load_config(PAPER), scene.config.obstacles
    formulas = scene.layout.enlarged or [
        enlarged_formulas(shape, paper.clearance_m) for shape in true_shapes.values()
    ]
    soft = {
        f"soft_{index}": shape_from({"type": "inequalities", "h": h, "penalty": "product"})
        for index, h in enumerate(formulas)
    }
    return replace(
        paper,
        arena=scene.config.arena,
        obstacles=soft,
        solver=replace(paper.solver, direction="gauss_newton"),
        simulator=replace(paper.simulator, obstacles=true_shapes),
    )
