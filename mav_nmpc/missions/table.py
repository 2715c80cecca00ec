"""Finds the table of numbers in a text file, as programs, spreadsheets and people write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.text import decode_text
from mav_nmpc.common.vectors import Array
from mav_nmpc.missions.columns import Column, column, to_si

MAX_BYTES, MAX_ROWS = 64 << 20, 500_000
MAX_LINE_LENGTH = 20_000
HEAD_LINES = 200  # The header and the first row are looked for among this many lines.
DELIMITERS = (",", ";", "\t", "|", " ")  # A blank stands for any run of white space.

_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+')
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-ÞА-Я/0_.]+[!?]|#[A-ZА-Я]/[A-ZА-Я]|#NV|#{3,}")
_COMMENT_MARK = re.compile(r"^\s*(#+|//|%)(\s*\w+:)?")
_TRAILING_COMMENT = re.compile(r'\s#\s[^"]*$')
_WITH_UNIT = re.compile(r"([-+.,\d]+) ?([a-zμ°][a-z/^2]{0,7})")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_READS_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_SPELLINGS = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b\x1a")


class Line(NamedTuple):
    """A line of the file that is not blank."""

    number: int
    text: str


@dataclass(frozen=True)
class Table:
    """The rows of a file, still as text, and its header if it has one."""

    path: Path
    header: list[Column]
    header_line: int
    rows: list[Line]
    delimiter: str
    width: int  # Every row has this many cells, or as many more as the header names.

    def problem(self, row: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[row].number}: {text}")

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns of every row. Any other may hold text."""
        least, most = max(self.width, max(columns) + 1), len(self.header) or self.width
        picked = []
        for row, line in enumerate(self.rows):
            cells = _cells(line.text, self.delimiter)
            if not least <= len(cells) <= most:
                expected = f"{most} cells, not {len(cells)}"
                raise self.problem(row, f"is {line.text[:80]!r}, expected {expected}")
            picked.append([cells[index] for index in columns])
        try:
            values = np.array(picked, dtype=float)
        except ValueError:
            self._check_decimal_mark(picked)
            names = [self.header[index] if self.header else column("") for index in columns]
            values = np.array([list(map(_measure, cells, names)) for cells in picked])
        for row, at in np.argwhere(~np.isfinite(values))[:1].tolist():
            where = self.header[columns[at]].label if self.header else f"cell {columns[at] + 1}"
            raise self.problem(row, f"{where} is {picked[row][at][:40]!r}, expected a number")
        return values

    def _check_decimal_mark(self, rows: list[list[str]]) -> None:
        """`1,250` is no decimal if other numbers have a point, nor `1.250` if they have a comma."""
        marks: set[str] = set()
        doubtful: dict[str, tuple[int, str]] = {}
        for row, cells in enumerate(rows):
            for cell in cells:
                mark = max(",.", key=cell.rfind)
                if _READS_TWO_WAYS.fullmatch(cell):
                    doubtful.setdefault(mark, (row, cell))
                elif cell.count(mark) == 1:
                    marks.add(mark)
        for mark, (row, cell) in doubtful.items():
            if marks and mark not in marks:
                raise self.problem(
                    row,
                    f"{cell!r} reads two ways, since other numbers have another decimal mark; "
                    "save the file with one decimal mark and no thousands separator",
                )


def read_table(path: Path) -> Table:
    lines = _read_lines(path)
    body = [line for line in lines if not _is_comment(line.text)]
    delimiter = max(DELIMITERS, key=lambda each: _numbers_in(body[:HEAD_LINES], each))
    header_line, header = _find_header(lines[:HEAD_LINES], delimiter)
    rows = [line for line in body if line.number > header_line]
    if not (first := next((x for x in rows[:HEAD_LINES] if _is_row(x.text, delimiter)), None)):
        raise InputError(
            f"{path}: {'has no rows of numbers' if len(body) > 1 else 'is empty'}, expected a "
            "header such as t,x,y,z and rows below it"
        )
    cells = _cells(first.text, delimiter)
    rows = rows if header else rows[rows.index(first) :]
    for line in (x for x in lines[:HEAD_LINES] if header_line < x.number < first.number):
        units = _cells(_COMMENT_MARK.sub("", line.text), delimiter) + len(header) * [""]
        if _are_units(units, header, _is_comment(line.text)):
            header = [each._replace(unit=each.unit or units[n]) for n, each in enumerate(header)]
            rows = rows[1:] if rows[0] is line else rows
    if len(rows) > MAX_ROWS:
        raise InputError(f"{path}: has over {MAX_ROWS:,} rows, the limit for a trajectory file")
    if header and delimiter == " " and len(header) != len(cells):
        counts = f"{len(header)} columns, but line {first.number} has {len(cells)}"
        raise InputError(f"{path}, line {header_line}: names {counts}")
    head = [_cells(line.text, delimiter) for line in rows[:HEAD_LINES]]
    for n, each in enumerate(header):
        blanks = sum(n >= len(row) or not row[n] for row in head)
        if blanks == len(head) or (blanks and each.quantity[:1] in ("v", "a")):
            header[n] = each._replace(quantity="")
    numeric = [index for index, cell in enumerate(cells) if _is_numeric(cell)]
    width = max(numeric, default=0) + 1 if header and delimiter != " " else len(cells)
    return Table(path, header, header_line, rows, delimiter, min(width, len(header) or width))


def _read_lines(path: Path) -> list[Line]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over {MAX_BYTES >> 20} MB, the limit for a trajectory file")
    text = decode_text(data).rstrip("\0")
    if "\ufffd" in text and "\0" not in text and b"\0" not in data[:200]:
        text = data.decode("cp1252", errors="replace")  # as Excel saves on Windows
    if "\0" in text[:4096]:
        raise InputError(f"{path}: is no text file; save a spreadsheet as CSV")
    if max(text.count("\n"), text.count("\r")) > 2 * (MAX_ROWS + HEAD_LINES):
        raise InputError(f"{path}: has over {MAX_ROWS:,} rows, the limit for a trajectory file")
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), start=1)
    lines = [Line(number, line) for number, line in numbered if line.strip(' \t,;|"')]
    for line in lines:
        if len(line.text) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {line.number}: has over {MAX_LINE_LENGTH:,} characters, expected "
                "one point on each line"
            )
    return lines


def _is_comment(text: str) -> bool:
    """A row that starts with a spreadsheet's `#DIV/0!` is no comment, and must be refused."""
    if not text.lstrip(' \t"').startswith(("#", "%", "//", "```")):
        return False
    first, *rest = re.split(r"[,;|\s]", text.replace('"', "").strip())
    if not (rest and _SPREADSHEET_ERROR.fullmatch(first)):
        return True
    is_text = [bool(x) and not (_is_numeric(x) or _SPREADSHEET_ERROR.fullmatch(x)) for x in rest]
    return any(is_text[:2]) or len(rest) < 3


def _cells(text: str, delimiter: str) -> list[str]:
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


def _measure(cell: str, name: Column) -> float:
    """A number in its column's unit. A spreadsheet's number format may have put a unit after it."""
    if math.isnan(number := _number(cell)) and (parts := _WITH_UNIT.fullmatch(cell)):
        own, common = (to_si(name.quantity, unit) for unit in (parts[2], name.unit))
        return _number(parts[1]) * own / common if name.quantity and own and common else number
    return number


def _numbers_in(lines: Sequence[Line], delimiter: str) -> int:
    return sum(_is_numeric(cell) for line in lines for cell in _cells(line.text, delimiter))


def _is_numeric(cell: str) -> bool:
    parts = _WITH_UNIT.fullmatch(cell)
    return math.isfinite(_number(parts[1] if parts else cell))


def _is_row(text: str, delimiter: str) -> bool:
    """A row with a mistake in it counts, so that it is not skipped as a title."""
    cells = [cell for cell in _cells(text, delimiter) if cell]
    count = sum(map(_is_numeric, cells))
    return count >= 3 or 2 * count > len(cells) > 1 or text.lstrip(' \t"').startswith("#")


def _find_header(head: Sequence[Line], delimiter: str) -> tuple[int, list[Column]]:
    """The line that best names the cells of the row below it. Returns its number, or else 0."""
    rows = [x for x in head if not _is_comment(x.text) and _is_row(x.text, delimiter)]
    plain = (x for x in rows if all(not c or _is_numeric(c) for c in _cells(x.text, delimiter)))
    last, best = (
        next(plain, rows[-1] if rows else Line(0, "")),
        ((False, 0, False), 0, list[Column]()),
    )
    for line in (x for x in head if x.number < last.number):
        row = next(x.text for x in rows if x.number > line.number)
        width = len(_cells(row, delimiter))
        widths = range(width, 1 + (width if delimiter == " " else row.count(delimiter) + 1))
        is_comment, text = _is_comment(line.text), _COMMENT_MARK.sub("", line.text)
        for each in () if line in rows else (delimiter, *DELIMITERS):
            header = [column(cell) for cell in _cells(text, each)]
            known, fits = len({name.quantity for name in header} - {""}), len(header) in widths
            is_plain = not is_comment and each == delimiter
            # Even a header of unknown names must not be skipped, or its columns would be guessed.
            if (known >= 3 and (fits or is_plain)) or (
                fits and is_plain and (each != " " or known)
            ):
                found = (
                    (known >= 3 and (fits or each != " "), known, is_plain),
                    line.number,
                    header,
                )
                best = found if not best[1] or found[0] > best[0] else best
    return best[1:]


def _are_units(cells: Sequence[str], header: Sequence[Column], is_comment: bool) -> bool:
    """A comment counts only if all of it is units."""
    pairs = zip(header, cells, strict=False)
    known = [bool(to_si(name.quantity, cell)) for name, cell in pairs if name.quantity and cell]
    return any(known) and (not is_comment or (len(known) >= 3 and all(known)))
