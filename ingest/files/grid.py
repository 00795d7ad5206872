"""A file as rows of text cells, whatever it was saved as."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ingest.files.plain_columns import plain_columns

_MANY_ROWS = 1000
"""From so many rows on, array operations on a column cost less than making its cells."""


class EvenRows(Sequence[list[str]]):
    """Rows of one width, kept as their lines. A list for each row would take longer than reading them.

    >>> rows = EvenRows(["a,b", "c,d", "e,f"], ",", 2)
    >>> rows[1], list(rows[2:])
    (['c', 'd'], [['e', 'f']])
    """

    def __init__(self, lines: list[str], separator: str, width: int) -> None:
        """The lines hold no quotes and no NUL."""
        self._lines, self._separator, self.width = lines, separator, width

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[list[str]]:
        return (line.split(self._separator) for line in self._lines)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return EvenRows(self._lines[index], self._separator, self.width)
        return self._lines[index].split(self._separator)

    @cached_property
    def text(self) -> str:
        return "\n".join(self._lines)

    def taking(self, positions: list[int]) -> "EvenRows":
        """Returns the rows at these positions."""
        return EvenRows([self._lines[i] for i in positions], self._separator, self.width)

    def columns(self) -> list[Sequence[str]]:
        """Returns the cells by column. There must be at least one row."""
        if len(self) >= _MANY_ROWS:
            return [*plain_columns(self.text, self._separator, self.width)]
        cells = self._separator.join(self._lines).split(self._separator)
        return [cells[i :: self.width] for i in range(self.width)]


class Block(NamedTuple):
    """Some rows, none of them empty, and their line numbers."""

    lines: list[int]
    rows: Sequence[list[str]]
    done: float = 1
    """The share of the file that has been read."""

    def widths(self) -> set[int]:
        """Returns the numbers of cells that the rows have."""
        return {self.rows.width} if isinstance(self.rows, EvenRows) else set(map(len, self.rows))

    def columns(self) -> list[Sequence[str]]:
        """Returns the cells by column. The rows must all be of one width."""
        if isinstance(self.rows, EvenRows) and self.rows:
            return self.rows.columns()
        return list(zip(*self.rows, strict=True))

    def rows_with(self, cells: set[str]) -> list[int]:
        """Returns the positions of the rows that hold any of these cells."""
        if isinstance(self.rows, EvenRows) and not any(cell in self.rows.text for cell in cells):
            return []
        return [i for i, row in enumerate(self.rows) if not cells.isdisjoint(row)]

    def part(self, start: int, end: int | None = None) -> "Block":
        """Returns the rows from position `start` up to, but not including, `end`."""
        if (start, end) == (0, None):
            return self
        return Block(self.lines[start:end], self.rows[start:end], self.done)

    def taking(self, positions: list[int]) -> "Block":
        """Returns the rows at these positions."""
        rows = self.rows.taking(positions) if isinstance(self.rows, EvenRows) else [self.rows[i] for i in positions]
        return Block([self.lines[i] for i in positions], rows, self.done)

    def without(self, positions: set[int]) -> "Block":
        """Returns the rows that are not at these positions."""
        return self.taking([i for i in range(len(self.rows)) if i not in positions]) if positions else self


class Grid(NamedTuple):
    """One sheet of a workbook, or a text file split at one separator."""

    blocks: Callable[[], Iterator[Block]]
    """Yields the rows in blocks, from the start each time that it is called."""
    separator: str = ","
    sheet: str = ""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it, for the user."""


def padded_row(row: list[str], width: int) -> list[str]:
    """Returns the row cut to this width, or filled up to it with empty cells."""
    return row[:width] + [""] * (width - len(row))


def filled_width(row: list[str]) -> int:
    """Returns the number of cells, without the empty ones at the end."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)
