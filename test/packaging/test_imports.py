"""Imports point one way."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[2]
GENERATED = ("msg", "srv", "standins")

# A part may import only from the layers above its own here.
LAYERS = [
    {"errors", "vectors", "background", "journal"},
    {"parameter", "shipped", "solver"},
    {"obstacles"},
    {"config", "signals"},
    {"problem", "rosflight", "ekf"},
    {"nmpc", "guide", "estimation"},
    {"pilot", "estimator"},
    {"recording"},
    {"sim"},
    {"report", "msg", "srv"},
    {"ros"},
    {"node", "cli"},
]
LAYER_OF = {part: index for index, layer in enumerate(LAYERS) for part in layer}


def sources():
    for package in ("mav_nmpc", "mav_thrust_estimator"):
        for path in sorted((ROOT / package).rglob("*.py")):
            part = path.relative_to(ROOT).with_suffix("").parts[1]
            if part not in (*GENERATED, "__init__"):
                yield path, part


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def is_ros(package):
    return re.fullmatch(r"rclpy|launch\w*|\w+_(msgs|srvs|interfaces)", package)


def test_no_part_imports_one_that_stands_on_it():
    wrong = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path, part in sources()
        for name in imports(path)
        if name[0].startswith("mav_") and name[1] != part and LAYER_OF[name[1]] >= LAYER_OF[part]
    ]
    assert not wrong


def test_only_the_nodes_import_ros():
    parts = {part for path, part in sources() if any(is_ros(name[0]) for name in imports(path))}
    assert parts == {"ros", "node"}


def test_package_xml_names_every_ros_package_in_use():
    declared = {element.text for element in ElementTree.parse(ROOT / "package.xml").getroot()}
    used = {name[0] for path, _ in sources() for name in imports(path) if is_ros(name[0])}
    assert used <= declared


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("mav_nmpc, mav_nmpc.pilot", {"rclpy", "mujoco", "plotly", "rosbags"}),
        ("mav_nmpc.cli.demo, mav_nmpc.cli.goal, mav_nmpc.cli.simulate", {"rclpy"}),
    ],
)
def test_what_needs_no_ros_loads_none(modules, unwanted):
    program = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert not unwanted & set(loaded.stdout.decode().split())
