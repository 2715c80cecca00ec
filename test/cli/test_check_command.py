import json
import subprocess

import pytest

from mav_nmpc.common.shipped import executable_path


@pytest.mark.parametrize(("constraints", "warns"), [(False, True), (True, False)])
def test_check_warns_of_a_speed_limit_that_nothing_enforces(constraints, warns, tmp_path):
    settings = {"limits": {"speed": 1.0}, "avoidance": {"constraints": constraints}}
    (tmp_path / "lab.yaml").write_text(f"/**:\n  ros__parameters: {settings}\n")
    command = [executable_path("mav-nmpc"), "check", tmp_path / "lab.yaml"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout)["limits"]["speed"] == 1.0
    assert ("limits.speed" in result.stderr and "avoidance.constraints" in result.stderr) == warns
