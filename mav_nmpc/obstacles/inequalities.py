from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mav_nmpc.common.parameter import ParameterError, param
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.obstacles.shape import Mesh, Shape

if TYPE_CHECKING:
    from mav_nmpc.solver.field import Region

MAX_FORMULAS = 32  # as in solver/core/nmpc.h
MESH_CELLS = 40


@dataclass(frozen=True, kw_only=True)
class Inequalities(Shape):
    """The set of points at which all of the user's formulas are positive."""

    TYPE = "inequalities"

    h: tuple[str, ...] = param(doc="Formulas in x, y, z, t; the shape is where all are positive.")
    penalty: str = param(
        "distance",
        doc="`distance` keeps clear of the shape. `product` is the paper's soft cost, on the set "
        "exactly as written.",
        choices=("distance", "product"),
    )
    weight: float = param(1e4, doc="Weight of the `product` penalty.", low=0.0, high=1e12)

    def __post_init__(self) -> None:
        from mav_nmpc.obstacles.formula import FormulaError
        from mav_nmpc.solver.tape import TooIntricateError

        if not 0 < len(self.h) <= MAX_FORMULAS:
            raise ParameterError("h", f"has {len(self.h)} formulas, expected 1 to {MAX_FORMULAS}")
        try:
            self.field()
        except (FormulaError, TooIntricateError) as error:
            raise ParameterError("h", str(error)) from None

    @cached_property
    def _region(self) -> "Region":
        from mav_nmpc.obstacles.formula import region_of

        return region_of(self.h, None if self.solid else self.weight)

    @property
    def solid(self) -> bool:
        return self.penalty == "distance"

    @property
    def varies(self) -> bool:
        return self._region.changes_with_time

    def field(self) -> "Region":
        return self._region

    def mesh(self, time_s: float, low: Vector3, high: Vector3) -> Mesh:
        from skimage.measure import marching_cubes  # slow to load, and most flights need none

        box = np.array([low, high], dtype=float)
        # Each pass shrinks the box to the shape, so that a small shape is drawn finely.
        for _ in range(4):
            cell = (box[1] - box[0]) / MESH_CELLS
            axes = np.linspace(box[0], box[1], MESH_CELLS + 1).T
            grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
            depth = self._region.rough_depth(grid.reshape(-1, 3), time_s).reshape(grid.shape[:3])
            near = grid[depth > -np.linalg.norm(cell)]
            if not len(near):
                break
            tighter = np.clip([near.min(axis=0) - cell, near.max(axis=0) + cell], box[0], box[1])
            if np.prod(tighter[1] - tighter[0]) > 0.7 * np.prod(box[1] - box[0]):
                break
            box = tighter
        # A shape thinner than a cell is drawn a little fat rather than not at all.
        level = 0.0 if depth.max() > cell.min() / 2 else -float(cell.min()) / 2
        if depth.max() <= level:
            return Mesh(np.empty((0, 3)), np.empty((0, 3), dtype=np.int64))
        closed = np.pad(depth, 1, constant_values=-1e3)
        vertices, triangles, _, _ = marching_cubes(
            closed, level, spacing=tuple(cell), gradient_direction="ascent"
        )
        return Mesh(vertices - cell + grid[0, 0, 0], triangles.astype(np.int64))
