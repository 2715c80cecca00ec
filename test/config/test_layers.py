"""Several files and rules at the start, and a file that is loaded later."""

import pytest
from support.flights import CONFIGS

from mav_nmpc.config import ConfigError, as_dict, config_from, load_config
from mav_nmpc.config.layers import Rule, read_layers
from mav_nmpc.config.parameter_file import Reader
from mav_nmpc.config.reload import reloaded

PILLAR = "{obstacles: {pillar: {type: cylinder, center: [0, 0.5, 1], radius: 0.4, height: 2}}}"


@pytest.fixture
def file(tmp_path):
    def write(name, settings, top="/**"):
        (tmp_path / name).write_text(f"{top}:\n  ros__parameters: {settings}\n")
        return tmp_path / name

    return write


def read(*layers, **reader):
    return read_layers(layers, Reader("", **reader))


def test_later_layers_win_key_by_key(file):
    slow, fast = (
        file("a.yaml", "{limits: {speed: 1, tilt: 0.3}}"),
        file("b.yaml", "{limits.speed: 4}"),
    )
    assert (
        read(slow, fast).config.limits == config_from({"limits": {"speed": 4, "tilt": 0.3}}).limits
    )
    assert read(fast, Rule("limits.speed", "2"), slow).config.limits.speed == 1
    assert read(fast, slow, Rule("limits.speed", "2")).config.limits.speed == 2


def test_a_dictionary_may_amend_an_obstacle_of_a_later_file(file):
    amendment = file("launch_params_x1", "{obstacles.pillar.rpy: !!python/tuple [0, 0, 1]}")
    pillar = read(amendment, file("lab.yaml", PILLAR)).config.obstacles["pillar"]
    assert (pillar.rpy, pillar.center) == ((0, 0, 1), (0, 0.5, 1))


def test_a_later_file_removes_an_obstacle_or_gives_it_another_shape(file):
    lab, gone = file("lab.yaml", PILLAR), file("gone.yaml", "{obstacles: {pillar: ''}}")
    ball = file("b.yaml", "{obstacles.pillar: {type: sphere, center: [1, 1, 1], radius: 1}}")
    assert not read(lab, gone).config.obstacles
    assert read(gone, lab).config.obstacles["pillar"].TYPE == "cylinder"
    assert read(lab, ball).config.obstacles["pillar"].TYPE == "sphere"


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    ("settings", "top", "cause"),
    [
        (PILLAR, "/nmcp", "a node named nmcp"),
        (PILLAR, "/uav2/nmpc", "/uav2"),
        (PILLAR.replace("obstacles", "obstacle"), "/**", "did you mean obstacles"),
        (PILLAR.replace("0.4", "-1"), "/**", "radius is -1"),
    ],
)
def test_a_mistake_in_any_file_is_named_with_its_line(file, place, settings, top, cause):
    layers = [file("launch_params_a", "{use_sim_time: false}"), file("b.yaml", "{limits.speed: 2}")]
    layers.insert(place, file("lab.yaml", settings, top))
    with pytest.raises(ConfigError, match=f"lab.yaml, line 2: .*{cause}"):
        read(*layers)


def test_what_a_parent_launch_sets_for_other_nodes_is_left_to_them(file):
    camera = file("camera.yaml", "{fps: 30}", "/cameras/front")
    for_all = file("all.yaml", "{robot_model: x500}")
    settings = read(Rule("robot_name", "a b"), camera, for_all, file("lab.yaml", PILLAR))
    assert (list(settings.config.obstacles), settings.foreign) == (
        ["pillar"],
        ["robot_name", "robot_model"],
    )
    for key in ("limit.speed", "limits.sped", "obstacle.ball.radius"):
        with pytest.raises(ConfigError, match=f"-p {key}"):
            read(Rule(key, "1"))


def test_renamed_nodes_share_one_file(tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_text(
        f"controller: {{ros__parameters: {PILLAR}}}\n"
        "ekf: {ros__parameters: {thrust.exponent: 1}}"
    )
    config = read(path, name="controller").config
    assert (list(config.obstacles), config.thrust.exponent) == (["pillar"], 1)
    assert read(path, name="ekf", strict=False).config == config
    with pytest.raises(ConfigError, match="a node named controller"):
        read(path, name="pilot")


@pytest.mark.parametrize("example", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_loading_the_same_file_changes_nothing(example):
    config = load_config(example)
    assert reloaded(config, as_dict(config), {}, True) == (config, ["nothing has changed"])


def test_a_load_replaces_all_but_what_the_launch_has_set(file):
    rules = (Rule("fleet.enabled", "true"), Rule("limits.speed", "1"))
    start = read(file("lab.yaml", PILLAR), *rules, Rule("obstacles.pillar.radius", "1"))
    ball = {"type": "sphere", "center": [1, 1, 1], "radius": 1}
    wanted = config_from({"obstacles.ball": ball, "limits": {"speed": 2, "tilt": 0.3}})
    config, lines = reloaded(start.config, as_dict(wanted), start.launched, False)
    assert (config.fleet.enabled, config.limits.speed, list(config.obstacles)) == (
        True,
        1,
        ["ball"],
    )
    assert lines == [
        "limits.tilt: 0.5 -> 0.3",
        "obstacles.ball: added",
        "obstacles.pillar: removed",
        "limits.speed: stays 1.0, as the launch has set it",
    ]


def test_a_key_that_is_read_at_start_refuses_a_load_where_it_matters():
    running = config_from({"simulator.gusts": 1})
    with pytest.raises(ConfigError, match=r"horizon\.steps is read at start only"):
        reloaded(running, as_dict(config_from({"horizon.steps": 30})), {}, False)
    gustier = as_dict(config_from({"simulator.gusts": 2}))
    with pytest.raises(ConfigError, match=r"simulator\.gusts"):
        reloaded(running, gustier, {}, True)
    assert reloaded(running, gustier, {}, False).config == running
    assert reloaded(running, as_dict(config_from({})), {}, True).config == running


def test_a_dump_of_an_obstacle_with_dots_in_its_name_loads(file):
    nested = file("dump.yaml", PILLAR.replace("{pillar:", "{hall: {a: {pillar:") + "}}")
    assert list(load_config(nested).obstacles) == ["hall.a.pillar"]


def test_unnamed_obstacles_of_several_files_add_up(file):
    ball = "{type: sphere, center: [1, 1, 1], radius: %d}"
    first = file("a.yaml", f"{{obstacles: [{ball % 1}, {ball % 2}]}}")
    shapes = read(first, file("b.yaml", f"{{obstacles: [{ball % 3}]}}")).config.obstacles.values()
    assert sorted(shape.radius for shape in shapes) == [1, 2, 3]


@pytest.mark.parametrize("top", ["/**", "nmpc_node", "/uav2/nmpc"])
@pytest.mark.parametrize("key", ["obstacle", "things", "obstacles"])
def test_obstacles_with_two_mistakes_are_not_taken_for_another_nodes(file, top, key):
    extra = file("extra.yaml", f"{{{key}: [{{type: sphere, centr: [1, 1, 1], radius: 1}}]}}", top)
    with pytest.raises(ConfigError, match=r"extra\.yaml"):
        read(file("lab.yaml", PILLAR), extra)


def test_rules_beside_a_file(file):
    lab = file("lab.yaml", PILLAR.replace("height", "rpy: [1, 0, 0], height"))
    whole = Rule("obstacles.pillar", "'{type: cylinder, center: [0, 0, 1], radius: 1, height: 1}'")
    assert read(lab, whole).config.obstacles["pillar"].rpy == (0, 0, 0)
    assert read(Rule("obstacles.pillar.radius", "1"), lab).overruled == ["obstacles.pillar.radius"]
    assert read(Rule("model", "x500"), Rule("vehicle_id", "1"), lab).config == read(lab).config
    start = read(lab, Rule("obstacles.pillar", "''"))
    lines = reloaded(start.config, as_dict(read(lab).config), start.launched, False).lines
    assert "obstacles.pillar: stays removed, as the launch has set it" in lines
