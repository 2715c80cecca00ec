"""Reads a cloud from a text file with a point on each line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.formats import cells
from mav_nmpc.formats.columns import Column, column, length_unit_in
from mav_nmpc.formats.layout import names_in
from mav_nmpc.formats.reading import MAX_BYTES, MOST, Reading, Refusal
from mav_nmpc.formats.table import Limits, Table, TableError, read_table

LIMITS = Limits(MAX_BYTES, rows=MOST["cloud"][0], kind="a cloud; thin it first", header="x,y,z")
UNIX_TIME_S = 1e9

_AXES = (
    ("x", "y", "z"),
    ("pointx", "pointy", "pointz"),
    ("east", "north", "up"),
    ("east", "north", "z"),
    ("x", "y", "up"),
)
_NOT_CARTESIAN = re.compile(
    r"\b(lat(itude)?|lon(gitude)?|north(ing)?|down|range|azimuth|theta|phi|rho)\b", re.IGNORECASE
)
_ENDS_IN_UNIT = re.compile(r"([cmku]m|ft|inch)[\W_]*$", re.IGNORECASE)
_TOTAL = re.compile(r'[\s,;|"]*(grand )?(total|sum|summe|average|mean)[:"]*\s*[-,;|\d]', re.I)
_NAME_ALL = "name every column in the first line"
_NAME_THEM = "name three of them x, y and z in the first line, with any unit as in x [mm]"


def read_cloud_table(path: Path) -> Reading:
    try:
        return _points_of(read_table(path, LIMITS))
    except TableError as error:
        where = f"has a problem in line {error.line}: " if error.line else ""
        raise Refusal(where + error.problem) from None


def _points_of(table: Table) -> Reading:
    layout = table.layout
    columns = _named_columns(table) if table.header else None
    numbers = sum(map(cells.is_numeric, layout.first_cells[len(table.header) :]))
    has_unnamed = numbers > 0 and not layout.ends_in_list
    if columns is None or has_unnamed:
        table, columns = _with_unnamed_columns(table, columns)
    elif layout.delimiter == " " and (max(columns) > 2 or _has_loose_unit(table)):
        table.check_names()
    header = table.header + (len(layout.first_cells) - len(table.header)) * [column("")]
    table = replace(table, header=header)
    table.check_units(columns)
    units_m = np.array([table.to_si(table.header[index]) for index in columns])
    after = max(columns) + 1
    if has_unnamed and any(map(cells.is_numeric, layout.first_cells[after : after + 1])):
        _check_first_column(table, min(columns))
    points = table.numbers(columns, allows_nan=True)
    if _TOTAL.match(table.text[-1000:].rstrip().rpartition("\n")[2]):
        raise table.problem(len(points) - 1, "is a total, expected a point")
    return Reading(points * (units_m / units_m[0]), unit_m=float(units_m[0]))


def _named_columns(table: Table) -> list[int] | None:
    """None for three columns whose names say nothing against x, y and z in metres."""
    for names in _AXES:
        if len(places := table.places(names)) == len(names):
            return [places[name] for name in names]
    labels = [each.label for each in table.header]
    for each in table.header:
        if each.label.lower() in ("x", "y", "z") and not each.quantity:
            raise table.header_problem(f"has no numbers in the column {each.label}")
    initials = "".join(label[:1].lower() for label in labels)
    is_shuffled = bool(set(initials) & set("xyz")) and initials != "xyz"
    says_more = any(_ENDS_IN_UNIT.search(each) or _NOT_CARTESIAN.search(each) for each in labels)
    says_more |= any(each.quantity for each in table.header)
    if len(labels) == 3 and not (is_shuffled or says_more):
        return None
    raise table.header_problem(f"has the columns {', '.join(labels)[:80]}; {_NAME_THEM}")


def _has_loose_unit(table: Table) -> bool:
    """As in `x y z in mm`."""
    surplus = table.header[len(table.layout.first_cells) :]
    return any(length_unit_in(each.label) not in ("", "m") for each in surplus)


def _with_unnamed_columns(table: Table, columns: list[int] | None) -> tuple[Table, list[int]]:
    """They are taken to follow x, y and z, but for text at the start of a row, which is a name."""
    layout = table.layout
    numeric = [index for index, cell in enumerate(layout.first_cells) if cells.is_numeric(cell)]
    if len(numeric) < 3:
        raise table.first_row_problem(f"has {len(numeric)} numbers, expected x, y and z")
    start, width = numeric[0], numeric[-1] + 1
    if not table.header:
        _check_titles(table, width)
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
    return replace(table, header=header, layout=layout._replace(width=width)), columns


def _check_titles(table: Table, width: int) -> None:
    """Refuses a line that was not taken for a header, but may be one that says otherwise."""
    layout = table.layout
    numbering = [cell for cell in layout.first_cells if cell]
    if numbering == list(map(str, range(len(numbering)))) and table.has_sign("."):
        raise table.first_row_problem(f"may be the header that pandas numbers; {_NAME_THEM}")
    for title in layout.titles:
        names = names_in(title)
        axes = [each.quantity for each in names if each.quantity in ("x", "y", "z")]
        if len(axes) == 3:
            is_first = [each.quantity for each in names[:3]] == axes or width == 3
            has_unit = any(length_unit_in(each.label) not in ("", "m") for each in names)
            is_doubtful = axes != ["x", "y", "z"] or not is_first or has_unit
        else:
            is_other = len({each.quantity for each in names} & {"east", "north"}) == 2
            is_other |= bool(_NOT_CARTESIAN.search(title.text)) and len(names) == width
            is_like = len(names) == width > 3 and not cells.is_comment(title.text)
            is_doubtful = title is layout.titles[-1] and (is_other or is_like)
        if is_doubtful:
            raise TableError(table.path, title.number, f"may name the columns; {_NAME_THEM}")


def _may_have_decimal_commas(table: Table, width: int) -> bool:
    """Whether whole numbers could pair up into x, y and z."""
    if table.has_sign(".") or table.has_sign('"'):
        return False
    fractions = table.layout.first_cells[1::2]
    return bool(table.header) or (width == 6 and not any("-" in cell for cell in fractions))


def _check_first_column(table: Table, start: int) -> None:
    """The point may be in the three columns after it."""
    head = replace(table, text=table.text[: table.text.find("\n", 1 << 20) + 1 or None])
    try:
        rows = head.numbers(range(start, start + 4), allows_nan=True)
    except TableError:  # Then the fourth is no coordinate, or the row is refused later.
        return
    first, steps = rows[:, 0], np.diff(rows[:, 0])
    is_whole = _are_whole(rows)
    rises = len(steps) > 0 and steps.min() > 0
    is_id = is_whole[0] and (rises or not is_whole[3])
    is_time = np.all(first > UNIX_TIME_S) or (
        rises and len(steps) > 1 and np.allclose(steps, steps[0])
    )
    if is_id or (is_time and not is_whole[3]):
        problem = "reads two ways, since its first column may count the rows or be a time"
        raise table.first_row_problem(f"{problem}; {_NAME_ALL}")


def _are_whole(rows: Array) -> list[bool]:
    return list(np.all((rows == rows.round()) | np.isnan(rows), axis=0))
