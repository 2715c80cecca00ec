"""Works out the layout of a table from its first lines: the delimiter, the header and the units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mav_nmpc.formats.cells import Line, cells_of, is_comment, is_numeric, is_row
from mav_nmpc.formats.columns import Column, column, length_unit_in, to_si

DELIMITERS = (",", ";", "\t", "|", " ")  # A blank stands for any run of white space.
_COMMENT_MARK = re.compile(r"^\s*(#+|//|%)(\s*\w+:)?")
_STATED_UNIT = re.compile(
    r"(?:^\W*|\b(?:all|length|position|coordinate|distance|file)s? )units?\b(.*)", re.IGNORECASE
)


class Layout(NamedTuple):
    """The rows start at `first_line`, and the `titles` above them are skipped.

    Each row has at least `width` cells. If the table `ends_in_list`, any number may follow.
    """

    delimiter: str
    header: list[Column]
    header_line: int
    first_line: int
    first_cells: list[str]
    width: int
    titles: list[Line]
    length_unit: str
    ends_in_list: bool


def layout_of(head: Sequence[Line]) -> Layout | None:
    """None if there is no row of numbers among these lines."""
    body = [line for line in head if not is_comment(line.text)]
    delimiter = max(DELIMITERS, key=lambda each: _numbers_in(body, each))
    if delimiter == "\t" and _is_aligned_by_tabs(body):
        delimiter = " "
    header_line, header = _find_header(head, delimiter)
    rows = [line for line in body if line.number > header_line]
    if not (first := next((line for line in rows if is_row(line.text, delimiter)), None)):
        return None
    cells = cells_of(first.text, delimiter)
    rows = rows if header else rows[rows.index(first) :]
    for line in (each for each in head if header_line < each.number < first.number):
        units = cells_of(_COMMENT_MARK.sub("", line.text), delimiter) + len(header) * [""]
        if header and _are_units(units, header, is_comment(line.text)):
            header = [each._replace(unit=each.unit or units[n]) for n, each in enumerate(header)]
            rows = rows[1:] if rows[0] is line else rows
    if rows[0] is not first and rows[0].text.strip().isdigit():
        rows = rows[1:]  # CloudCompare writes the count of the points below its header.
    fixed = _before_list(header)
    if header and len(cells) == len(header) + 1 and _has_row_names(rows, delimiter):
        header = fixed = [column(""), *header]
    numeric = [index for index, cell in enumerate(cells) if is_numeric(cell)]
    width = max(numeric, default=0) + 1
    titles = [each for each in head if each.number < first.number and each.number != header_line]
    return Layout(
        delimiter=delimiter,
        header=_without_blank_columns(fixed, rows, delimiter),
        header_line=header_line,
        first_line=rows[0].number,
        first_cells=cells,
        width=min(width, len(fixed)) if header else width,
        titles=titles,
        length_unit=_stated_unit(titles),
        ends_in_list=len(fixed) < len(header),
    )


def _numbers_in(lines: Sequence[Line], delimiter: str) -> int:
    return sum(is_numeric(cell) for line in lines for cell in cells_of(line.text, delimiter))


def _is_aligned_by_tabs(lines: Sequence[Line]) -> bool:
    """Whether the cells that are empty between tabs only line up the columns."""
    has_gaps = any("\t\t" in line.text.rstrip() or line.text[0] == "\t" for line in lines)
    return has_gaps and len({len(line.text.split()) for line in lines}) == 1


def names_in(line: Line) -> list[Column]:
    """The words of a title, as if it were a header."""
    return [column(word) for word in re.findall(r"[^\s,;|]+", _COMMENT_MARK.sub("", line.text))]


def _find_header(head: Sequence[Line], delimiter: str) -> tuple[int, list[Column]]:
    """The line that best names the cells of the row below it. Returns its number, or else 0."""
    rows = [each for each in head if not is_comment(each.text) and is_row(each.text, delimiter)]
    if not rows:
        return 0, []
    last = next((each for each in rows if _is_all_numbers(each.text, delimiter)), rows[-1])
    best: tuple[int, list[Column]] = (0, [])
    best_rank = (False, -1, False)
    for line in (each for each in head if each.number < last.number and each not in rows):
        row = next(each.text for each in rows if each.number > line.number)
        width = len(cells_of(row, delimiter))
        widths = range(width, 1 + (width if delimiter == " " else row.count(delimiter) + 1))
        is_remark = is_comment(line.text)
        for parting in (delimiter, *DELIMITERS):
            header = [column(cell) for cell in cells_of(_COMMENT_MARK.sub("", line.text), parting)]
            known = len({name.quantity for name in header} - {""})
            fixed = _before_list(header)
            fits = len(header) in widths or len(fixed) < min(len(header), width + 1)
            is_plain = not is_remark and parting == delimiter
            is_short = len(header) < width and known == len(header)
            is_known = known >= 3 and (fits or is_plain or is_short)
            # Even a header of unknown names must not be skipped, or its columns would be guessed.
            is_unknown = fits and is_plain and (parting != " " or known > 0)
            rank = (known >= 3 and (fits or parting != " "), known, is_plain)
            if (is_known or is_unknown) and rank > best_rank:
                best = (line.number, header)
                best_rank = rank
    return best


def _is_all_numbers(text: str, delimiter: str) -> bool:
    return all(not cell or is_numeric(cell) for cell in cells_of(text, delimiter))


def _before_list(header: list[Column]) -> list[Column]:
    """COLMAP's last name, `TRACK[]`, stands for any number of cells."""
    lists = (n for n, each in enumerate(header) if n and each.label.startswith("TRACK[]"))
    return header[: next(lists, len(header))]


def _has_row_names(rows: Sequence[Line], delimiter: str) -> bool:
    """R starts each row with a name in quotes, and gives that column no header."""
    return all(
        row.text.lstrip().startswith('"')
        and row.text.count('"') < 2 * len(cells_of(row.text, delimiter))
        for row in rows
    )


def _without_blank_columns(
    header: list[Column], rows: Sequence[Line], delimiter: str
) -> list[Column]:
    """An optional column that is left blank names nothing."""
    table = [cells_of(line.text, delimiter) for line in rows]
    kept = []
    for n, each in enumerate(header):
        blanks = sum(n >= len(row) or not row[n] for row in table)
        is_blank = blanks == len(table) or (blanks and each.quantity[:1] in ("v", "a"))
        kept.append(each._replace(quantity="") if is_blank else each)
    return kept


def _stated_unit(titles: Sequence[Line]) -> str:
    """The unit of length in a line such as `# units: mm`."""
    stated = (found[1] for line in titles for found in _STATED_UNIT.finditer(line.text))
    return next(filter(None, map(length_unit_in, stated)), "")


def _are_units(cells: Sequence[str], header: Sequence[Column], is_remark: bool) -> bool:
    """A comment counts only if all of it is units."""
    pairs = zip(header, cells, strict=False)
    known = [bool(to_si(name.quantity, cell)) for name, cell in pairs if name.quantity and cell]
    return any(known) and (not is_remark or (len(known) >= 3 and all(known)))
