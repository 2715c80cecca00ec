"""Reads a cloud from a text file with a point on each line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.formats import cells
from mav_nmpc.formats.columns import Column, column
from mav_nmpc.formats.reading import MAX_BYTES, MOST, Reading, Refusal
from mav_nmpc.formats.table import Limits, Table, TableError, read_table

LIMITS = Limits(size_bytes=MAX_BYTES, rows=MOST["cloud"][0], kind="a cloud; thin it first")
_AXES = (("x", "y", "z"), ("east", "north", "up"), ("east", "north", "z"))
_HEIGHT = re.compile(r"^(elev(ation)?|height|alt(itude)?)", re.IGNORECASE)
_NOT_CARTESIAN = re.compile(
    r"\b(lat(itude)?|lon(gitude)?|down|range|azimuth|theta|phi|rho|n|e)\b", re.IGNORECASE
)
_TOTAL = re.compile(r'[\s,;|"]*(grand )?(total|sum|summe|average|mean)\b', re.IGNORECASE)
UNIX_TIME_S = 1e9
_NAME_ALL = "name every column in the first line"
_NAME_THEM = "name three of them x, y and z in the first line"


def read_cloud_table(path: Path) -> Reading:
    try:
        return _points_of(read_table(path, LIMITS))
    except TableError as error:
        problem = error.problem.replace("t,x,y,z", "x,y,z")
        raise Refusal(
            f"has a problem in line {error.line}: {problem}" if error.line else problem
        ) from None


def _points_of(table: Table) -> Reading:
    layout = table.layout
    columns = _named_columns(table) if table.header else None
    has_unnamed = len(layout.first_cells) > len(table.header) and not layout.ends_in_list
    if columns is None or has_unnamed:
        table, columns = _with_unnamed_columns(table, columns)
    elif layout.delimiter == " " and max(columns) > 2:
        table.check_names()
    units_m = np.array([table.to_si(table.header[n]._replace(quantity="x")) for n in columns])
    points = table.numbers(columns, allows_nan=True)
    last_line = table.text[-1000:].rstrip().rpartition("\n")[2]
    if _TOTAL.match(last_line):
        raise table.problem(len(points) - 1, "is a total, expected a point")
    if has_unnamed and table.layout.width > max(columns) + 1:
        _check_first_column(table, points[:, columns.index(min(columns))])
    return Reading(points * (units_m / units_m[0]), unit_m=float(units_m[0]))


def _named_columns(table: Table) -> list[int] | None:
    """None for three columns whose names say nothing."""
    header = table.header
    if not any(each.quantity in ("z", "up") for each in header):
        header = [_as_height(each) for each in header]
    axes = {axis for names in _AXES for axis in names}
    places = replace(table, header=[_only(each, axes) for each in header]).places()
    for names in _AXES:
        if set(names) <= places.keys():
            return [places[name] for name in names]
    labels = ", ".join(each.label for each in header)
    if len(header) == 3 and not (places or _NOT_CARTESIAN.search(labels)):
        return None
    raise table.header_problem(f"has the columns {labels[:80]}; {_NAME_THEM}")


def _as_height(name: Column) -> Column:
    renamed = column(_HEIGHT.sub("z", name.label.strip()))
    return renamed._replace(label=name.label) if renamed.quantity == "z" else name


def _only(name: Column, quantities: set[str]) -> Column:
    return name if name.quantity in quantities else name._replace(quantity="")


def _with_unnamed_columns(table: Table, columns: list[int] | None) -> tuple[Table, list[int]]:
    """They are taken to follow x, y and z, but for text at the start of a row, which is a name."""
    layout = table.layout
    numeric = [index for index, cell in enumerate(layout.first_cells) if cells.is_numeric(cell)]
    start, width = numeric[0], numeric[-1] + 1
    if len(numeric) < 3:
        raise table.first_row_problem(f"has {len(numeric)} numbers, expected x, y and z")
    _check_title(table, width)
    if layout.delimiter == "," and width > 3 and _may_have_decimal_commas(table, width):
        raise table.first_row_problem(
            "reads two ways, since its commas may be decimal commas; part the cells with "
            f"semicolons, or {_NAME_ALL}"
        )
    if start and (table.header or width - start != 3):
        raise table.first_row_problem(f"starts with text; {_NAME_ALL}")
    header = table.header
    if columns is None:
        columns = [start, start + 1, start + 2]
        units = [each.unit for each in header] or ["", "", ""]
        header = [*start * [column("")], *map(Column, "xyz", "xyz", units)]
    header = header + (width - len(header)) * [column("")]
    return replace(table, header=header, layout=layout._replace(width=width)), columns


def _check_title(table: Table, width: int) -> None:
    """With blanks between the cells, a header of unknown names looks like a title."""
    if table.header or not table.layout.titles:
        return
    title = table.layout.titles[-1]
    words = cells.cells_of(title.text, " ")
    is_suspect = width > 3 or _NOT_CARTESIAN.search(title.text)
    if is_suspect and len(words) == width and not cells.is_comment(title.text):
        problem = f"may name the columns; {_NAME_THEM}, or start a title with #"
        raise TableError(table.path, title.number, problem)


def _may_have_decimal_commas(table: Table, width: int) -> bool:
    """Whether whole numbers could pair up into x, y and z."""
    if table.has_sign(".") or table.has_sign('"'):
        return False
    fractions = table.layout.first_cells[1::2]
    return bool(table.header) or (width == 6 and not any("-" in cell for cell in fractions))


def _check_first_column(table: Table, first: Array) -> None:
    is_counter = len(first) > 1 and np.all(first == first.round()) and np.all(np.diff(first) > 0)
    if is_counter or np.all(first > UNIX_TIME_S):
        problem = "reads two ways, since its first column may count the rows or be a time"
        raise table.first_row_problem(f"{problem}; {_NAME_ALL}")
