"""Reads a trajectory for `mav-nmpc simulate` from a CSV file."""

import csv
import math
from pathlib import Path

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.document import ConfigError, decode

_GROUPS = ("t,x,y,z", "vx,vy,vz", "ax,ay,az", "heading")


def read_trajectory(path: Path) -> Trajectory:
    try:
        lines = decode(path.read_bytes()).splitlines()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ConfigError as error:
        raise InputError(f"{path}: {error}") from None
    numbered = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if line.strip(' \t,;"') and not line.lstrip().startswith("#")
    ]
    if len(numbered) < 2:
        raise InputError(f"{path}: is empty, expected a header such as t,x,y,z and rows below it")
    (header_number, header), *body = numbered
    delimiter = max(",;\t", key=header.count)
    names = [name.strip().lower() for name in _cells(header, delimiter)]
    groups = [group.split(",") for group in _GROUPS]
    expected = [name for group in groups if set(group) & {"t", *names} for name in group]
    if sorted(names) != sorted(expected):
        raise InputError(
            f"{path}, line {header_number}: has the columns {','.join(names)[:80]}, expected "
            f"{_GROUPS[0]} and any of {' or '.join(_GROUPS[1:])}"
        )
    rows = np.array([_row(path, number, line, delimiter, len(names)) for number, line in body])

    def columns(group: list[str]) -> Array | None:
        return rows[:, [names.index(name) for name in group]] if group[0] in names else None

    timed, velocities, accelerations, headings = map(columns, groups)
    assert timed is not None
    headings = None if headings is None else headings[:, 0]
    return Trajectory(timed[:, 0], timed[:, 1:], velocities, accelerations, headings)


def _cells(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line.rstrip(f"{delimiter} ")], delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader)
    except csv.Error:
        return [line]


def _row(path: Path, number: int, line: str, delimiter: str, count: int) -> list[float]:
    cells = _cells(line.replace("\u2212", "-"), delimiter)
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{path}, line {number}: is {line[:80]!r}, expected {count} numbers")
    return values
