"""Obstacles that come from a file: a mesh, or a cloud of points."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np

from mav_nmpc.common.parameter import ParameterError, coordinates, param
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.formats import map_reader
from mav_nmpc.formats.reading import MAX_BYTES, Reading, Refusal
from mav_nmpc.obstacles.shape import ORIGIN, Mesh, Pose, Shape

if TYPE_CHECKING:
    from mav_nmpc.solver.field import Cloud
    from mav_nmpc.solver.scene import Obstacle

FLOOR_M = 0.08  # What is this near the floor is the floor, on which the vehicle must land.
MAX_READING_S = 120.0
WIDEST_M, LARGE_M, TALL_M = 1500.0, 400.0, 100.0
"""A map that is wider than the first, or both large and tall, is probably in millimetres."""


class _Content:
    """What is made of a file. Equal shapes share it, so a change of settings reads nothing."""

    def __init__(self, items: Array, notes: tuple[str, ...]) -> None:
        self.items = items
        self.notes = notes
        self.bounds = np.array([(items[..., n].min(), items[..., n].max()) for n in range(3)]).T

    @cached_property
    def tree(self) -> "Cloud":
        from mav_nmpc.solver.field import Cloud

        return Cloud.of(self.items)

    @cached_property
    def sketch(self) -> Mesh:
        from mav_nmpc.obstacles.sketch import sketch_of

        return sketch_of(self.items)


_CONTENTS: WeakValueDictionary[object, _Content] = WeakValueDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class MapFile(Shape):
    """The file is read only when it is needed, so recorded settings open once it has gone.

    Two are equal only if the file has not changed between them.
    """

    file: str = param(doc="Relative to the parameter file, absolute, or `package://`.")
    position: Vector3 = coordinates(ORIGIN, doc="Where the file's origin goes.")
    rpy: Vector3 = param(
        ORIGIN, doc="Roll, pitch and yaw, as in URDF.", unit="rad", low=-7.0, high=7.0
    )
    scale: float = param(1.0, doc="Metres for each unit of the file.", low=1e-6, high=1e6)

    def __post_init__(self) -> None:
        if not self.file or "\0" in self.file:
            raise ParameterError("file", f"is {self.file!r}, expected the name of a file")
        self._identity  # noqa: B018 (It takes note of the file as it is now.)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MapFile) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        try:
            status = _path_of(self.file).stat()
            version = (status.st_mtime_ns, status.st_size)
        except (OSError, ParameterError):
            version = (0, 0)
        return (self.TYPE, version, *(getattr(self, each.name) for each in fields(self)))

    @cached_property
    def _content(self) -> _Content:
        if (content := _CONTENTS.get(self._identity)) is None:
            content = _CONTENTS[self._identity] = _content_of(self)
        return content

    @property
    def items(self) -> Array:
        """The triangles or the points, in the world. Raises `ParameterError` for a bad file."""
        return self._content.items

    @property
    def bounds(self) -> Array:
        """The lowest corner and the highest."""
        return self._content.bounds

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the file or converted, for the log."""
        return self._content.notes

    def check(self, arena_size_m: float) -> None:
        """Reads the file, and raises `ParameterError` if it cannot be used."""
        x, y, z = np.ptp(self.bounds, axis=0)
        is_huge = max(x, y, z) > WIDEST_M or (max(x, y, z) > LARGE_M and z > TALL_M)
        if is_huge and max(x, y, z) > 2 * arena_size_m:
            raise ParameterError(
                "file",
                f"{self.file} is {x:.0f} by {y:.0f} by {z:.0f} m, as if it were in millimetres; "
                f"give scale: {self.scale / 1000:g}, or if that size is true, an arena half as big",
            )

    def field(self) -> "Cloud":
        return self._content.tree

    def placed(self, name: str, floor_m: float = -np.inf) -> "Obstacle":
        from mav_nmpc.solver.scene import Obstacle

        return Obstacle(name, replace(self._content.tree, floor_m=floor_m + FLOOR_M))

    @property
    def sketch(self) -> Mesh:
        """A coarse copy, for drawing."""
        return self._content.sketch

    def mesh(self, time_s: float, low: Vector3, high: Vector3) -> Mesh:
        return self.sketch


@dataclass(frozen=True, kw_only=True, eq=False)
class MeshFile(MapFile):
    """The triangles of an STL, OBJ, PLY, COLLADA or glTF file, and not their hull."""

    TYPE = "mesh"


@dataclass(frozen=True, kw_only=True, eq=False)
class CloudFile(MapFile):
    """The points of a PCD or PLY file, or of a text file with x, y, z on each line."""

    TYPE = "cloud"


def maps_among(obstacles: Mapping[str, Shape]) -> list[MapFile]:
    return [shape for shape in obstacles.values() if isinstance(shape, MapFile)]


def anchored(file: str, folder: Path) -> str:
    """The name of a file that is given relative to a folder."""
    is_relative = file and "://" not in file and not os.path.isabs(os.path.expanduser(file))
    return os.path.join(folder.absolute(), file) if is_relative else file


def _path_of(file: str) -> Path:
    if not file.startswith("package://"):
        return Path(os.path.expanduser(file.removeprefix("file://")))
    package, _, rest = file.removeprefix("package://").partition("/")
    for prefix in filter(
        None, [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    ):
        if package and (share := Path(prefix, "share", package)).is_dir():
            return share / rest
    raise ParameterError("file", f"{file} names a package that is not found; source its workspace")


def _content_of(shape: MapFile) -> _Content:
    try:
        items, notes, unit_m = _read(shape.TYPE, _path_of(shape.file))
    except Refusal as refusal:
        raise ParameterError("file", f"{shape.file} {refusal}") from None
    # A scale says what a unit of the file is, so it is not applied on top of a header's unit.
    scale = unit_m if shape.scale == 1.0 else shape.scale
    if unit_m != 1.0:
        is_overruled = scale != unit_m
        overruled = f", but scale says {scale:g} m" if is_overruled else ""
        notes = (*notes, f"its header's unit is {unit_m:g} m{overruled}")
    turn = scale * Pose(rpy=shape.rpy).rotation.T
    placed = items.reshape(-1, 3) @ turn + shape.position
    return _Content(placed.reshape(items.shape), notes)


def _read(kind: str, path: Path) -> Reading:
    if not os.path.isfile(path):
        raise Refusal("is no file" if os.path.exists(path) else "does not exist")
    if not os.access(path, os.R_OK):
        raise Refusal("may not be read")
    if not 0 < (size := path.stat().st_size) <= MAX_BYTES:
        raise Refusal("is over 1 GB, the limit for a map" if size else "is empty")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "reading.npz")
        command = [sys.executable, "-m", map_reader.__name__, kind, str(path.absolute()), str(out)]
        # It must import what this process would, and nothing from the user's present folder.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(_import_paths())}
        try:
            done = subprocess.run(
                command,
                capture_output=True,
                timeout=MAX_READING_S,
                check=False,
                cwd=folder,
                env=environment,
            )
        except subprocess.TimeoutExpired:
            raise Refusal(f"was not read in {MAX_READING_S:g} s; thin it first") from None
        if done.returncode:
            said = done.stdout.decode(errors="replace").strip().rpartition("\n")[2]
            raise Refusal(said if done.returncode == map_reader.REFUSED else "is broken")
        with np.load(out) as saved:
            return Reading(saved["items"], tuple(saved["notes"].tolist()), float(saved["unit_m"]))


def _import_paths() -> list[str]:
    given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return [*map(os.path.abspath, given), str(Path(__file__).parents[2])]
