"""Describes the schema's dataclasses as a tree that the reader and the exporter can walk."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from mav_nmpc.common.parameter import ParameterError, Spec, param, spec_of
from mav_nmpc.common.vectors import Vector2


def at_start(default: Any, doc: str, unit: str, low: float, high: float) -> Any:
    """A dataclass field for a bounded number that is read at start only."""
    return param(default, doc=doc, unit=unit, low=low, high=high, live=False)


def field_of_view(doc: str, live: bool = True) -> Any:
    """All round by default. Larger numbers were probably meant in degrees."""
    return param((6.2832, 3.1416), doc=doc, unit="rad", low=0.1, high=6.3, live=live)


def elevation(live: bool = True) -> Any:
    doc = (
        "Lowest and highest, for a view that is not even about the sensor's axis. "
        "With [0, 0] it follows from `field_of_view`."
    )
    return param((0.0, 0.0), doc=doc, unit="rad", low=-1.571, high=1.571, live=live)


def check_elevation(elevation: Vector2) -> None:
    lowest, highest = elevation
    if any(elevation) and lowest >= highest:
        problem = f"is [{lowest:g}, {highest:g}], expected the lowest and then a higher one"
        raise ParameterError("elevation", problem)


def band_of(field_of_view: Vector2, elevation: Vector2) -> Vector2:
    half_rad = min(field_of_view[1], math.pi) / 2
    return elevation if any(elevation) else (-half_rad, half_rad)


class Setting(NamedTuple):
    """A field that holds a value: its type, its allowed range and its default."""

    spec: Spec
    element: type  # bool, int, float or str
    length: int | None  # 0 for a scalar, None for a list of any length
    default: Any

    @property
    def required(self) -> bool:
        return self.default is MISSING


class Section(NamedTuple):
    """A field that holds a nested dataclass of settings."""

    kind: type


class Collection(NamedTuple):
    """Sections of one kind, under names that the user picks."""

    kind: type


Member = Setting | Section | Collection


@cache
def members(kind: type) -> dict[str, Member]:
    hints = get_type_hints(kind)
    found: dict[str, Member] = {}
    for declared in fields(kind):
        hint, spec = hints[declared.name], spec_of(declared)
        arguments = get_args(hint)
        if spec is None:
            is_collection = get_origin(hint) is Mapping
            found[declared.name] = Collection(arguments[1]) if is_collection else Section(hint)
        elif arguments:
            count = None if ... in arguments else len(arguments)
            found[declared.name] = Setting(spec, arguments[0], count, declared.default)
        else:
            found[declared.name] = Setting(spec, hint, 0, declared.default)
    return found
