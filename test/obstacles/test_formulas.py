import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mav_nmpc import ConfigError
from mav_nmpc.config import shape_from
from mav_nmpc.obstacles.formula import POINT, TIME, FormulaError, parse_formula
from mav_nmpc.solver.scene import Scene

SEEDED = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def value_of(text):
    return float(ca.Function("h", [POINT, TIME], [parse_formula(text)])([2, 3, 5], 7))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - x^2", -3),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x**-1 + 1/2", 1),
        ("X² − Y·z + π", math.pi - 11),
        (" max(x, y)\n + abs(-t) + 1E-1", 10.1),
    ],
)
def test_formulas_read_as_on_paper(text, value):
    assert value_of(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "something other"),
        ("open('x')", "calls 'open'"),
        ("x.real", "something other"),
        ("r - x", "uses 'r'"),
        ("z < 2", "comparison"),
        ("2x", "cannot be read"),
        ("", "cannot be read"),
        ("x # - 5", "comment"),
        ("sin(x, y)", "2 arguments"),
        ("x + 1/0", "not a finite number"),
        ("9^9^9^9 * x", "not a finite number"),
        ("x + " + "9" * 400, "not a finite number"),
        ("-" * 300 + "x", "nested too deeply"),
        ("(" * 1500 + "x" + ")" * 1500, "cannot be read"),
        ("x+" * 3000 + "x", "4000 at most"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parse_formula(text)


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        (["z", "sqrt(max(0, 0.0001 - x^2 - y^2))"], "formula 2 is 0 throughout"),
        (["24 - x + abs(24 - x)"], "formula 1 is 0 throughout"),
        (["min(1, max(0, x^2 + y^2 + z^2 - 0.01))"], "formula 1 is 0 throughout"),
        (["x", "1 - 2"], "empty"),
    ],
)
def test_formulas_that_hide_their_shape_or_leave_nothing_are_refused(formulas, cause):
    with pytest.raises(ConfigError, match=cause):
        shape_from({"type": "inequalities", "h": formulas})


@pytest.mark.parametrize(
    ("formulas", "point", "time_s", "distance_m"),
    [
        (["max(0, 12 - x)"], [12.5, 0, 1], 0, 0.5),
        (["max(0.01^2 - x^2 - y^2, 0)"], [0.51, 0, 1], 0, 0.5),
        (["3 * max(0, 0.01^2 - x^2 - y^2)^2 / 2"], [0.51, 0, 1], 0, 0.5),
        (["max(0, 1 - x^2) * max(0, 1 - y^2)"], [1.3, 1.4, 1], 0, 0.5),
        (["max(0, x - 1) + max(0, -1 - x)"], [-0.5, 0, 1], 0, 0.5),
        (["max(0, sqrt(x)) * max(0, y)"], [-3, 1, 1], 0, 1.0),
        (["1 - x^2 - y^2", "1 - tanh(5*(z - 1))"], [1.3, 0, 1.5], 0, 0.3),
        (["1 - x^2 - y^2", "max(0, t - 5)"], [0.5, 0, 1], 0, 1.0),
        (["(1 - x^2 - y^2) * min(1, max(0, t - 5))"], [1.3, 0, 1], 0, 1.0),
        (["(1 - x^2 - y^2) * min(1, max(0, t - 5))"], [1.3, 0, 1], 6, 0.3),
    ],
)
def test_a_flat_zero_is_outside(formulas, point, time_s, distance_m):
    scene = Scene([shape_from({"type": "inequalities", "h": formulas}).placed("")])
    assert scene.measure([point], time_s, 1.0).distance_m[0] == pytest.approx(distance_m, abs=0.01)


def test_formulas_that_come_again_are_not_recorded_again():
    wall = {"type": "inequalities", "h": ["x - 2"]}
    assert shape_from(wall).field() is shape_from(wall).field()
    assert shape_from({**wall, "penalty": "product", "weight": 3}).field().product_weight == 3


TOKENS = [*"xyzt()+-*/^,. 019e_[]'\\\0", "sin", "max", "1e308", "lambda", "if", "**", "é", "j"]
FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt abs -"
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "t", "0", "1", "2", "0.5", "1e30", "pi"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from("+-*/^"), part),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS.split()), part),
        st.builds(
            "{}({}, {})".format, st.sampled_from(["min", "max", "atan2", "hypot"]), part, part
        ),
    ),
    max_leaves=12,
)


@SEEDED
@given(st.one_of(FORMULAS, st.text(), st.lists(st.sampled_from(TOKENS)).map("".join)))
def test_any_text_is_refused_or_measured_without_a_nan(text):
    try:
        shape = shape_from({"type": "inequalities", "h": [text]})
    except ConfigError as error:
        assert ".h" in str(error)
        return
    nearest = Scene([shape.placed("")]).measure([[0, 0, 0], [0.3, -2, 1]], 1.0, 1.0)
    assert np.isfinite(nearest.distance_m).all()
    assert np.isfinite(nearest.normal).all()
