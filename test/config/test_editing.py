"""Settings that come key by key, as `ros2 param load` and `ros2 param set` send them."""

import itertools

import pytest
from support.flights import PILLAR

from mav_nmpc.config import config_from
from mav_nmpc.config.editing import edited

START = config_from({"obstacles.pillar": PILLAR})
CRATE = {"type": "box", "center": "[1, 0.5, 1]", "size": [1.0, 1.0, 2.0], "rpy": [0, 0, 1]}


def keys_of(name, shape):
    return {f"obstacles.{name}.{key}": value for key, value in shape.items()}


@pytest.mark.parametrize("name", ["crate", "pillar"])
def test_an_obstacle_is_added_or_reshaped_from_keys_in_any_order(name):
    wanted = config_from({"obstacles": {"pillar": PILLAR, name: CRATE}})
    assert edited(START, {}, keys_of(name, CRATE))[:2] == (wanted, {})
    for order in itertools.permutations(keys_of(name, CRATE).items()):
        config, drafts = START, {}
        for key, value in order:
            config, drafts, _ = edited(config, drafts, {key: value})
        assert (config, drafts) == (wanted, {}), order


def test_a_half_given_obstacle_is_held_until_it_is_completed_or_removed():
    config, drafts, verdicts = edited(START, {}, {"obstacles.a.type": "sphere", "limits.speed": 2})
    assert (config.limits.speed, list(config.obstacles)) == (2, ["pillar"])
    assert "obstacles.a.center is missing" in drafts["obstacles.a"].problem
    assert "held until it is complete" in verdicts["obstacles.a.type"].reason
    assert edited(config, drafts, {"obstacles.a": ""}).drafts == {}


@pytest.mark.parametrize("wrong", [{"size": [1, 1, -1]}, {"radius": 1.0}, {"colour": "red"}])
def test_a_new_obstacle_with_a_mistake_is_named_and_can_be_mended(wrong):
    config, drafts, verdicts = edited(START, {}, keys_of("crate", {**CRATE, **wrong}))
    [key] = keys_of("crate", wrong)
    assert not verdicts[key].accepted
    assert "crate" in config.obstacles or key in drafts["obstacles.crate"].problem
    config, drafts, _ = edited(config, drafts, keys_of("crate", CRATE))
    assert (config.obstacles["crate"].size, drafts) == ((1, 1, 2), {})


def test_one_bad_key_costs_no_other():
    arena = {"arena.min": [60, 0, 0], "arena.max": [70, 9, 9]}
    changes = {**arena, "limits.tilt": 9, "limits.speed": 2, "obstacles.pillar.radius": 1}
    config, _, verdicts = edited(START, {}, changes)
    assert [key for key, verdict in verdicts.items() if not verdict.accepted] == ["limits.tilt"]
    assert (config.arena.min[0], config.limits.speed) == (60, 2)
    assert config.obstacles["pillar"].radius == 1


def test_what_ros_has_no_type_for_comes_as_text():
    ball = "[{'name': 'ball', 'type': 'sphere', 'center': [1, 0.5, 1], 'radius': 0.2}]"
    changes = {"obstacles": ball, "weights": "None", "simulator.goals": "None"}
    assert "ball" in edited(START, {}, changes).config.obstacles
    rows = config_from({"simulator.goals": "[[1, 0.5, 1], [2, 0, 1]]"}).simulator.goals
    assert rows == (1, 0.5, 1, 2, 0, 1)


def test_a_refused_type_leaves_no_trace():
    config, drafts, verdicts = edited(START, {}, {"obstacles.pillar.type": "boxx"})
    assert (config, drafts, verdicts["obstacles.pillar.type"].accepted) == (START, {}, False)


@pytest.mark.parametrize("nothing", ["", "''"])
def test_an_obstacle_is_removed_as_humble_and_as_its_successors_can_say_it(nothing):
    assert not edited(START, {}, {"obstacles.pillar": nothing}).config.obstacles
