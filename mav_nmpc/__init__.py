"""NMPC for multirotors. The names here are the public Python API; all others are internal."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Config", "ConfigError", "FlightError", "Nmpc", "Plan", "Vehicle", "load_config"]

if TYPE_CHECKING:
    from mav_nmpc.common.errors import FlightError
    from mav_nmpc.config import Config, ConfigError, load_config
    from mav_nmpc.missions.vehicle import Vehicle
    from mav_nmpc.planning.nmpc import Nmpc
    from mav_nmpc.solver.plan import Plan
else:
    # Loaded on first use: whatever imports `mav_nmpc.msg` should not wait for CasADi and SciPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = {
            "FlightError": "common.errors",
            "Nmpc": "planning.nmpc",
            "Plan": "solver.plan",
            "Vehicle": "missions.vehicle",
        }.get(name, "config")
        return getattr(importlib.import_module(f"{__name__}.{home}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
