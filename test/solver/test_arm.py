"""The core, built for 64-bit Arm by its own CMake file, gives this machine's results under QEMU."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.flights import paper

import mav_nmpc.solver
from benchmarks.recorded_problems import record_problems
from benchmarks.solver_speed import CLUTTER, CLUTTER_GOALS, CLUTTER_START
from mav_nmpc.config import config_from
from mav_nmpc.planning.problem import Problem
from mav_nmpc.solver.binding import core, ffi
from mav_nmpc.solver.field import Cloud, Hull
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Obstacle, Scene

SOLVER = Path(mav_nmpc.solver.__file__).parent
CC, QEMU = "aarch64-linux-gnu-gcc", "qemu-aarch64"
pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, (CC, QEMU, "cmake"))),
    reason="needs cmake, gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user",
)


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    options = ["SYSTEM_NAME=Linux", "SYSTEM_PROCESSOR=aarch64", f"C_COMPILER={CC}"]
    options = [*(f"-DCMAKE_{each}" for each in options), f"-DPython3_EXECUTABLE={sys.executable}"]
    source = Path(__file__).with_name("replay.c")
    for command in (
        ["cmake", SOLVER, "-DMAV_NMPC_WERROR=ON", *options],
        ["cmake", "--build", "."],
        [CC, source, f"-I{SOLVER}/core", "-L.", "-lmav_nmpc_core", f"-Wl,-rpath,{folder}"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return [QEMU, "-L", "/usr/aarch64-linux-gnu", folder / "a.out"]


def blocks_of(problem, scene):
    records = scene.native.obstacles
    yield ffi.buffer(problem.native)
    yield ffi.buffer(records, len(scene.obstacles) * ffi.sizeof("nmpc_obstacle"))
    for number, obstacle in enumerate(scene.obstacles):
        record, shape = records[number], obstacle.geometry
        yield ffi.buffer(record.tape or record.hull or record.cloud)
        source = getattr(shape, "source", None) or getattr(shape, "tape", None)
        if isinstance(shape, Cloud):
            yield from (shape.points, shape.boxes)
        elif isinstance(source, Hull):
            yield from (source.corners, source.edges, source.faces)
        else:
            yield from (source.instructions, source.constants)


OTHER_KINDS = {
    "egg": {"type": "ellipsoid", "center": [-1, 0.1, 1], "radii": [0.2, 0.3, 0.6]},
    "gem": {"type": "polytope", "vertices": [0, 0, 0, 0.5, 1, 0, 0.5, -1, 0, 0.2, 0, 1.4]},
    "pole": {"type": "inequalities", "h": ["0.02 - (x - 1.2)^2 - (y - 0.1 * sin(z))^2"]},
}
CASES = {
    "paper": (paper({"solver.direction": "gauss_newton"}), {"steps_per_goal": 15}),
    "L-BFGS": (paper({"solver.direction": "lbfgs"}), {"steps_per_goal": 5}),
    "clutter": (
        config_from({"obstacles": CLUTTER}),
        {"start": CLUTTER_START, "goals": CLUTTER_GOALS[:3], "steps_per_goal": 20},
    ),
    "other kinds": (
        config_from({"obstacles": OTHER_KINDS, "weights.input_rate": [1, 5, 5]}),
        {"goals": [(2.0, 0.0, 1.5)], "steps_per_goal": 40},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_neon_gives_the_results_of_this_machine(replay, case):
    config, flight = CASES[case]
    obstacles = [shape.placed(name) for name, shape in config.obstacles.items()]
    if case == "other kinds":
        points = np.random.default_rng(0).normal((-1, -0.8, 1.2), 0.1, (90, 3))
        obstacles += [Obstacle("", Cloud.of(each)) for each in (points, points.reshape(-1, 3, 3))]
    problem = Problem(config, scene := Scene(obstacles, config.vehicle.corners))
    blocks, ours = [bytes(each) for each in blocks_of(problem, scene)], []
    for given in record_problems(config, **flight):
        problem.state[:], problem.goal[:], problem.guess[:] = given
        blocks += [each.tobytes() for each in given]
        ours.append(problem.solve(core.NMPC_FROM_GUESS))
    data = b"".join(len(block).to_bytes(8, "little") + block for block in blocks)
    output = np.frombuffer(subprocess.check_output(replay, input=data))

    assert output[0] == 2  # lanes
    theirs = [Plan(row) for row in output[1:].reshape(len(ours), -1)]
    for our, their in zip(ours, theirs, strict=True):
        assert their.converged == our.converged
        assert their.cost == pytest.approx(our.cost, rel=1e-6)
        assert their.states == pytest.approx(our.states, abs=1e-3 if case == "L-BFGS" else 1e-6)
