"""CasADi for the shapes' formulas. It is loaded at its first use, since not every node has one."""

import importlib
from typing import Any

Symbol = Any  # a casadi.SX


class _Casadi:
    """Stands for the module."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("casadi"), name)


ca = _Casadi()


def norm_and_direction(vector: Symbol) -> tuple[Symbol, Symbol]:
    """A zero vector gets the direction of x, so that there is always a way out."""
    nudged = ca.vertcat(vector[0] + 1e-100, vector[1:])
    norm = ca.norm_2(nudged)
    return norm, nudged * (1 / norm)
