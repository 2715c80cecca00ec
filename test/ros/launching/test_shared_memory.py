"""What a killed program leaves in shared memory."""

import os
from pathlib import Path

import pytest

from mav_nmpc.ros.launching import shared_memory

SET_UP = b"\x02\0\0\0" + bytes(60)


@pytest.fixture
def broken_port(lab, monkeypatch):
    """That of the first program in a domain which no other test uses."""
    domain = int(os.environ["ROS_DOMAIN_ID"]) + 40
    monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
    paths = [Path(f"/dev/shm/{name}_port{7411 + 250 * domain}") for name in ("fastdds", "fastrtps")]
    for path in paths:
        path.write_bytes(b"")
    yield
    for path in paths:
        path.unlink(missing_ok=True)


@pytest.mark.usefixtures("broken_port")
def test_a_node_starts_on_a_half_made_port(lab):
    node = lab.start_node("nmpc_node")
    assert node.says("obstacles: none")


@pytest.mark.usefixtures("broken_port")
def test_a_command_starts_on_a_half_made_port(lab, script):
    client = script("from mav_nmpc.ros.session import Session\nSession().close()")
    assert lab.start(client).wait() == 0


def test_only_ports_that_stay_half_made_are_removed(tmp_path, monkeypatch):
    broken = {"fastdds_port1": b"", "fastdds_port2": bytes(64), "fastrtps_port3": b"\x01\0\0\0"}
    kept = {"fastdds_port4": SET_UP, "fastdds_port4_el": b"", "other_port5": b""}
    in_use = {"fastdds_port6": b"", "fastdds_port7": b""}
    for name, content in {**broken, **kept, **in_use}.items():
        (tmp_path / name).write_bytes(content)

    def meanwhile(_):
        (tmp_path / "fastdds_port6").write_bytes(SET_UP)
        os.utime(tmp_path / "fastdds_port7", (1, 1))  # as if made anew

    monkeypatch.setattr(shared_memory.time, "sleep", meanwhile)
    shared_memory.remove_broken_ports(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {*kept, *in_use}
