"""Imports and data flow one way."""

import ast
import graphlib
import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[2]
GENERATED = ("action", "msg", "srv", "standins")

# A part may import only from the layers that are listed before its own.
LAYERS = [
    {"common"},
    {"solver", "eskf", "autopilots", "formats"},
    {"obstacles", "ekf"},
    {"config"},
    {"estimation"},
    {"world", "estimator"},
    {"fleet", "intake"},
    {"planning"},
    {"flight"},
    {"recording"},
    {"sim", "replay"},
    {"report", "view", "action", "msg", "srv"},
    {"ros"},
    {"missions"},
    {"node", "cli"},
]
LAYER_OF = {part: index for index, layer in enumerate(LAYERS) for part in layer}
FLIGHT_LOGIC = {"estimation", "world", "fleet", "planning", "flight", "autopilots", "estimator"}


def sources():
    for package in ("mav_nmpc", "mav_thrust_estimator"):
        for path in sorted((ROOT / package).rglob("*.py")):
            part = path.relative_to(ROOT).with_suffix("").parts[1]
            if part not in (*GENERATED, "__init__"):
                yield path, part


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """All of them, also those inside functions and those for type checking only."""
    for node in nodes(path):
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


@pytest.mark.parametrize("depth", [2, 3, 9], ids=["parts", "folders", "modules"])
def test_imports_form_no_circle(depth):
    modules = {path: path.relative_to(ROOT).with_suffix("").parts for path, _ in sources()}
    known, graph = set(modules.values()), {}
    for path, module in modules.items():
        for name in imports(path):
            places = [(*name[:end], *tail) for end in (None, -1) for tail in ((), ("__init__",))]
            if (found := next(filter(known.__contains__, places), None)) is not None:
                graph.setdefault(module[:depth], set()).update({found[:depth]} - {module[:depth]})
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(LAYERS)


def test_no_part_of_the_flight_logic_assigns_to_the_attributes_of_another():
    """The C core's structs are plain memory, which their owner fills in."""
    wrong = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path, part in sources()
        for node in nodes(path)
        if part in FLIGHT_LOGIC
        and isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and not re.search(r"^self$|native$|request$", ast.unparse(node.value))
    ]
    assert not wrong


def test_every_class_says_what_it_is_for():
    silent = [
        f"{path.relative_to(ROOT)}: {node.name}"
        for path, _ in sources()
        for node in nodes(path)
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert not silent


def test_only_the_nodes_import_ros():
    parts = {part for path, part in sources() if any(is_ros(name[0]) for name in imports(path))}
    assert parts == {"ros"}


def test_every_library_in_use_is_declared():
    """It is not enough that another library happens to bring it along."""
    text = (ROOT / "pyproject.toml").read_text().partition("\ndependencies = [")[2]
    declared = set(re.findall(r'^    "([\w.-]+)', text.partition("\n]")[0], re.MULTILINE))
    providers = importlib.metadata.packages_distributions()
    used = {name[0] for path, _ in sources() for name in imports(path)}
    others = used - sys.stdlib_module_names - {"compression"}  # Python has that from 3.14 on.
    undeclared = [
        name
        for name in others
        if not (name.startswith("mav_") or is_ros(name))
        and declared.isdisjoint(each.lower() for each in providers.get(name, ()))
    ]
    assert not undeclared


def test_package_xml_names_every_ros_package_in_use():
    declared = {element.text for element in ElementTree.parse(ROOT / "package.xml").getroot()}
    used = {name[0] for path, _ in sources() for name in imports(path) if is_ros(name[0])}
    assert used <= declared


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (
            "mav_nmpc.missions.vehicle, mav_nmpc.flight.controller",
            {"rclpy", "mcap", "mujoco", "plotly", "rosbags", "viser"},
        ),
        (
            "mav_nmpc.flight.controller, mav_nmpc.flight.loading, mav_nmpc.recording",
            {"casadi", "scipy", "mav_nmpc.fleet.untangling"},
        ),
        ("mav_nmpc.cli.land", {"yaml", "cffi"}),
        ("mav_nmpc.replay.session, mav_nmpc.replay.sources", {"rclpy", "mujoco"}),
        ("mav_nmpc.config, mav_thrust_estimator.estimator", {"casadi", "cffi", "scipy"}),
        ("mav_nmpc.cli.demo, mav_nmpc.cli.goal, mav_nmpc.cli.simulate", {"rclpy"}),
    ],
)
def test_what_needs_no_ros_loads_none(modules, unwanted):
    program = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert not unwanted & set(loaded.stdout.decode().split())


def test_the_help_tells_of_every_command_and_loads_none():
    program = (
        "import atexit, sys; from mav_nmpc.cli.main import main; "
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main(['--help'])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "Land the vehicle." in done.stdout
    assert "mav_nmpc.cli.main" in done.stderr
    assert not {"numpy", "mav_nmpc.cli.land"} & set(done.stderr.split())


@pytest.mark.parametrize(
    ("module", "allowed"),
    [("fallback", set()), ("guard", {"mav_nmpc.estimation.values.ImuReading"})],
)
def test_the_last_resorts_use_nothing_of_the_estimator_the_planner_or_the_solver(module, allowed):
    ours = [
        name for name in imports(ROOT / f"mav_nmpc/flight/{module}.py") if name[0] == "mav_nmpc"
    ]
    assert {".".join(name) for name in ours if name[1] != "common"} == allowed
