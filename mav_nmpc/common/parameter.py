"""Declares a parameter once: its check, its ROS descriptor and its docs all come from here."""

from dataclasses import MISSING, Field, dataclass, field
from typing import Any

MAX_COORDINATE_M = 1e5


@dataclass(frozen=True)
class Spec:
    """What a parameter means and allows. Bounds are inclusive and hold for each element."""

    doc: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = True  # False: read at start only


class ParameterError(ValueError):
    """Raised by a section whose values are each in range but do not fit together."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


def param(default: Any = MISSING, /, **spec: Any) -> Any:
    """A dataclass field described by a `Spec`. With no default, the value must be given."""
    return field(default=default, metadata={"spec": Spec(**spec)})


def coordinates(default: Any = MISSING, /, *, doc: str, live: bool = True) -> Any:
    return param(
        default, doc=doc, unit="m", low=-MAX_COORDINATE_M, high=MAX_COORDINATE_M, live=live
    )


def spec_of(declared: Field[Any]) -> Spec | None:
    """The field's description, or None where the field is a section."""
    spec: Spec | None = declared.metadata.get("spec")
    return spec
