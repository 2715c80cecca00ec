"""Bags as people really have them."""

import contextlib
import sqlite3

import pytest
from support.recorded import write_bag

from mav_nmpc.common.errors import InputError
from mav_nmpc.recording.bag import read_bag
from mav_nmpc.recording.bag_files import is_bag
from mav_nmpc.recording.bag_repair import zstd


def bag_file(tmp_path, published, storage, name="whole", **options):
    (file,) = write_bag(tmp_path / name, published, storage, **options).glob(f"{name}.*")
    return file


def times(path):
    (log,) = read_bag(path).values()
    return log.columns["t"].tolist(), " ".join(log.notes)


@pytest.fixture
def whole(recording, tmp_path):
    return times(write_bag(tmp_path / "reference", recording[1]))[0]


def test_a_chunk_that_is_cut_short_gives_what_is_in_it(recording, whole, tmp_path):
    file = bag_file(tmp_path, recording[1], "MCAP")
    (file.parent / "metadata.yaml").unlink()
    file.write_bytes(file.read_bytes()[: int(0.8 * file.stat().st_size)])
    read, notes = times(file.parent)
    assert read == whole[: len(read)] and len(whole) / 2 < len(read) < len(whole)
    assert "may have gone on after what it wrote" in notes
    file.write_bytes(file.read_bytes()[:60])
    with pytest.raises(InputError, match="holds its newest messages in memory"):
        read_bag(file.parent)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_split_and_compressed_bag_needs_no_metadata(recording, whole, tmp_path, storage):
    published, bag = recording[1], tmp_path / "bag"
    bag.mkdir()
    size = len(published) // 12 + 1
    for part in range(12):
        file = bag_file(tmp_path, published[part * size :][:size], storage, f"lab_{part}")
        if part < 11:
            (bag / f"{file.name}.zstd").write_bytes(zstd.compress(file.read_bytes()))
        else:  # The recorder was killed while it compressed this one.
            (bag / f"{file.name}.zstd").write_bytes(zstd.compress(file.read_bytes())[:99])
            file.rename(bag / file.name)
    assert is_bag(bag)
    assert times(bag)[0] == whole
    next(bag.glob("lab_3.*")).unlink()
    assert "lacks its part 3" in times(bag)[1]
    damaged = next(bag.glob("lab_5.*"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    read, notes = times(bag)
    assert read[-1] == whole[-1] and damaged.name in notes


def test_a_bag_with_compressed_messages_and_no_definitions_as_in_humble(recording, whole, tmp_path):
    file = bag_file(tmp_path, recording[1], "SQLITE3")
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.create_function("packed", 1, zstd.compress)
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "UPDATE messages SET data = packed(data);"
        )
    (file.parent / "metadata.yaml").unlink()
    assert times(file.parent)[0] == whole


def test_what_is_still_in_the_write_ahead_log_is_read(recording, whole, tmp_path):
    file = bag_file(tmp_path, recording[1], "SQLITE3")
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(
            "CREATE TABLE late AS SELECT * FROM messages WHERE id > 99;"
            "DELETE FROM messages WHERE id > 99; PRAGMA journal_mode = WAL;"
            "INSERT INTO messages SELECT * FROM late;"
        )
        assert times(file)[0] == whole


def test_a_file_that_the_metadata_does_not_list_is_read(recording, whole, tmp_path):
    first = bag_file(tmp_path, recording[1][:200], "MCAP", "lab_0")
    bag_file(tmp_path, recording[1][200:], "MCAP", "lab_1").rename(first.with_name("lab_1.mcap"))
    assert times(first.parent)[0] == whole


def test_a_ros_1_bag_gets_a_hint(tmp_path):
    (file := tmp_path / "flight.bag").write_bytes(b"#ROSBAG V2.0\n")
    for path in (file, tmp_path):
        assert is_bag(path)
        with pytest.raises(InputError, match=r"ROS 1 bag.*rosbags-convert"):
            read_bag(path)
