"""Turns the fields of a small message into CDR bytes and back.

rclpy builds a tree of Python objects for each message, which costs more than sending it. The layout
is read from the message's own class, so it is that of the package that is installed.
"""

import re
from collections.abc import Mapping
from struct import Struct
from types import SimpleNamespace
from typing import Any, NamedTuple

from mav_nmpc.common.errors import InputError

_ENCAPSULATION = b"\x00\x01\x00\x00"  # This says little-endian. Alignment counts from its end.
_COUNT = {order: Struct(f"{order}I") for order in "<>"}
_CODES = {
    "boolean": "?",
    "float": "f",
    "double": "d",
    **{f"int{8 << size}": code for size, code in enumerate("bhiq")},
    **{f"uint{8 << size}": code for size, code in enumerate("BHIQ")},
}
_AS_ARRAYS = {
    "builtin_interfaces/Time": "int32[2]",
    "geometry_msgs/Point": "double[3]",
    "geometry_msgs/Vector3": "double[3]",
    "geometry_msgs/Quaternion": "double[4]",
}
_TEXT, _TEXTS, _DOUBLES = "string", "sequence<string>", "sequence<double>"


class _Field(NamedTuple):
    """One field. Numbers have a `packers` entry for each byte order, and text has none."""

    name: str
    kind: str
    alignment: int = 4
    is_array: bool = False
    packers: Mapping[str, Struct] | None = None


class Codec:
    """Reads and writes one type of message, whose fields are numbers, text or lists of those.

    A header appears as the fields `stamp` and `frame_id`. A time is its seconds and nanoseconds,
    and a point or a quaternion is its numbers in the message's order.
    """

    def __init__(self, kind: Any) -> None:
        fields = dict(kind.get_fields_and_field_types())
        self._fields: list[_Field] = []
        for name, type_name in fields.items():
            if type_name == "std_msgs/Header":
                self._fields += [_field("stamp", "int32[2]"), _field("frame_id", _TEXT)]
            else:
                self._fields.append(_field(name, _AS_ARRAYS.get(type_name, type_name)))

    def write(self, values: Mapping[str, Any]) -> bytes:
        """Numbers that are not given are zero, as in a new message."""
        data = bytearray(_ENCAPSULATION)
        for name, kind, alignment, is_array, packers in self._fields:
            data += bytes((4 - len(data)) % alignment)
            value = values.get(name)
            if packers:
                packer = packers["<"]
                if value is None:
                    data += bytes(packer.size)
                else:
                    data += packer.pack(*value) if is_array else packer.pack(value)
            elif kind == _TEXT:
                _add_text(data, value or "")
            else:
                data += _COUNT["<"].pack(len(value or ()))
                if kind == _TEXTS:
                    for text in value or ():
                        _add_text(data, text)
                elif value:
                    data += bytes((4 - len(data)) % 8) + Struct(f"<{len(value)}d").pack(*value)
        return bytes(data)

    def read(self, data: bytes) -> SimpleNamespace:
        order = "<" if data[1] & 1 else ">"
        values: dict[str, Any] = {}
        at = len(_ENCAPSULATION)
        for name, kind, alignment, is_array, packers in self._fields:
            at += (4 - at) % alignment
            if packers:
                numbers = packers[order].unpack_from(data, at)
                values[name] = numbers if is_array else numbers[0]
                at += packers[order].size
            elif kind == _TEXT:
                values[name], at = read_text(data, order, at)
            else:
                (count,) = _COUNT[order].unpack_from(data, at)
                at += 4
                if kind == _TEXTS:
                    values[name] = []
                    for _ in range(count):
                        text, at = read_text(data, order, at)
                        values[name].append(text)
                else:
                    at += (4 - at) % 8 if count else 0
                    values[name] = Struct(f"{order}{count}d").unpack_from(data, at)
                    at += 8 * count
        return SimpleNamespace(**values)


def time_of(time_s: float) -> tuple[int, int]:
    """The seconds and nanoseconds of a builtin_interfaces/Time."""
    return divmod(round(time_s * 1e9), 1_000_000_000)


def read_text(data: bytes, order: str, offset: int) -> tuple[str, int]:
    """The string at or after this offset, and the offset of its end."""
    start = offset + -offset % 4 + 4
    (length,) = _COUNT[order].unpack_from(data, start - 4)
    return data[start : start + length - 1].decode(errors="replace"), start + length


def _add_text(data: bytearray, text: str) -> None:
    encoded = text.encode(errors="replace")
    data += bytes(-len(data) % 4) + _COUNT["<"].pack(len(encoded) + 1) + encoded + b"\0"


def _field(name: str, kind: str) -> _Field:
    if kind in (_TEXT, _TEXTS, _DOUBLES):
        return _Field(name, kind)
    found = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", kind)
    if not found or found[1] not in _CODES:
        raise InputError(f"a message's field {name} is a {kind}, which this version cannot read")
    code, count = _CODES[found[1]], found[2] or ""
    packers = {order: Struct(f"{order}{count}{code}") for order in "<>"}
    return _Field(name, kind, Struct(f"<{code}").size, bool(count), packers)
