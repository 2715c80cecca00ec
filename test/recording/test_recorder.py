import errno
import fcntl
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from mav_nmpc.common.errors import InputError
from mav_nmpc.config import Config
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.recording import Recorder
from mav_nmpc.recording.log import read_folder
from mav_nmpc.recording.writer import FolderWriter
from mav_nmpc.sim.world.truth import Track, add_truth, clearances


def add_steps(recorder, numbers):
    for number in numbers:
        recorder.add_step(Step(number / 20, Mode.WAITING, "started", False, ()), 0.0)


def wait_for_rows(folder, count):
    deadline = time.monotonic() + 30
    while (folder / "flight.csv").read_text().count("\n") <= count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_steps_reach_the_disk_with_no_close_so_a_kill_keeps_them(tmp_path):
    recorder = Recorder(tmp_path, Config())
    add_steps(recorder, range(10))
    wait_for_rows(tmp_path, 10)
    log = read_folder(tmp_path)
    assert (len(log.columns["t"]), log.notes) == (10, [])
    assert log.of_kind("format")[0]["version"] == 1
    assert log.of_kind("settings")[0]["settings"]["limits"]["tilt"] == 0.5
    recorder.close()


def test_a_stuck_disk_holds_up_no_step_and_loses_none(tmp_path, monkeypatch):
    recorder, stuck, freed = Recorder(tmp_path, Config()), threading.Event(), threading.Event()
    flush = FolderWriter.flush

    def slow_flush(writer):
        stuck.set()
        freed.wait()
        flush(writer)

    monkeypatch.setattr(FolderWriter, "flush", slow_flush)
    assert stuck.wait(30)
    add_steps(recorder, range(1000))
    freed.set()
    recorder.close()
    assert len(read_folder(tmp_path).columns["t"]) == 1000


def test_a_full_disk_is_said_once_and_what_was_written_stays(tmp_path, monkeypatch):
    recorder = Recorder(tmp_path, Config())
    add_steps(recorder, range(10))
    wait_for_rows(tmp_path, 10)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        add_steps(recorder, range(10, 20))
        recorder.close()
    add_steps(recorder, range(20, 30))
    assert "No space left on device" in recorder.take_problem()
    assert recorder.take_problem() is None
    assert len(read_folder(tmp_path).columns["t"]) == 10


def test_an_earlier_flight_is_kept_unless_it_was_simulated(tmp_path):
    for count in (1, 2, 3, 4):
        recorder = Recorder(tmp_path, Config())
        add_steps(recorder, range(count))
        recorder.close()
        if count == 1:
            track = Track(np.zeros(1), np.ones((1, 3)))
            add_truth(tmp_path, track, [], clearances([], *track, radius_m=0.24))
    folders = [*sorted(tmp_path.glob("earlier-*")), tmp_path]
    assert [len(read_folder(folder).columns["t"]) for folder in folders] == [2, 3, 4]


HOLDER = """
import pathlib, sys
from mav_nmpc.recording.writer import FolderWriter
writer = FolderWriter(pathlib.Path(sys.argv[1]))
print(flush=True)
input()
"""


def test_the_folder_of_a_running_flight_is_refused_untouched_until_that_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
        assert set(before) == {"flight.csv", "events.jsonl", "solve_times.csv"}
        with pytest.raises(InputError, match="another flight is being recorded"):
            Recorder(tmp_path, Config())
        assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
        holder.kill()
    Recorder(tmp_path, Config()).close()
    assert (tmp_path / "earlier-1" / "flight.csv").exists()


def test_a_file_system_with_no_locks_still_records(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    recorder = Recorder(tmp_path, Config())
    add_steps(recorder, range(3))
    recorder.close()
    assert len(read_folder(tmp_path).columns["t"]) == 3


def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        Recorder(tmp_path / "file" / "flight", Config())
