"""Tells a bag by its files' names. This needs none of the libraries that read one."""

import itertools
from pathlib import Path

from mav_nmpc.common.errors import InputError

SUFFIXES = (".mcap", ".db3")
COMPRESSED = (".zstd", ".zst")
_ROS_1_SUFFIXES = (".bag", ".bag.active")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").exists() or any(map(_is_bag_file, path.iterdir()))
    return _is_bag_file(path)


def gap_notes(files: list[Path]) -> list[str]:
    """Names the parts of a split bag that are not among its files."""
    numbers = sorted(number for file in files if (number := _split_number(file)) is not None)
    gaps = [before + 1 for before, after in itertools.pairwise(numbers) if after > before + 1]
    gaps += [0] * (len(numbers) > 1 and numbers[0] > 0)
    return [f"The bag is split, and lacks its part {', '.join(map(str, gaps))}."] if gaps else []


def _is_bag_file(path: Path) -> bool:
    return uncompressed_name(path).suffix in SUFFIXES or path.name.endswith(_ROS_1_SUFFIXES)


def uncompressed_name(file: Path) -> Path:
    return file.with_suffix("") if file.suffix in COMPRESSED else file


def _split_number(file: Path) -> int | None:
    number = uncompressed_name(file).stem.rpartition("_")[2]
    return int(number) if number.isdecimal() else None


def storage_files(path: Path) -> list[Path]:
    """A file that is there both ways was being compressed, so only the plain one is whole."""
    found = {*path.iterdir()} if path.is_dir() else {path}
    files = [
        file
        for file in found
        if uncompressed_name(file).suffix in SUFFIXES
        and (file == uncompressed_name(file) or uncompressed_name(file) not in found)
    ]
    if not files and any(each.name.endswith(_ROS_1_SUFFIXES) for each in found):
        raise InputError(
            f"{path}: is a ROS 1 bag, expected one of ROS 2; if it holds our topics, convert it "
            "with rosbags-convert --src OLD.bag --dst NEW"
        )
    return sorted(files, key=lambda file: (len(uncompressed_name(file).name), file.name))
