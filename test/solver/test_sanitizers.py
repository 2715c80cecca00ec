import os
import subprocess
import sys
from pathlib import Path

import pytest

import mav_nmpc.solver
from mav_nmpc.solver.generate_kernels import kernels

CORE = Path(mav_nmpc.solver.__file__).parent / "core"
SCALAR_SOURCES = "api reference route scan"
CC = [
    "cc",
    "-std=c99",
    "-g",
    "-fPIC",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitized")
    (folder / "model_kernels.h").write_text(kernels())
    for lanes in (1, 2):
        output_of(
            *CC, f"-DLANES={lanes}", "-I.", "-c", CORE / "kernels.c", f"-o{lanes}.o", cwd=folder
        )
    sources = [*(CORE / f"{name}.c" for name in SCALAR_SOURCES.split()), "1.o", "2.o"]
    output_of(*CC, "-DHAVE_LANES_2", "-shared", *sources, "-lm", "-ocore.so", cwd=folder)
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizer library")
def test_the_core_is_clean_under_the_address_and_undefined_behaviour_sanitizers(build):
    libraries = [
        output_of("cc", f"-print-file-name={name}").strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = {
        **os.environ,
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    workload = Path(__file__).with_name("core_workload.py")
    assert "done" in output_of(sys.executable, workload, build / "core.so", env=environment)


def test_the_code_of_a_solve_calls_no_allocator(build):
    called = set(output_of("nm", "-u", build / "2.o").split())
    assert {"memset", "_memset"} & called
    assert not {
        name for name in called if name.lstrip("_") in ("malloc", "calloc", "realloc", "free")
    }
