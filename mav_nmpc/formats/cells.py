"""The lines and the cells of a table, as programs, spreadsheets and people write them."""

import csv
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from mav_nmpc.formats.columns import Column, to_si

_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+')
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-ÞА-Я/0_.]+[!?]|#[A-ZА-Я]/[A-ZА-Я]|#NV|#{3,}")
_TRAILING_COMMENT = re.compile(r'\s#[\sa-z][^"]*$')
_WITH_UNIT = re.compile(r"([-+.,\d]+) ?([a-zμ°][a-z/^2]{0,7})")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_READS_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_MISSING = ("na", "n/a", "null", "none")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)


class Line(NamedTuple):
    """A line of the file that is not blank."""

    number: int
    text: str


def lines_of(text: str, first_number: int) -> Iterator[Line]:
    for number, line in enumerate(text.split("\n"), start=first_number):
        if line.strip(' \t,;|"'):
            yield Line(number, line)


def is_comment(text: str) -> bool:
    """A row that starts with a spreadsheet's `#DIV/0!` is no comment, and must be refused."""
    if not text.lstrip(' \t"').startswith(("#", "%", "//", "```")):
        return False
    first, *rest = re.split(r"[,;|\s]", text.replace('"', "").strip())
    if not (rest and _SPREADSHEET_ERROR.fullmatch(first)):
        return True
    is_text = [bool(x) and not (is_numeric(x) or _SPREADSHEET_ERROR.fullmatch(x)) for x in rest]
    return any(is_text[:2]) or len(rest) < 2


def cells_of(text: str, delimiter: str) -> list[str]:
    if "#" in text[1:]:
        text = _TRAILING_COMMENT.sub("", text)
    if delimiter == " ":
        if "[" in text or "(" in text or '"' in text:
            return [word.strip('"') for word in _WORD.findall(text)]
        return text.split()
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float:
    """NaN for what is no number."""
    if (grouped := _GROUPED.fullmatch(cell)) and not _READS_TWO_WAYS.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def measure(cell: str, name: Column) -> float:
    """A number in its column's unit. A spreadsheet's number format may have put a unit after it."""
    if math.isnan(number := _number(cell)) and (parts := _WITH_UNIT.fullmatch(cell)):
        own, common = (to_si(name.quantity, unit) for unit in (parts[2], name.unit))
        return _number(parts[1]) * own / common if name.quantity and own and common else number
    return number


def is_numeric(cell: str) -> bool:
    parts = _WITH_UNIT.fullmatch(cell)
    return math.isfinite(_number(parts[1] if parts else cell)) or is_not_finite(cell)


def is_row(text: str, delimiter: str) -> bool:
    """A row with a mistake in it counts, so that it is not skipped as a title."""
    cells = [cell for cell in cells_of(text, delimiter) if cell]
    count = sum(is_numeric(cell) or cell.lower() in _MISSING for cell in cells)
    return count >= 3 or 2 * count > len(cells) > 1 or text.lstrip(' \t"').startswith("#")


def is_not_finite(cell: str) -> bool:
    return bool(_NOT_FINITE.fullmatch(cell))


def decimal_mark(cell: str) -> tuple[str, bool]:
    """A cell's decimal mark or "", and whether that may instead part the thousands."""
    mark = max(",.", key=cell.rfind)
    return mark if cell.count(mark) == 1 else "", bool(_READS_TWO_WAYS.fullmatch(cell))
