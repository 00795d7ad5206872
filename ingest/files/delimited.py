"""Splits a text file into cells."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice, repeat

from ingest.errors import InputError
from ingest.files.aligned import AlignedColumns
from ingest.files.encoding import find_encoding, read_lines
from ingest.files.grid import Block, EvenRows, Grid
from ingest.files.packing import File

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 500
_LONGEST_CELL = 20
"""The most lines that a quoted cell may span."""
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d|\d{10}")
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|meta|table)\b", re.IGNORECASE)
_HTML_LINE_END = re.compile(r"<br ?/?>$")
"""Weather Underground ends its lines so."""
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def text_grids(file: File, setting: str | None, names: Collection[str]) -> Iterator[Grid]:
    """Yields the file split at each separator that it may have, the likeliest first.

    `setting` is the encoding in the settings, if any. `names` are texts that the file is expected to hold, which help
    to guess its encoding.
    """
    encoding, guessed = find_encoding(file, setting, names)
    lines = chain.from_iterable(lines for _, lines, _ in read_lines(file, encoding))
    sample = [line[:10_000] for line in islice(lines, _SAMPLE_LINES) if line.strip()]
    if _is_binary("".join(sample)[:4096]):
        raise InputError(f"{file.name} is neither text nor a workbook. Export it from the logger's program as CSV.")
    if sample and _MARKUP.match(sample[0]):  # some loggers' programs call such a file .xls
        raise InputError(f"{file.name} holds HTML or XML. Open it in a spreadsheet, and save it as .xlsx or CSV.")
    notes = (f"not UTF-8 throughout, so read as {encoding}. If names look wrong, set encoding",) if guessed else ()
    scores = {separator: _regularity(sample, separator) for separator in _SEPARATORS}
    aligned = AlignedColumns(sample)
    scores[" "] = aligned.line_count
    possible = [separator for separator in scores if scores[separator]] or [","]
    for separator in sorted(possible, key=scores.__getitem__, reverse=True):
        if separator == " ":
            yield Grid(partial(_aligned_blocks, file, encoding, aligned), separator, notes=notes)
        else:
            yield Grid(partial(_blocks, file, encoding, separator), separator, notes=notes)


def _is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > max(len(text) / 50, 3)


def _regularity(lines: list[str], separator: str) -> int:
    """Returns how many of the lines share the commonest number of cells, when split at this separator.

    Comments count only where there is nothing else.
    """
    lines = [line for line in lines if not line.startswith("#")] or lines
    widths = Counter(len(_cells(line, separator)) for line in lines if separator in line)
    return max((count for width, count in widths.items() if width > 1), default=0)


def _aligned_blocks(file: File, encoding: str, columns: AlignedColumns) -> Iterator[Block]:
    """Yields the rows of a file without separators, a block at a time."""
    for first_number, lines, done in read_lines(file, encoding):
        rows = {number: columns.cells(line.strip("\0\x1a")) for number, line in enumerate(lines, first_number)}
        if numbers := [number for number, row in rows.items() if any(row)]:
            yield Block(numbers, [rows[number] for number in numbers], done)


def _blocks(file: File, encoding: str, separator: str) -> Iterator[Block]:
    """Yields the file's rows that are not blank, a block at a time."""
    blank = separator + ' \t\0\x1a\xa0"'
    carried_over: list[str] = []
    for first_number, lines, done in read_lines(file, encoding):
        first_number -= len(carried_over)
        lines, carried_over = carried_over + lines, []
        text = "".join(lines)
        if "\0" in text:
            lines = [line.replace("\0", " ") for line in lines]
        if "<" in text and "<br" in text:  # one character is far quicker to look for
            lines = [_HTML_LINE_END.sub("", line) for line in lines]
        if '"' in text and done < 1:
            end = _safe_end(lines)
            lines, carried_over = lines[:end], lines[end:]
        numbers = list(range(first_number, first_number + len(lines)))
        if not all(map(str.strip, lines, repeat(blank))):
            numbers = [number for number in numbers if lines[number - first_number].strip(blank)]
            lines = [lines[number - first_number] for number in numbers]
        if not lines:
            continue
        if '"' in text:
            starts, rows = _quoted_rows(numbers, lines, separator)
            yield Block(starts, rows, done)
        elif len(counts := set(map(str.count, lines, repeat(separator)))) == 1:
            yield Block(numbers, EvenRows(lines, separator, width=counts.pop() + 1), done)
        else:
            yield Block(numbers, [line.split(separator) for line in lines], done)


def _safe_end(lines: list[str]) -> int:
    """Returns where to end a group of lines, so as not to cut a quoted cell that goes on in the next group."""
    for quote in range(max(len(lines) - _LONGEST_CELL, 0), len(lines)):
        if _has_odd_quotes(lines[quote]):  # it opens a cell, or closes one that was opened a little earlier
            return next(i for i in range(max(quote - _LONGEST_CELL, 0), quote + 1) if _has_odd_quotes(lines[i]))
    return len(lines)


def _has_odd_quotes(line: str) -> bool:
    return line.count('"') % 2 == 1


def _quoted_rows(numbers: list[int], lines: list[str], separator: str) -> tuple[list[int], list[list[str]]]:
    """Returns the line number and the cells of each row, for lines that hold quotes.

    A quoted cell may hold line breaks, but a stray quote never swallows the rows after it.
    """
    try:
        rows = list(csv.reader([*lines, "end"], delimiter=separator, skipinitialspace=True))[:-1]
        if len(rows) == len(lines):
            return numbers, rows
    except csv.Error:
        pass
    row_numbers, rows = [], []
    start = 0
    while start < len(lines):
        end = start + 1
        if _has_odd_quotes(lines[start]):
            closing = next(
                (i for i in range(end, min(start + _LONGEST_CELL, len(lines))) if _has_odd_quotes(lines[i])), start
            )
            lines_with_a_time = [line for line in lines[start : closing + 1] if _TIME.search(line)]
            if len(lines_with_a_time) <= 1:  # with more, they are several rows
                end = closing + 1
        row_numbers.append(numbers[start])
        rows.append(_cells(" ".join(lines[start:end]), separator))
        start = end
    return row_numbers, rows


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
