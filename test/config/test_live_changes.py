from array import array

import pytest

from mav_nmpc.config import ConfigError, config_from, flat_parameters, shape_from, with_changes

BALL = {"type": "sphere", "center": [0, 0, 1], "radius": 0.5}
CONFIG = config_from({"obstacles": {"a": BALL, "b": BALL}, "limits.speed": 2})


def test_a_change_leaves_the_rest_as_it_was():
    changed = with_changes(
        CONFIG, {"obstacles.a.radius": 1, "weights.input": array("d", [1, 2, 3])}
    )
    assert (changed.obstacles["a"].radius, changed.obstacles["a"].center) == (1.0, (0, 0, 1))
    assert (changed.weights.input, changed.limits.speed) == ((1, 2, 3), 2)
    assert changed.obstacles["b"] is CONFIG.obstacles["b"]
    assert CONFIG.obstacles["a"].radius == 0.5


def test_a_string_adds_replaces_or_removes_a_whole_obstacle():
    box = "{type: box, center: [2, 0.5, 1], size: [1, 1, 1e-1]}"
    changed = with_changes(CONFIG, {"obstacles.a": box, "obstacles.b": "", "obstacles.c": box})
    assert {name: shape.size for name, shape in changed.obstacles.items()} == {
        "a": (1, 1, 0.1),
        "c": (1, 1, 0.1),
    }


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"obstacles.a": "{type: sphere, radius: 1}"}, "obstacles.a.center is missing"),
        ({"obstacles.a": "{type: sphere"}, "obstacles.a is not valid YAML"),
        ({"obstacles.new.radius": 1}, "obstacles.new.type is missing"),
        ({"obstacles.a.raduis": 1}, "did you mean radius"),
        ({"limits.speed": float("nan")}, "limits.speed is nan"),
        ({"vehicle.radius": 5}, "arena.max"),
        ({"horizon.steps": 50}, "horizon.steps is read at start only"),
        ({"simulator.delay": 0.1}, "simulator.delay is read at start only"),
    ],
)
def test_a_bad_change_in_flight_is_refused_with_the_reason(changes, told):
    with pytest.raises(ConfigError, match=told):
        with_changes(CONFIG, changes, running=True)


def test_the_flat_parameters_give_the_same_settings_back():
    flat = flat_parameters(CONFIG)
    assert flat["obstacles.a.radius"].spec.unit == "m"
    values = {key: parameter.value for key, parameter in flat.items()}
    assert with_changes(CONFIG, values, running=True) == config_from(values) == CONFIG


def test_a_lone_shape_is_checked_under_its_name():
    with pytest.raises(ConfigError, match=r"helmet\.radius is 0"):
        shape_from({**BALL, "radius": 0}, "helmet")
