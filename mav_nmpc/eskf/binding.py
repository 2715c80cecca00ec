"""Loads the filter's C library."""

import re
from pathlib import Path
from typing import Any

from cffi import FFI

_FOLDER = Path(__file__).parent

ffi: Any = FFI()
ffi.cdef(re.sub(r"(?m)^#.*", "", (_FOLDER / "core" / "eskf.h").read_text(encoding="utf-8")))
core: Any = ffi.dlopen(str(_FOLDER / "libmav_nmpc_eskf.so"))
