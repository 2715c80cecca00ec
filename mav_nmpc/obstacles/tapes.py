"""The tapes of the shapes' distances. The build records them, so that a flight needs no CasADi."""

import json
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mav_nmpc.obstacles.symbols import Symbol, ca
from mav_nmpc.solver import tape
from mav_nmpc.solver.tape import Tape

DistanceAndNormal = Callable[[Symbol, Symbol], tuple[Symbol, Symbol]]
_FILE = Path(tape.__file__).with_name("shape_tapes.json")


@cache
def tape_of(formula: DistanceAndNormal) -> Tape:
    """One that the build does not know, or whose source has changed since, is recorded now."""
    if fields := _built().get(_name_of(formula)):
        instructions, constants, registers, outputs = fields
        return Tape(np.array(instructions, np.int32), np.array(constants), registers, outputs)
    return record(formula)


def record(formula: DistanceAndNormal) -> Tape:
    inputs = ca.SX.sym("inputs", 7)
    return Tape.record(inputs, ca.vertcat(*formula(inputs[:3], inputs[4:])))


def write(path: Path, formulas: list[DistanceAndNormal]) -> None:
    tapes = {}
    for formula in formulas:
        made = record(formula)
        arrays = (made.instructions.tolist(), made.constants.tolist())
        tapes[_name_of(formula)] = (*arrays, made.registers, made.outputs)
    path.write_text(json.dumps({"sources": _checksum(), "tapes": tapes}), encoding="utf-8")


@cache
def _built() -> dict[str, Any]:
    built = json.loads(_FILE.read_text(encoding="utf-8"))
    return dict(built["tapes"]) if built["sources"] == _checksum() else {}


def _name_of(formula: DistanceAndNormal) -> str:
    return f"{formula.__module__}.{formula.__qualname__}"


def _checksum() -> int:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(tape.__file__)]
    return zlib.crc32(b"".join(path.read_bytes() for path in sources))
