"""The filter's C survives any samples, under the address and undefined behaviour sanitizers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import mav_nmpc.eskf
from mav_nmpc.eskf.model import write_c

SOURCES = sorted((Path(mav_nmpc.eskf.__file__).parent / "core").glob("*.c"))
SANITIZE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


@pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizer library")
def test_wild_samples_and_times_touch_no_wrong_memory_and_give_a_finite_estimate(tmp_path):
    write_c(tmp_path)
    build = ["cc", "-std=c99", "-g", "-fPIC", "-shared", *SANITIZE, "-I.", *SOURCES, "eskf_model.c"]
    subprocess.run([*build, "-lm", "-oeskf.so"], cwd=tmp_path, check=True)
    libraries = [
        subprocess.check_output(["cc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    preloaded = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    workload = [sys.executable, Path(__file__).with_name("wild_samples.py"), tmp_path / "eskf.so"]
    done = subprocess.run(workload, env=os.environ | preloaded, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr[-4000:]
