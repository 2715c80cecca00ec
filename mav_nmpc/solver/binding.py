"""Loads the C core. cffi releases the GIL for every call into it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from mav_nmpc.common.vectors import Array

_FOLDER = Path(__file__).parent
WIDEST_LANES = 8

ffi: Any = FFI()
ffi.cdef(re.sub(r"(?m)^#.*", "", (_FOLDER / "core" / "nmpc.h").read_text(encoding="utf-8")))
core: Any = ffi.dlopen(str(_FOLDER / "libmav_nmpc_core.so"))
core.nmpc_select_lanes(WIDEST_LANES)
_DOUBLES = ffi.typeof("double[]")


def view(pointer: Any, *shape: int) -> Array:
    """An array on the core's memory, valid while its owner lives."""
    return np.frombuffer(ffi.buffer(pointer, 8 * int(np.prod(shape)))).reshape(shape)


def doubles(array: Array) -> Any:
    return ffi.from_buffer(_DOUBLES, array)
