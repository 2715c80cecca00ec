import json
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mav_nmpc.cli.main import main
from mav_nmpc.config import Config, ConfigError, config_from, load_config
from mav_nmpc.config.document import MAX_BYTES
from mav_nmpc.config.layers import read_layers
from mav_nmpc.config.outline import MAX_ITEMS
from mav_nmpc.config.parameter_file import Reader

SAMPLE = """\
# Café flight lab
/**:
  ros__parameters:
    vehicle:
      radius: 0.3
    solver: {direction: lbfgs, tolerance: 0.00001}
    avoidance: {guide: false}
    obstacles:
      pillar: {type: cylinder, center: [-2.0, 0.5, 1.0], radius: 1.0, height: 2.0}
"""
PILLAR = {"type": "cylinder", "center": [-2, 0.5, 1], "radius": 1, "height": 2}
EXPECTED = config_from(
    {
        "vehicle.radius": 0.3,
        "solver": {"direction": "lbfgs", "tolerance": 1e-5},
        "avoidance.guide": False,
        "obstacles": {"pillar": PILLAR},
    }
)
BALL = "{type: sphere, center: [0, 0, 1], radius: 0.5}"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "lab.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def under_any_node(text):
    return "/**:\n  ros__parameters:\n" + textwrap.indent(textwrap.dedent(text), "    ")


def refusal(path, namespace=None):
    with pytest.raises(ConfigError) as caught:
        load_config(path, namespace)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_the_sample_is_read_as_written(saved):
    config = load_config(saved(SAMPLE))
    assert (config.vehicle.radius, config.solver.tolerance) == (0.3, 1e-5)
    assert config.avoidance.guide is False
    assert config.obstacles["pillar"].center == (-2.0, 0.5, 1.0)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_way_to_save_it_gives_the_same_settings(saved, encoding, line_end):
    assert load_config(saved(SAMPLE.replace("\n", line_end).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        *[("0.00001", way) for way in ("1e-5", "1E-5", "1.0e-05", "'1e-5'", "+.00001")],
        *[("0.3", way) for way in (".3", "0,3", "3e-1", '"0.3"', "0.3 m", "!!float 0.3")],
        *[("false", way) for way in ("False", "FALSE", "no", "off", "0")],
        *[("lbfgs", way) for way in ("LBFGS", "L-BFGS", "“lbfgs”")],
        *[
            ("[-2.0, 0.5, 1.0]", way)
            for way in ("[-2, 0.5, 1]", "[−2,.5,1.]", '"-2 0.5 1"', "{x: -2, y: 0.5, z: 1}")
        ],
        ("radius: 1.0", "radius: 1"),
        ("radius: 1.0", "radius:1"),
        ("type: cylinder", "Type: Cylinder"),
        ("center", "centre"),
        ("# Café flight lab", "```yaml"),
        ("vehicle:\n      radius", "vehicle.radius"),
        ("obstacles:\n      pillar", "obstacles.pillar"),
        ("  ", "\t"),
        ("  ", "\u00a0\u00a0"),
        ("/**:", "---\n'/**':"),
        *[("/**:", key) for key in ("nmpc:", "/nmpc:", "/**/nmpc:", "/uav1/nmpc:", "/*:")],
    ],
)
def test_any_way_to_type_it_gives_the_same_settings(saved, usual, other):
    assert usual in SAMPLE
    assert load_config(saved(SAMPLE.replace(usual, other))) == EXPECTED


def test_settings_need_no_node_round_them(saved):
    assert load_config(saved("limits: {speed: 2}")).limits.speed == 2.0
    assert load_config(saved("# nothing yet\n")) == Config()
    assert load_config(saved("{}")) == Config()


def test_a_file_that_a_failed_save_left_empty_is_refused(saved):
    assert "is empty" in refusal(saved(""))


def test_obstacles_may_be_a_list_of_maps(saved):
    text = f"""
        obstacles:
          - {{name: named, type: sphere, center: [0, 0, 1], radius: 0.5}}
          - {BALL}
          - keyed: {BALL}
          - flat:
            type: polytope
            vertices: [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    """
    obstacles = load_config(saved(under_any_node(text))).obstacles
    assert list(obstacles) == ["named", "obstacle_2", "keyed", "flat"]
    assert obstacles["flat"].vertices[3:6] == (1.0, 0.0, 0.0)


def test_yaml_does_not_reinterpret_names_and_formulas(saved):
    text = f"""
        obstacles:
          no: {{type: inequalities, h: [y, 1, max(x, min(y, z)) - 1, 2e-1]}}
          010: {BALL}
          pole.1: {BALL}
    """
    obstacles = load_config(saved(under_any_node(text))).obstacles
    assert list(obstacles) == ["no", "010", "pole.1"]
    assert obstacles["no"].h == ("y", "1", "max(x, min(y, z)) - 1", "2e-1")


def test_anchors_and_merge_keys_work(saved):
    text = f"obstacles:\n  a: &ball {BALL}\n  b: {{<<: *ball, radius: 2}}\n  c: *ball"
    obstacles = load_config(saved(under_any_node(text))).obstacles
    assert [shape.radius for shape in obstacles.values()] == [0.5, 2.0, 0.5]


@pytest.mark.parametrize(
    ("usual", "wrong", "told"),
    [
        ("obstacles:", "obstacle:", ["line 8", "obstacle is not", "did you mean obstacles?"]),
        ("radius: 1.0", "raduis: 1.0", ["line 9", "pillar.raduis", "did you mean radius?"]),
        ("radius: 1.0", "radius: -0.2", ["line 9", "pillar.radius is -0.2", "from 0.001"]),
        ("radius: 1.0", "size: [1, 1, 1]", ["line 9", "pillar.size is not"]),
        ("radius: 1.0", "radius: 1,5", ["line 9", "decimals with a point"]),
        (", height: 2.0", "", ["line 9", "pillar.height is missing"]),
        ("type: cylinder, ", "", ["line 9", "pillar.type is missing", "sphere"]),
        ("cylinder", "tube", ["line 9", "is tube", "cylinder"]),
        ("-2.0, ", "", ["line 9", "center is [0.5, 1.0]", "3 numbers"]),
        ("0.3", ".nan", ["line 5", "vehicle.radius is .nan"]),
        ("0.3", "inf", ["line 5", "vehicle.radius is inf"]),
        ("0.3", "true", ["line 5", "a number"]),
        ("0.3", "", ["line 5", "is empty"]),
        ("0.3", "1,000", ["line 5", "decimal point"]),
        ("0.3", "!!python/object/apply:os.getcwd []", ["line 5", "tag"]),
        ("false", "maybe", ["line 7", "true or false"]),
        ("tolerance: 0.00001", "max_iterations: 2.5", ["line 6", "whole number"]),
        ("      radius", "    radius", ["line 5", "did you mean vehicle.radius?"]),
        ("      radius", "\tradius", ["line 5", "tab"]),
        ("    obstacles", "  obstacles", ["line 8", "outside ros__parameters"]),
        ("ros__parameters", "ros_parameters", ["line 3", "did you mean ros__parameters?"]),
        ("1.0], radius", "1.0, radius", ["line 9", "not valid YAML"]),
        ("/**", "planner", ["line 3", "planner", "would not arrive"]),
        ("avoidance: {guide: false}", "arena: {max: [9, 9, 0.1]}", ["line 7", "arena.max"]),
        ("radius: 0.3", "corners: [0, 0, 0, 1]", ["line 5", "has 4 numbers"]),
        ("radius: 0.3", f"corners: {[0] * 51}", ["line 5", "1 to 16 corners"]),
        ("avoidance: {guide: false}", "limits.thrust: [3, 9]", ["line 7", "one above 10.5"]),
        ("radius: 0.3", "corners: [0, 0, 5, 0, 0, -4.5]", ["along z", "more than 10.1 m"]),
        ("avoidance: {guide: false}", "thrust.hover_throttle: 0.06", ["line 7", "0.1 to 0.95"]),
        ("height: 2.0", "height: 2.0, pose_topic: /vicon/2-a", ["line 9", "ROS topic's name"]),
        ("/**:\n  ros__", "/**: &all\n  ros_", ["line 3", "did you mean ros__parameters?"]),
        (
            "avoidance: {guide: false}",
            "simulator.patrols.pilar.waypoints: [0, 0, 1, 1, 1, 1]",
            ["patrols.pilar names no obstacle"],
        ),
        ("avoidance: {guide: false}", "vehicle.radius: 1", ["line 7", "twice", "line 5"]),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cause(saved, usual, wrong, told):
    assert usual in SAMPLE
    message = refusal(saved(SAMPLE.replace(usual, wrong)))
    for words in ("lab.yaml", *told):
        assert words in message


@pytest.mark.parametrize(
    "text",
    [
        under_any_node(f"obstacles:\n  a: {BALL}\n  a: {BALL}"),
        under_any_node(f"obstacles:\n  - a: {BALL}\n  - a: {BALL}"),
        under_any_node(f"obstacles:\n  a: {BALL}\nobstacles.a: {BALL}"),
        under_any_node(f"obstacles.a: {BALL}\n")
        + f"nmpc:\n  ros__parameters:\n    obstacles.a: {BALL.replace('0.5', '2')}",
    ],
)
def test_two_obstacles_with_one_name_are_refused(saved, text):
    assert "given twice" in refusal(saved(text))


def test_a_name_in_an_unknown_code_page_is_refused(saved):
    message = refusal(saved(SAMPLE.replace("pillar", "säule").encode("cp1252")))
    assert "line 9" in message
    assert "UTF-8" in message


def test_sections_for_several_nodes_are_joined(saved):
    text = """
        nmpc:
          ros__parameters: {limits.speed: 1}
        /**:
          ros__parameters: {limits: {speed: 2, tilt: 0.3}, use_sim_time: true}
        simulator:
          ros__parameters: {simulator.delay: 0.1}
        vrpn_client:
          ros__parameters: {server: lab, port: 3883}
    """
    config, ros_settings, *_ = read_layers([saved(textwrap.dedent(text))], Reader())
    assert (config.limits.speed, config.limits.tilt, config.simulator.delay) == (1.0, 0.3, 0.1)
    assert ros_settings == {"use_sim_time": True}


def test_obstacles_under_a_misnamed_node_are_not_dropped(saved):
    text = SAMPLE + f"nmpc_node:\n  ros__parameters:\n    obstacles: {{a: {BALL}}}"
    assert "nmpc_node" in refusal(saved(text))


def test_two_nodes_may_not_disagree(saved):
    text = "".join(
        f"{node}:\n  ros__parameters: {{thrust.exponent: {value}}}\n"
        for node, value in (("nmpc", 1), ("thrust_estimator", 2))
    )
    assert "thrust.exponent is given twice" in refusal(saved(text))


def test_each_namespace_gets_its_own_settings(saved):
    text = """
        /uav1/nmpc:
          ros__parameters: {limits.speed: 1}
        uav2:
          nmpc:
            ros__parameters: {limits.speed: 2}
        /uav3/**:
          ros__parameters: {limits.speed: 3}
    """
    path = saved(textwrap.dedent(text))
    assert [load_config(path, f"/uav{n}").limits.speed for n in (1, 2, 3)] == [1, 2, 3]
    assert "/uav9" in refusal(path, "uav9")
    assert "/uav1, /uav2, /uav3" in refusal(path, "")
    assert "--namespace" in refusal(path)


def test_a_namespace_overrides_a_named_node(saved):
    text = "/uav1/**: {ros__parameters: {limits.speed: 1}}\n"
    text += "nmpc: {ros__parameters: {limits.speed: 2}}"
    assert load_config(saved(text), "uav1").limits.speed == 1


def test_a_namespace_with_an_anchor_is_read_and_a_template_is_not(saved):
    text = """
        slow: &slow {speed: 1}
        /**:
          ros__parameters: {limits.tilt: 0.3}
        uav1: &first
          nmpc:
            ros__parameters: {limits: *slow}
        uav2: *first
    """
    path = saved(textwrap.dedent(text))
    assert [load_config(path, name).limits.speed for name in ("uav1", "uav2")] == [1, 1]


@pytest.mark.parametrize(
    "spare", [f"spare: &s {BALL}", "r: &r 0.3", f"templates:\n  a: &a {BALL}\n  b: &b [0, 0, 1]"]
)
def test_a_spare_template_changes_nothing(saved, spare):
    assert load_config(saved(f"{spare}\n{SAMPLE}")) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        f"lab: &lab\n  obstacles: {{a: {BALL}}}\n{SAMPLE}",
        f"lab: &lab\n  uav1: {{limits.speed: 1}}\n{SAMPLE}",
        f"{SAMPLE}  ball: &lab {BALL}",
    ],
)
def test_an_unused_template_that_may_be_meant_as_settings_is_refused(saved, text):
    assert "&lab is never used" in refusal(saved(text))


def test_a_named_node_can_change_or_remove_an_obstacle_of_the_wildcard(saved):
    named = SAMPLE + "nmpc:\n  ros__parameters:\n    obstacles.pillar"
    assert load_config(saved(named + ".radius: 2")).obstacles["pillar"].radius == 2
    assert not load_config(saved(named + ': ""')).obstacles


@pytest.mark.parametrize(
    "formulas",
    ["[2,3 - z]", "[z, x - 1,5]", "[1-x^2-y^2, z, 1 + 0,5*x - z]", "[1 - x² - 0,5*y^2, z]"],
)
def test_a_decimal_comma_does_not_cut_a_formula_in_two(saved, formulas):
    text = f"obstacles.a: {{type: inequalities, h: {formulas}}}"
    assert "decimals with a point" in refusal(saved(text))


@pytest.mark.parametrize(
    "formulas",
    ['["max(x,1)-y^2","2"]', '[max(x,1)-y^2,"2"]', "[max(x,1)-y^2, 2]", "[max(0,1)-y^2,z]"],
)
def test_any_other_comma_outside_brackets_parts_two_formulas(saved, formulas):
    text = f"obstacles.a: {{type: inequalities, h: {formulas}}}"
    assert len(load_config(saved(text)).obstacles["a"].h) == 2


def test_a_list_that_was_never_text_has_no_decimal_comma():
    config = config_from({"obstacles.a": {"type": "inequalities", "h": ["1-x^2", "2"]}})
    assert config.obstacles["a"].h == ("1-x^2", "2")


def test_thousands_of_obstacles_are_read(saved):
    text = "obstacles:\n" + "".join(f"  o{n}: {BALL}\n" for n in range(3000))
    assert len(load_config(saved(text)).obstacles) == 3000


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        pytest.param("#" * (MAX_BYTES + 1), "larger than", id="size"),
        pytest.param(ALIAS_BOMB, "aliases", id="aliases"),
        pytest.param(f"a: &a {'x+' * 2000}\nb: [{'*a,' * 5000}]", "aliases", id="long aliases"),
        pytest.param("a: &a [*a]", "no finished &a", id="cycle"),
        pytest.param("a: " + "[" * 100_000, "nest", id="depth"),
        pytest.param("obstacles: [" + "{}," * (MAX_ITEMS + 1) + "]", "entries", id="obstacles"),
        pytest.param("horizon.steps: 1000000", "horizon.steps", id="horizon"),
        pytest.param("limits.speed: " + "9" * 10_000, "limits.speed", id="digits"),
    ],
)
def test_what_is_past_a_limit_is_refused(saved, text, told):
    message = refusal(saved(text))
    assert told in message
    assert len(message) < 400


PIECES = [*"{}[]:,-&*!|>'\"#\n\t.", " ", "", "\n    ", "null", "<<", "obstacles", "name", "\x00"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, len(SAMPLE)), st.integers(0, 8), st.sampled_from(PIECES))))
def test_a_mangled_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    text = SAMPLE
    for at, length, piece in edits[:3]:
        text = text[:at] + piece + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.yaml"
    path.write_text(text, encoding="utf-8")
    try:
        assert isinstance(load_config(path), Config)
    except ConfigError as error:
        assert str(error).startswith(str(path))


def test_check_prints_the_settings_in_force_as_sorted_json(saved, capsys):
    assert main(["check", str(saved(SAMPLE))]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed) == sorted(printed)
    assert printed["limits"]["tilt"] == 0.5
    assert config_from(printed) == EXPECTED


def test_check_exits_with_2_and_one_line(tmp_path, capsys):
    assert main(["check", str(tmp_path / "missing.yaml")]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "missing.yaml: cannot be read" in printed.err
