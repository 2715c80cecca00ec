"""What the column names and units in people's tables mean."""

import math
import re
from typing import NamedTuple

_LENGTHS = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 0.01),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 0.001),
    **dict.fromkeys(("um", "micrometer", "micrometre", "micron"), 1e-6),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1000.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
}
_PER_SECOND, _PER_SQUARE = ("/s", "_s", "ps", "s-1"), ("/s2", "_s2", "ps2", "s-2", "/s/s")
_TIMES = {"s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ANGLES = {"rad": 1.0, "radian": 1.0} | dict.fromkeys(("deg", "degree", "°"), math.pi / 180)
_UNITS: dict[str, dict[str, float]] = {
    "t": _TIMES,
    "duration": _TIMES,
    "": _LENGTHS,
    "v": {unit + per: size for unit, size in _LENGTHS.items() for per in _PER_SECOND},
    "a": {unit + per: size for unit, size in _LENGTHS.items() for per in _PER_SQUARE},
    "heading": _ANGLES,
    **dict.fromkeys(("point", "east", "north", "up"), _LENGTHS),
}
_NO_UNIT = ("", "-", "1")

# Each pattern is matched against a name in lower case with no separators.
_PREFIXES = {
    "": "|p|t|pos|position|(pose)+position|(transform)?translation|prsr",
    "point": "points?|pointcloud|field|coord(inate)?s?",
    "v": "v|vel|velocity|(twist)+linear|vrsr",
    "a": "a|acc|accel|acceleration|alin",
    "q": "q|quat|quaternion|(pose)*orientation|transformrotation|qrs",
}
_NAMES = {
    "t": "t|times?|timestamps?|stamp|secs?|seconds|timefromstart|elapsed(time)?",
    "heading": "heading|yaw|psi",
    "duration": "duration",
    **{
        kind + axis: f"({prefixes}){axis}|{axis}({prefixes})"
        for kind, prefixes in _PREFIXES.items()
        for axis in ("wxyz" if kind == "q" else "xyz")
    },
    "east": "e|east(ing)?",
    "north": "n|north(ing)?",
    "up": "u|up|h|height|elev(ation)?|alt(itude)?",
    **{f"{axis}^{n}": rf"{axis}\^{n}" for axis in ("x", "y", "z", "yaw") for n in range(8)},
}
_ANY_NAME = re.compile("|".join(f"(?P<n{n}>{each})" for n, each in enumerate(_NAMES.values())))
_BRACKETS = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")
_NUMBERED_AXIS = re.compile(r"^points[:_]([012])$")  # as ParaView names them
_SEPARATOR = re.compile(r"\s+in\s+|[\s_./-]+")
MAX_NAME_LENGTH = 80


class Column(NamedTuple):
    """A header's cell. `quantity` is our name for it, such as `vx`, or "" if it has none."""

    label: str
    quantity: str
    unit: str


def column(label: str) -> Column:
    name = label.lower().strip("#%'\" \t").removeprefix("field.")
    name = _NUMBERED_AXIS.sub(lambda found: "xyz"[int(found[1])], name)
    if len(name) > MAX_NAME_LENGTH:
        return Column(label, "", "")
    if bracketed := _BRACKETS.fullmatch(name):
        return Column(label, _quantity(bracketed[1]), bracketed[2])
    if quantity := _quantity(name):
        return Column(label, quantity, "")
    for gap in _SEPARATOR.finditer(name):
        quantity, unit = _quantity(name[: gap.start()]), name[gap.end() :]
        if quantity and unit not in _NO_UNIT and to_si(quantity, unit):
            return Column(label, quantity, unit)
    return Column(label, "", "")


def to_si(quantity: str, unit: str) -> float | None:
    """The factor that turns this unit into SI, or None if the quantity has no such unit."""
    unit = re.sub(r"[\s\[\]()^*·]", "", unit.lower()).translate({ord("μ"): "u"})
    units = units_of(quantity)
    return 1.0 if unit in _NO_UNIT else units.get(unit) or units.get(unit.removesuffix("s"))


def length_unit_in(text: str) -> str:
    """The first word that is a unit of length. The word `in` counts only if it stands alone."""
    words = re.findall(r"[^\W\d_]+", text.lower())
    not_lengths = ("ms",) if words == ["in"] else ("ms", "in")
    return next((each for each in words if to_si("x", each) and each not in not_lengths), "")


def units_of(quantity: str) -> dict[str, float]:
    if quantity in _UNITS:
        return _UNITS[quantity]
    return _UNITS.get(quantity[:-1], {})


def _quantity(name: str) -> str:
    found = _ANY_NAME.fullmatch(_SEPARATOR.sub("", name))
    return list(_NAMES)[int(found.lastgroup[1:])] if found and found.lastgroup else ""
