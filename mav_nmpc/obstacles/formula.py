"""Reads a user's formula into a CasADi expression. Nothing in it is ever run as code."""

import ast
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable

import numpy as np

from mav_nmpc.obstacles.symbols import Symbol, ca
from mav_nmpc.solver.field import Region

MAX_LENGTH = 4000
MAX_DEPTH = 200
JUST_BELOW_ZERO = -1e-140
"""Replaces a formula's value of exactly 0, which the nearest-point search takes for the surface.

Where the gradient is zero, this value means far outside. Elsewhere it still means on the surface.
"""

POINT = ca.SX.sym("point", 3)
TIME = ca.SX.sym("t")

_NAMES = {"x": POINT[0], "y": POINT[1], "z": POINT[2], "t": TIME, "pi": math.pi, "e": math.e}
_OPERATORS: dict[type[ast.AST], Callable[..., Symbol]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt"
_FUNCTIONS: dict[str, tuple[int, Callable[..., Symbol]]] = {
    **{name: (1, getattr(ca, name)) for name in _UNARY.split()},
    "abs": (1, ca.fabs),
    "atan2": (2, ca.atan2),
    "hypot": (2, lambda a, b: ca.sqrt(a * a + b * b)),
    "max": (2, lambda a, b: _either(a > b, a, b)),
    "min": (2, lambda a, b: _either(a < b, a, b)),
    "pow": (2, operator.pow),
}
_MAX, _MIN = _FUNCTIONS["max"][1], _FUNCTIONS["min"][1]
_SPELLINGS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "\u2212": "-", "\u00d7": "*", "·": "*", "π": "pi"}
)
"""Python's spelling of the symbols that papers and word processors use."""
_SPREAD = 2 * (np.outer(np.sqrt([2, 3, 5]), np.arange(1, 257)) % 1) - 1  # evenly over a cube
_PROBES = _SPREAD * np.geomspace(0.05, 100.0, 256)
"""Arbitrary points, from centimetres to 100 m out, at which no formula is 0 by design."""
_PROBE_TIMES_S = np.geomspace(0.0739, 3607.0, 64)
_ROUNDS_OFF = re.compile(r"tanh|exp|\be\b", re.IGNORECASE)


def _either(first_wins: Symbol, first: Symbol, second: Symbol) -> Symbol:
    """Selects one of two values for `max` or `min`.

    An undefined value is never selected, nor is its derivative, so a union keeps its other part.
    """
    return ca.if_else(ca.logic_or(first_wins, ca.logic_not(second < 1e300)), first, second)


class FormulaError(ValueError):
    """A formula cannot be read, or does not describe a shape."""


@functools.lru_cache(maxsize=256)
def region_of(texts: tuple[str, ...], product_weight: float | None) -> Region:
    """The set where all formulas are positive. Cached, as a perception node may repeat them."""
    solid = product_weight is None
    formulas = list(map(parse_solid if solid else parse_formula, texts))
    if not ca.depends_on(ca.vertcat(*formulas), POINT):
        raise FormulaError("has no x, y or z, expected formulas that describe a shape")
    for number, (text, h) in enumerate(zip(texts, formulas, strict=True), start=1):
        if h.is_constant() and float(h) <= 0:
            raise FormulaError(f"has {float(h):g} as a formula, so the shape would be empty")
        if solid and not _ROUNDS_OFF.search(text) and _is_clipped(h):
            raise FormulaError(
                f"formula {number} is 0 throughout some space, expected one that is negative "
                "outside the shape: for 'sqrt(max(0, 1 - x))', '1 - x'"
            )
    return Region.of(ca.vertcat(*formulas), POINT, TIME, product_weight)


def _is_clipped(h: Symbol) -> bool:
    """Whether `h` is always 0 in some volume, where no gradient leads the search to the shape."""
    if not ca.depends_on(h, POINT):
        return False
    is_zero = ca.Function("is_zero", [POINT, TIME], [ca.eq(h, JUST_BELOW_ZERO)])
    zeros = _PROBES.T[is_zero(_PROBES, _PROBE_TIMES_S[0]).full().ravel() > 0]
    return any(is_zero(point, _PROBE_TIMES_S[None]).full().all() for point in zeros[::-1][:16])


def parse_formula(text: str) -> Symbol:
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    try:
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"has {len(text)} characters, expected {MAX_LENGTH} at most")
        return _build(_syntax_tree(text), depth=0)
    except FormulaError as error:
        raise FormulaError(f"formula {shown} {error}") from None


def parse_solid(text: str) -> Symbol:
    """An expression that is positive exactly where the formula is.

    `max(0, g)` is flat outside the shape, so it is replaced by g, whose gradient leads to the
    surface.
    """
    as_written = parse_formula(text)
    unclipped = _unclipped(_syntax_tree(text))
    h = as_written if unclipped is None else unclipped
    return h if h.is_constant() else h + JUST_BELOW_ZERO * ca.eq(h, 0)


def _unclipped(node: ast.expr) -> Symbol | None:
    """The expression with each `max(0, g)` replaced by g.

    Returns None unless it combines such terms in ways that never give a negative value.
    """
    match node:
        case ast.Call(func=ast.Name(id="max"), args=arguments):
            parts = [part for argument in arguments if not (part := _build(argument, 0)).is_zero()]
            if 0 < len(parts) < len(arguments):  # the floor stands in where no part is defined
                return functools.reduce(_MAX, parts, ca.SX(-1e100))
        case ast.BinOp(left, ast.Pow() | ast.Mult() | ast.Div(), right) if _is_positive(right):
            return _unclipped(left)
        case ast.BinOp(left, ast.Mult(), right) if _is_positive(left):
            return _unclipped(right)
        case ast.BinOp(left, ast.Add() | ast.Mult() as op, right):
            first, second = _unclipped(left), _unclipped(right)
            if first is not None and second is not None:
                return _MAX(first, second) if isinstance(op, ast.Add) else _MIN(first, second)
    return None


def _is_positive(node: ast.expr) -> bool:
    return bool((value := _build(node, 0)).is_constant() and float(value) > 0)


def _syntax_tree(text: str) -> ast.expr:
    source = " ".join(text.translate(_SPELLINGS).lower().split())
    if "#" in source:
        raise FormulaError("holds a '#', expected no comment inside a formula")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError("cannot be read, expected arithmetic such as '1 - 2*x^2'") from None


def _build(node: ast.expr, depth: int) -> Symbol:
    if depth > MAX_DEPTH:
        raise FormulaError(f"is nested too deeply, expected {MAX_DEPTH} levels at most")
    function, operands = _operation(node)
    value = ca.SX(function(*(_build(operand, depth + 1) for operand in operands)))
    if value.is_constant() and not math.isfinite(float(value)):
        raise FormulaError("has a part that is not a finite number")
    return value


def _operation(node: ast.expr) -> tuple[Callable[..., Symbol], list[ast.expr]]:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return lambda: float(number) if number < 1e308 else math.inf, []
        case ast.Name(id=name):
            if name not in _NAMES:
                raise FormulaError(f"uses {name!r}, expected one of {', '.join(_NAMES)}")
            return lambda: _NAMES[name], []
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise FormulaError(f"calls {name!r}, expected one of {', '.join(_FUNCTIONS)}")
            count, function = _FUNCTIONS[name]
            if name in ("max", "min") and len(arguments) > count:
                return lambda *values: functools.reduce(function, values), arguments
            if len(arguments) != count:
                raise FormulaError(f"gives {name} {len(arguments)} arguments, expected {count}")
            return function, arguments
        case ast.Compare():
            raise FormulaError("is a comparison, expected only h of 'h > 0': for 'z < 2', '2 - z'")
    raise FormulaError("has something other than numbers, names, + - * / ^ and functions")
