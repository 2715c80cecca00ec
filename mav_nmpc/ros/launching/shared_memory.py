"""Removes broken shared-memory ports that would keep Fast DDS from starting."""

import contextlib
import sys
import time
from pathlib import Path

_SET_UP = 2
"""A port's first word is 0 or 1 until it is set up, which takes about a millisecond."""
SETTING_UP_S = 1.0


def remove_broken_ports(folder: Path = Path("/dev/shm")) -> None:
    """Call before ROS starts.

    A program that is killed while it sets up a shared-memory port leaves it half made. Fast DDS
    3.2 waits on such a port for ever, in silence, in every later program that is given its number.
    """
    suspects = _half_made_ports(folder)
    if suspects:
        time.sleep(SETTING_UP_S)
        for path, _ in suspects & _half_made_ports(folder):
            with contextlib.suppress(OSError):  # another user's, or removed meanwhile
                path.unlink()


def _half_made_ports(folder: Path) -> set[tuple[Path, int]]:
    """The unfinished ports, each with its modification time, because their names are reused."""
    found = set()
    for prefix in ("fastdds", "fastrtps"):  # since Kilted, and in Jazzy
        for path in folder.glob(f"{prefix}_port*[0-9]"):
            with contextlib.suppress(OSError), path.open("rb") as file:
                if int.from_bytes(file.read(4), sys.byteorder) < _SET_UP:
                    found.add((path, path.stat().st_mtime_ns))
    return found
