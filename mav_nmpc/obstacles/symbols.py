"""CasADi for the shapes' formulas. It is loaded at its first use, since not every node has one."""

from mav_nmpc.common import libraries

Symbol = libraries.Symbol
ca = libraries.casadi


def norm_and_direction(vector: Symbol) -> tuple[Symbol, Symbol]:
    """A zero vector gets the direction of x, so that there is always a way out."""
    nudged = ca.vertcat(vector[0] + 1e-100, vector[1:])
    norm = ca.norm_2(nudged)
    return norm, nudged * (1 / norm)
