"""Heavy libraries, each loaded at its first use, so that a node holds only what it needs.

Loading takes longer than a control step may. So the control thread uses one only if it `is_loaded`,
or if the settings have had it loaded.
"""

import importlib
import threading
from typing import Any


class Library:
    """Stands for a module."""

    def __init__(self, name: str) -> None:
        self.is_loaded = False
        self._name = name
        self._loader: threading.Thread | None = None

    def load(self) -> Any:
        module = importlib.import_module(self._name)
        self.is_loaded = True
        return module

    def load_in_background(self) -> None:
        if self._loader is None:
            self._loader = threading.Thread(target=self.load, name="loader", daemon=True)
            self._loader.start()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that inspect a module's names must not load it.
            raise AttributeError(name)
        value = getattr(self.load(), name)
        setattr(self, name, value)
        return value


Symbol = Any  # a casadi.SX

casadi = Library("casadi")
linalg = Library("scipy.linalg")
ndimage = Library("scipy.ndimage")
spatial = Library("scipy.spatial")
