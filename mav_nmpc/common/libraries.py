"""Heavy libraries, each loaded at its first use, so that a node holds only what it needs.

Loading takes longer than a control step may. So the control thread uses one only if it `is_loaded`,
or if the settings have had it loaded.
"""

import contextlib
import importlib
import importlib.util
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any

CHUNK_BYTES = 2**20
FIRST_RETRY_S = 2.0


class Library:
    """Stands for a module. `binaries` matches its compiled files, from the folder above its own."""

    def __init__(self, name: str, binaries: str = "") -> None:
        self.name = name
        self.is_loaded = False
        self.failure = ""  # This says why the last try in the background has failed.
        self._binaries = binaries
        self._loader: threading.Thread | None = None

    def load(self) -> Any:
        if self._binaries:
            _read_ahead(self.name.partition(".")[0], self._binaries)
        module = importlib.import_module(self.name)
        self.is_loaded = True
        return module

    def load_in_background(self) -> None:
        if self._loader is None:
            self._loader = threading.Thread(target=self._keep_trying, name="loader", daemon=True)
            self._loader.start()

    def _keep_trying(self) -> None:
        pause_s = FIRST_RETRY_S
        while not self.is_loaded:
            try:
                self.load()
            except Exception as error:
                self.failure = repr(error)
                time.sleep(pause_s)
                pause_s *= 2

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that inspect a module's names must not load it.
            raise AttributeError(name)
        value = getattr(self.load(), name)
        setattr(self, name, value)
        return value


@cache
def _read_ahead(package: str, binaries: str) -> None:
    """Python stops all its threads while it opens a binary, so that must not wait for the disk."""
    spec = importlib.util.find_spec(package)
    if spec and spec.origin:
        for path in Path(spec.origin).parents[1].glob(binaries):
            with contextlib.suppress(OSError), path.open("rb") as file:  # It may not be needed.
                while file.read(CHUNK_BYTES):
                    pass


Symbol = Any  # a casadi.SX

_SCIPY = "scipy*/**/*.so*"
casadi = Library("casadi", "casadi/*casadi.so*")
linalg = Library("scipy.linalg", _SCIPY)
ndimage = Library("scipy.ndimage", _SCIPY)
spatial = Library("scipy.spatial", _SCIPY)
