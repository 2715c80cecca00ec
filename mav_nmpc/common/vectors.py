"""The types in which every part passes numbers."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector2 = tuple[float, float]
Vector3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w, x, y, z

UNKNOWN: Vector3 = (math.nan, math.nan, math.nan)


def vector3(values: Iterable[float]) -> Vector3:
    x, y, z = values
    return (x, y, z)


def clamp(value: float, most: float) -> float:
    """Keeps the value between `-most` and `most`."""
    return most if value > most else -most if value < -most else value


def mean_of(rows: Sequence[Sequence[float]]) -> list[float]:
    count = len(rows)
    return [total / count for total in map(sum, zip(*rows, strict=True))]
