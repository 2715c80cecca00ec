"""Reads the table of numbers in a text file. Trajectories and clouds both come through here."""

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.text import decode_text
from mav_nmpc.common.vectors import Array
from mav_nmpc.formats import cells
from mav_nmpc.formats.cells import Line
from mav_nmpc.formats.columns import Column, column, to_si, units_of
from mav_nmpc.formats.layout import Layout, layout_of

MAX_LINE_LENGTH = 20_000
HEAD_LINES, HEAD_COMMENTS = 200, 2000  # The header and the first row are among so many lines.
BLOCK = 1 << 18  # To bound the memory, about this many characters are taken apart at a time.

_SPELLINGS = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b\x1a")
_EXCELS_SIGNS = {"b0": "°", "b5": "u", "b2": "2", "a0": " ", "96": "-", "92": "'"}
"""These bytes are no UTF-8, but they are how Excel spells signs in numbers and units."""
_COMMENT_LINE = re.compile(r'^[ \t"]*[#%/`]', re.MULTILINE)
_MOTIVE = (
    "is an export from Motive, which does not say which axis is up, and is y by default. Save the "
    "time and the position of one body as columns t, x, y, z with z up, and name any unit but "
    "metres, as in x [mm]"
)


class Limits(NamedTuple):
    """The most that a kind of file may hold, that kind in words, and an example of its header."""

    size_bytes: int
    rows: int
    kind: str
    header: str


class TableError(InputError):
    """What is wrong with a file, and in which line if that is not 0."""

    def __init__(self, path: Path, line: int, problem: str) -> None:
        super().__init__(f"{path}, line {line}: {problem}" if line else f"{path}: {problem}")
        self.line = line
        self.problem = problem


@dataclass(frozen=True)
class Table:
    """A file's text and its layout. A caller may replace the `header` with names of its own."""

    path: Path
    text: str
    layout: Layout
    header: list[Column]
    limits: Limits

    def problem(self, row: int, text: str) -> TableError:
        rows = (line for number, block in self._blocks() for line in self._rows_of(block, number))
        return TableError(self.path, next(itertools.islice(rows, row, None)).number, text)

    def header_problem(self, text: str) -> TableError:
        return TableError(self.path, self.layout.header_line, text)

    def first_row_problem(self, text: str) -> TableError:
        return TableError(self.path, self.layout.first_line, text)

    def has_sign(self, sign: str) -> bool:
        """Whether it is anywhere in the rows."""
        return any(sign in block for _, block in self._blocks())

    def check_names(self) -> None:
        """With blanks between the cells, only their count tells which name is whose."""
        names, count = len(self.header), len(self.layout.first_cells)
        if names > count or (names < count and not self.layout.ends_in_list):
            counts = f"{names} columns, but line {self.layout.first_line} has {count}"
            raise self.header_problem(f"names {counts}")

    def places(self, wanted: Collection[str]) -> dict[str, int]:
        """The column of each quantity. Of two that mean the same, one with our own name wins."""
        places = {}
        for quantity in {each.quantity for each in self.header} & set(wanted):
            found = [n for n, each in enumerate(self.header) if each.quantity == quantity]
            exact = [n for n in found if self.header[n].label.lower() == quantity]
            if len(exact or found) > 1:
                labels = " and ".join(self.header[n].label for n in found)
                raise self.header_problem(f"has the columns {labels}; keep or rename all but one")
            places[quantity] = (exact or found)[0]
        return places

    def check_units(self, axes: Sequence[int]) -> None:
        """A unit at the end of a header may be meant for all three axes."""
        *others, last = (self.header[index] for index in sorted(axes))
        if last.unit and self.to_si(last) != 1.0 and not any(each.unit for each in others):
            problem = f"reads two ways, since only {last.label} has a unit; give each axis its own"
            raise self.header_problem(problem)

    def to_si(self, name: Column) -> float:
        """The factor that turns a column's numbers into SI units."""
        if not units_of(name.quantity):
            return 1.0
        if (factor := to_si(name.quantity, self._with_unit(name).unit)) is None:
            known = ", ".join(each for each in units_of(name.quantity) if len(each) < 6)
            problem = f"the unit of {name.label} is {name.unit!r}, expected {known}"
            raise self.header_problem(problem)
        return factor

    def numbers(self, columns: Sequence[int], allows_nan: bool = False) -> Array:
        """These columns of every row, each in its own unit. Any other may hold text."""
        parts = []
        marks = _DecimalMarks(self.layout.delimiter)
        for number, block in self._blocks():
            values = self._plain_numbers(block, columns, marks)
            if values is None or (np.isinf(values) if allows_nan else ~np.isfinite(values)).any():
                values = self._spelt_numbers(
                    self._rows_of(block, number), columns, marks, allows_nan
                )
            parts.append(values)
        if doubt := marks.doubt():
            raise TableError(self.path, *doubt)
        if sum(map(len, parts)) > self.limits.rows:
            raise _too_many_rows(self.path, self.limits)
        return np.concatenate(parts)

    def _with_unit(self, name: Column) -> Column:
        """A unit of length that is stated above the table goes for velocities too."""
        stated = self.layout.length_unit
        units = (stated, f"{stated}/s", f"{stated}/s2")
        fitting = next((each for each in units if stated and to_si(name.quantity, each)), "")
        return name._replace(unit=name.unit or fitting)

    def _rows_of(self, block: str, first_line: int) -> list[Line]:
        """Where the rows start with a name, one such as `#2` is no comment."""
        delimiter, first_cells = self.layout.delimiter, self.layout.first_cells
        has_names = not cells.is_numeric(first_cells[0])
        rows = []
        for line in cells.lines_of(block, first_line):
            if not cells.is_comment(line.text):
                rows.append(line)
            elif has_names and _is_like(cells.cells_of(line.text, delimiter), first_cells):
                problem = "reads two ways, as a comment and as a row; remove the line or its mark"
                raise TableError(self.path, line.number, problem)
        return rows

    def _blocks(self) -> Iterator[tuple[int, str]]:
        return _blocks(self.text, self.layout.first_line)

    def _plain_numbers(
        self, block: str, columns: Sequence[int], marks: "_DecimalMarks"
    ) -> Array | None:
        """NumPy's fast way, for rows that are all alike. None if they need a closer look."""
        delimiter = self.layout.delimiter
        if "#" in block or (any(sign in block for sign in "%/`") and _COMMENT_LINE.search(block)):
            return None
        if '"' in block and not _has_plain_quotes(block, delimiter):
            return None
        mark = "," if delimiter != "," and "," in block else "."
        if mark == "," and "." in block:
            return None
        pointed = block.replace(mark, ".").replace('"', "")
        lines = list(filter(None, pointed.split("\n")))
        parting = None if delimiter == " " else delimiter
        counts = {len(line.split(parting)) for line in lines}
        if len(counts) != 1 or not ("." not in pointed or marks.takes(mark)):
            return None
        first = next(line for line in block.split("\n", 20) if line).partition("\n")[0]
        found = cells.cells_of(first, delimiter)
        # Further cells must all be empty, and no quotes may have hidden a delimiter.
        blank_end = delimiter * (counts.pop() - len(found))
        if self._misfit(first, found, columns) or len(found) != len(self.layout.first_cells):
            return None
        if blank_end and (parting is None or pointed.count(blank_end + "\n") != len(lines)):
            return None
        try:
            return np.loadtxt(lines, delimiter=parting, usecols=columns, ndmin=2, comments=None)
        except ValueError:
            return None

    def _spelt_numbers(
        self, rows: list[Line], columns: Sequence[int], marks: "_DecimalMarks", allows_nan: bool
    ) -> Array:
        names = [self._with_unit(self.header[n]) if self.header else column("") for n in columns]
        values = np.empty((len(rows), len(columns)))
        for row, line in enumerate(rows):
            found = cells.cells_of(line.text, self.layout.delimiter)
            if misfit := self._misfit(line.text, found, columns):
                raise TableError(self.path, line.number, f"is {line.text[:80]!r}, {misfit}")
            for at, (index, name) in enumerate(zip(columns, names, strict=True)):
                cell = found[index]
                marks.add(cell, line.number)
                values[row, at] = value = cells.measure(cell, name)
                if not (math.isfinite(value) or (allows_nan and cells.is_not_finite(cell))):
                    where = name.label or f"cell {index + 1}"
                    problem = f"{where} is {cell[:40]!r}, expected a number"
                    raise TableError(self.path, line.number, problem)
        return values

    def _misfit(self, text: str, found: list[str], columns: Sequence[int]) -> str:
        """What is wrong with the count of a row's cells, if its columns may have shifted."""
        layout = self.layout
        most = len(layout.header if layout.ends_in_list else self.header or layout.first_cells)
        is_spaced = layout.delimiter == " "
        if len(found) > most:
            # A name at the end of a row may have blanks in it.
            rest = found[max(layout.width, max(columns) + 1) :]
            is_name = is_spaced and not any(map(cells.is_numeric, rest[:1]))
            fits = layout.ends_in_list or (
                is_name and all(map(cells.is_numeric, found[: max(columns)]))
            )
        elif is_spaced:  # A cell that is left out shows only in the count.
            fits = len(found) >= (most if max(columns) > 2 else max(layout.width, 3))
        else:
            fits = len(found) > max(columns) and text.count(layout.delimiter) + 1 >= layout.width
        return "" if fits else f"expected {most} cells, not {len(found)}"


class _DecimalMarks:
    """Finds a cell such as `1,250` whose mark may part the thousands.

    That is so if other numbers have another mark. It is also so if no number shows the mark to be
    a decimal one, while others are whole hundreds. A point is doubted like that only between
    semicolons, which is where a locale that groups by points puts it.
    """

    def __init__(self, delimiter: str) -> None:
        self._grouping = ",." if delimiter == ";" else ","
        self._sure: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}
        self._has_hundreds = False

    def add(self, cell: str, line: int) -> None:
        mark, may_group = cells.decimal_mark(cell)
        if may_group:
            self._doubtful.setdefault(mark, (line, cell))
        elif mark:
            self._sure.add(mark)
        else:
            self._has_hundreds |= len(cell.lstrip("+-")) == 3 and cell[-1].isdigit()

    def takes(self, mark: str) -> bool:
        """Whether rows with this mark may be read with no look at each cell."""
        if mark not in self._grouping:
            self._sure.add(mark)
        return mark in self._sure

    def doubt(self) -> tuple[int, str] | None:
        """The line of a cell that reads two ways, and the problem."""
        is_mixed = len(self._sure | self._doubtful.keys()) > 1
        for mark, (line, cell) in self._doubtful.items():
            if mark not in self._sure and (
                is_mixed or (self._has_hundreds and mark in self._grouping)
            ):
                return line, (
                    f"{cell!r} reads two ways, since its mark may part the thousands; "
                    "save the file with one decimal mark and no thousands separator"
                )
        return None


def read_table(path: Path, limits: Limits) -> Table:
    text = _text_of(path, limits)
    lines = (line for number, block in _blocks(text, 1) for line in cells.lines_of(block, number))
    head: list[Line] = []
    for line in itertools.islice(lines, HEAD_COMMENTS):
        head.append(line)
        if len(head) >= HEAD_LINES and not cells.is_comment(head[-HEAD_LINES // 2].text):
            break
    for line in (each for each in head if len(each.text) > MAX_LINE_LENGTH):
        problem = f"has over {MAX_LINE_LENGTH:,} characters, expected one point on each line"
        raise TableError(path, line.number, problem)
    for line in (each for each in head if "Length Units" in each.text and "Take Name" in each.text):
        raise TableError(path, line.number, _MOTIVE)
    if not (layout := layout_of(head)):
        is_empty = sum(not cells.is_comment(line.text) for line in head) < 2
        found = "is empty" if is_empty else "has no rows of numbers"
        raise TableError(
            path, 0, f"{found}, expected a header such as {limits.header} and rows below it"
        )
    for line in (each for each in layout.titles if not cells.is_comment(each.text)):
        if _is_like(cells.cells_of(line.text, layout.delimiter), layout.first_cells):
            problem = f"is a row, but the header is below it, in line {layout.header_line}"
            raise TableError(path, line.number, problem)
    return Table(path, text, layout, layout.header, limits)


def _text_of(path: Path, limits: Limits) -> str:
    """With plain signs, and each line ended by a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(min(path.stat().st_size or limits.size_bytes, limits.size_bytes) + 1)
    except OSError as error:
        raise TableError(path, 0, f"cannot be read: {error.strerror}") from None
    if len(data) > limits.size_bytes:
        raise TableError(
            path, 0, f"is over {limits.size_bytes >> 20} MB, the limit for {limits.kind}"
        )
    text = decode_text(data, errors="backslashreplace").rstrip("\0")
    del data
    if "\0" in text[:4096]:
        raise TableError(path, 0, "is no text file; save a spreadsheet as CSV")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") - text.count("\n\n") > limits.rows + HEAD_LINES:
        raise _too_many_rows(path, limits)
    if "\\x" in text:
        text = re.sub(r"\\x(\w\w)", lambda found: _EXCELS_SIGNS.get(found[1], found[0]), text)
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    return text if text.endswith("\n") else text + "\n"


def _too_many_rows(path: Path, limits: Limits) -> TableError:
    return TableError(path, 0, f"has over {limits.rows:,} rows, the limit for {limits.kind}")


def _blocks(text: str, first_line: int) -> Iterator[tuple[int, str]]:
    """Runs of whole lines from this one on, each with the number of its first."""
    start = 0
    for _ in range(first_line - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + BLOCK) + 1 or len(text)
        yield first_line, text[start:end]
        first_line += text.count("\n", start, end)
        start = end


def _has_plain_quotes(block: str, delimiter: str) -> bool:
    """Whether the quotes pair up within cells, and none stands inside a number."""
    parts = block.split('"')
    if len(parts) > 1 and re.search(r'[\w.]"+[\w.]', block):
        return False
    quoted = "".join(parts[1::2])
    return len(parts) % 2 == 1 and not any(sign in quoted for sign in (delimiter, "\t", "\n"))


def _is_like(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two rows have their numbers in the same cells."""
    return list(map(cells.is_numeric, one)) == list(map(cells.is_numeric, other))
