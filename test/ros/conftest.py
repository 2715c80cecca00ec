import sys

import pytest
from support.lab import Lab


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def script(tmp_path):
    def write(source):
        path = tmp_path / "script"
        path.write_text(f"#!{sys.executable}\n{source}")
        path.chmod(0o755)
        return str(path)

    return write


@pytest.fixture
def params_file(tmp_path):
    def write(settings, top="/**"):
        path = tmp_path / "params.yaml"
        path.write_text(f"{top}:\n  ros__parameters: {settings}\n")
        return path

    return write
