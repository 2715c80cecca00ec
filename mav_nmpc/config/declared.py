"""What the dataclasses of the schema declare, in a form that can be walked."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from mav_nmpc.common.parameter import Spec, spec_of


class Setting(NamedTuple):
    spec: Spec
    element: type  # bool, int, float or str
    length: int | None  # 0 for a scalar, None for a list of any length
    default: Any

    @property
    def required(self) -> bool:
        return self.default is MISSING


class Section(NamedTuple):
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
