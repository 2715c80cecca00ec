"""What the readers of meshes and clouds give, and the limits that they share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array

MAX_BYTES = 1 << 30
MOST = {"mesh": (5_000_000, "triangles"), "cloud": (20_000_000, "points")}
_UPRIGHT = {"Y_UP": [[1, 0, 0], [0, 0, -1], [0, 1, 0]], "X_UP": [[0, -1, 0], [0, 0, -1], [1, 0, 0]]}


class Refusal(Exception):
    """What is wrong with the file, as the rest of a sentence about it."""


class Reading(NamedTuple):
    """Triangles (n x 3 x 3) or points (n x 3) with z up, and `notes` on what was left out.

    `unit_m` is what the file's header gives as the unit of the `items`.
    """

    items: Array
    notes: tuple[str, ...] = ()
    unit_m: float = 1.0


def check_count(kind: str, count: int) -> None:
    most, noun = MOST[kind]
    if count > most:
        raise Refusal(f"has {count:,} {noun}, and the limit is {most:,}; thin it first")


def upright(parts: Sequence[Array], up_axis: str) -> Array:
    triangles = np.concatenate([np.empty((0, 3, 3)), *parts])
    return np.asarray(triangles @ np.transpose(_UPRIGHT.get(up_axis, np.eye(3))))


def left_out(counts: Mapping[str, int]) -> tuple[str, ...]:
    """The notes for so many of each kind of thing."""
    return tuple(f"left out {what}: {count:,}" for what, count in counts.items() if count)
