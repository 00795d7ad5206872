"""Splits a text file into cells."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from itertools import repeat

from ingest.errors import InputError
from ingest.files.encoding import find_encoding, read_lines
from ingest.files.grid import Block, EvenRows, Grid
from ingest.files.packing import File

_SEPARATORS = "\t;|,"
_SAMPLE = 500
_LONGEST_CELL = 20
"""In lines."""
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d|\d{10}")
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|meta|table)\b", re.IGNORECASE)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def text_grids(file: File, setting: str | None, names: Collection[str]) -> Iterator[Grid]:
    """The file split at each separator that it may have, the likeliest first."""
    encoding, guessed = find_encoding(file, setting, names)
    first = next((lines for _, lines, _ in read_lines(file, encoding) if lines), [])
    sample = [line[:10_000] for line in first[:_SAMPLE] if line.strip()]
    if _is_binary("".join(sample)[:4096]):
        raise InputError(f"{file.name} is neither text nor a workbook. Export it from the logger's program as CSV.")
    if sample and _MARKUP.match(sample[0]):  # some loggers' programs call such a file .xls
        raise InputError(f"{file.name} holds HTML or XML. Open it in a spreadsheet, and save it as .xlsx or CSV.")
    notes = (f"not UTF-8 throughout, so read as {encoding}. If names look wrong, set encoding",) if guessed else ()
    scores = {separator: _regularity(sample, separator) for separator in _SEPARATORS}
    possible = [separator for separator in _SEPARATORS if scores[separator]] or [","]
    for separator in sorted(possible, key=scores.__getitem__, reverse=True):
        yield Grid(partial(_blocks, file, encoding, separator), separator, notes=notes)


def _is_binary(text: str) -> bool:
    return len(_CONTROL.findall(text)) > max(len(text) / 50, 3)


def _regularity(lines: list[str], separator: str) -> int:
    """How many lines share the commonest number of cells."""
    widths = Counter(len(_cells(line, separator)) for line in lines if separator in line)
    return max((count for width, count in widths.items() if width > 1), default=0)


def _blocks(file: File, encoding: str, separator: str) -> Iterator[Block]:
    blank = separator + ' \t\0\x1a\xa0"'
    held: list[str] = []
    for first, lines, done in read_lines(file, encoding):
        first -= len(held)
        lines, held = held + lines, []
        whole = "".join(lines)
        if "\0" in whole:
            lines = [line.replace("\0", " ") for line in lines]
        if '"' in whole and done < 1:
            end = _safe_end(lines)
            lines, held = lines[:end], lines[end:]
        numbers = list(range(first, first + len(lines)))
        if not all(map(str.strip, lines, repeat(blank))):
            numbers = [number for number in numbers if lines[number - first].strip(blank)]
            lines = [lines[number - first] for number in numbers]
        if not lines:
            continue
        if '"' in whole:
            starts, rows = _quoted_rows(numbers, lines, separator)
            yield Block(starts, rows, done)
        elif len(counts := set(map(str.count, lines, repeat(separator)))) == 1:
            yield Block(numbers, EvenRows(separator.join(lines).split(separator), counts.pop() + 1), done)
        else:
            yield Block(numbers, [line.split(separator) for line in lines], done)


def _safe_end(lines: list[str]) -> int:
    """Where to end a group of lines, so as not to cut a quoted cell that goes on in the next."""
    for quote in range(max(len(lines) - _LONGEST_CELL, 0), len(lines)):
        if _odd(lines[quote]):  # it opens a cell, or closes one that was opened a little earlier
            return next(i for i in range(max(quote - _LONGEST_CELL, 0), quote + 1) if _odd(lines[i]))
    return len(lines)


def _odd(line: str) -> bool:
    return line.count('"') % 2 == 1


def _quoted_rows(numbers: list[int], lines: list[str], separator: str) -> tuple[list[int], list[list[str]]]:
    """A quoted cell may hold line breaks, but a stray quote never swallows the rows after it."""
    try:
        rows = list(csv.reader([*lines, "end"], delimiter=separator, skipinitialspace=True))[:-1]
        if len(rows) == len(lines):
            return numbers, rows
    except csv.Error:
        pass
    starts, rows, at = [], [], 0
    while at < len(lines):
        end = at + 1
        if _odd(lines[at]):
            closing = next((i for i in range(end, min(at + _LONGEST_CELL, len(lines))) if _odd(lines[i])), at)
            if sum(bool(_TIME.search(line)) for line in lines[at : closing + 1]) <= 1:
                end = closing + 1
        starts.append(numbers[at])
        rows.append(_cells(" ".join(lines[at:end]), separator))
        at = end
    return starts, rows


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
