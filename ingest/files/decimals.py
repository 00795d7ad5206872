"""Reads columns of numbers, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ingest.errors import InputError, Unreadable, quoted
from ingest.files.plain_columns import PlainColumn, as_lines
from ingest.numbers import MISSING_CODES, read_number, split_unit
from ingest.readings import Floats
from ingest.units import read_unit

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
"""A number such as 1,234 or 1.234, whose mark may be a decimal mark or a thousands separator."""
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
"""For each decimal mark, a number with thousands separators."""
_ONLY_DECIMAL = {
    mark: re.compile(
        rf"(?m)^ *[-+−]?(?:[\d{other} ]*[{mark}](?:\d\d?|\d{{4,}})|(?:0|\d{{4,}}|\d+{other}\d+)[{mark}]\d+)-? *$"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
"""For each mark, a line with a number in which it can only be the decimal mark."""
_MISSING_CODES = np.array(sorted(MISSING_CODES))


class AmbiguousDecimalMark(InputError):
    """Nothing tells whether the mark in a cell is the decimal mark. `row` is the cell's position in its column."""

    def __init__(self, row: int, cell: str) -> None:
        super().__init__(f"{quoted(cell)} could hold a decimal mark or a thousands separator. Set decimal")
        self.row = row


class Decimals:
    """Reads the number columns of one table, and learns its decimal mark from them.

    `setting` is the decimal mark in the settings, if any, and `separator` is the one between the file's cells.

    >>> decimals = Decimals(None, separator=";")
    >>> decimals.read(["10,5", "1.013", "--", "wet"], "hPa")
    (array([  10.5, 1013. ,    nan,    nan]), {3: '"wet" is not a number'})
    """

    def __init__(self, setting: str | None, separator: str) -> None:
        self._setting, self._separator = setting, separator
        self._marks: set[str] = set()

    def learn(self, columns: Iterable[Sequence[str]]) -> None:
        """Notes which decimal marks these columns show beyond doubt."""
        for cells in columns:
            if len(self._marks) < len(_ONLY_DECIMAL):
                self._marks |= _marks_in(as_lines(cells), skip=self._marks)

    def read(
        self, cells: Sequence[str], unit: str, largest: float = math.inf, words: Mapping[str, float] = {}
    ) -> tuple[Floats, dict[int, str]]:
        """Returns the values, with NaN where there is none, and the reason for each bad cell by its position.

        `unit` is the column's. A cell that states another is bad. `largest` is the largest value that the column can
        hold, and `words` are the values of cells that are no numbers, in lower case.
        """
        text = as_lines(cells)
        plain = "," not in text and "_" not in text
        mark = "." if plain and "," not in self._marks and self._setting != "," else self._mark(text)
        if mark is None and largest < 1000:  # then it has no thousands to separate
            mark = _only_mark(text)
        values = None
        if mark == "." and plain:
            values = _floats(cells)
        elif mark == "," and "." not in text and "_" not in text:
            values = _floats([cell.replace(",", ".") for cell in cells])
        if values is None:
            return _cell_by_cell(cells, mark, unit, words)
        values[np.isin(values, _MISSING_CODES)] = np.nan
        return values, {}

    def _mark(self, text: str) -> str | None:
        """Returns the decimal mark of a column whose cells are the lines of `text`, or None if it is unknown.

        The column's own cells decide, then the setting, then the other columns.
        """
        own_marks = _marks_in(text)
        if len(own_marks) == 1:
            return own_marks.pop()
        if self._setting:
            return self._setting
        if not own_marks and len(self._marks) == 1:
            return next(iter(self._marks))
        return "," if self._separator == ";" and not self._marks and "." not in text else None


def unambiguous_text(number: object) -> str:
    """Returns a float of any width as a cell whose point cannot be taken for a thousands separator.

    >>> unambiguous_text(7.0), unambiguous_text(1.234)
    ('7', '1.2340')
    """
    text = str(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _only_mark(text: str) -> str | None:
    """Returns the mark in a text that has only points or only commas, and otherwise None."""
    marks = [mark for mark in ".," if mark in text]
    return marks[0] if len(marks) == 1 else None


def _marks_in(text: str, skip: Iterable[str] = ()) -> set[str]:
    """Returns the marks that are beyond doubt decimal marks in some line of the text."""
    return {
        mark for mark, pattern in _ONLY_DECIMAL.items() if mark not in skip and mark in text and pattern.search(text)
    }


def _floats(cells: Sequence[str]) -> Floats | None:
    """Returns the values of all the cells at once, or None if one is anything but a plain number or empty."""
    if isinstance(cells, PlainColumn) and (values := cells.numbers()) is not None:
        return values
    if "" in cells:
        cells = [cell or "nan" for cell in cells]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _cell_by_cell(
    cells: Sequence[str], mark: str | None, unit: str, words: Mapping[str, float]
) -> tuple[Floats, dict[int, str]]:
    """Returns what `Decimals.read` does, by the slow path that reads each distinct cell by itself."""
    numbers, reasons = {}, {}
    for cell in dict.fromkeys(cells):
        try:
            word = cell.strip().lower()
            number = words[word] if word in words else _number(cell, mark, unit)
        except Unreadable as fault:
            number, reasons[cell] = np.nan, str(fault)
        if number is None:
            raise AmbiguousDecimalMark(cells.index(cell), cell)
        numbers[cell] = number
    faults = {row: reasons[cell] for row, cell in enumerate(cells) if cell in reasons} if reasons else {}
    return np.array([numbers[cell] for cell in cells]), faults


def _number(cell: str, mark: str | None, unit: str) -> float | None:
    """Returns the number in a cell, or None if it depends on the decimal mark and that is unknown."""
    text, stated = split_unit(unicodedata.normalize("NFKC", cell[:400]).replace("−", "-").strip(" \t\x1a"))
    if stated and read_unit(stated) != unit and (read_unit(stated), unit) != ("in", "inHg"):
        raise Unreadable(f"{quoted(cell)} is not in {unit or 'the unit of its column'}. Set the sensor's unit")
    if text.endswith("-") and text[0].isdigit():
        text = f"-{text[:-1]}"
    marks = ".,"
    if _AMBIGUOUS.fullmatch(text):
        if mark is None:
            return None
        marks = mark
    for decimal in marks:
        if grouped := _GROUPED[decimal].fullmatch(text):
            text = text.replace(grouped[1], "")
            break
    try:
        return read_number(text.replace(",", "."))
    except Unreadable:
        raise Unreadable(f"{quoted(cell.strip())} is not a number") from None
