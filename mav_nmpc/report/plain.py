"""Turns arrays and names into the plain, small values that the page holds."""

import html
from typing import Any

import numpy as np

from mav_nmpc.common.vectors import Array


def listed(values: Array, digits: int = 4) -> list[Any]:
    """The values as a JSON list, rounded, with None for those that are not finite."""
    return [float(f"{v:.{digits}g}") if v - v == 0 else None for v in values.tolist()]


def columns_of(points: Array) -> list[list[Any]]:
    """The x, the y and the z of the points, to the millimetre."""
    return [listed(axis.round(3), 8) for axis in points.T]


def spread(count: int, most: int) -> np.ndarray:
    """Evenly spread indices, among which are the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def as_text(name: str) -> str:
    """Escapes a name, because plotly interprets some HTML in its labels."""
    return html.escape(name, quote=False)
