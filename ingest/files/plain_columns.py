"""The columns of many lines without quotes, as places in one array of bytes.

Making a string of every cell takes longer than all else in reading a file. Most columns never need one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.readings import Floats

_WIDEST_CELL = 40
"""In bytes. A column with a wider cell is cut up cell by cell."""
_MOST_DIGITS = 15
"""So many fit a float exactly, and then one division rounds as `float` does."""
_POWERS_OF_TEN = np.array([10**power for power in range(_MOST_DIGITS + 1)], float)
_LINE_FEED = ord("\n")


class PlainColumn(Sequence[str]):
    """The cells of one column. None holds a line break or a NUL."""

    def __init__(self, content: bytes, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> None:
        """`content` is UTF-8, and goes on for `_WIDEST_CELL` bytes after the last cell."""
        self._content, self._starts, self._lengths = content, starts, ends - starts

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __getitem__(self, index: Any) -> Any:
        if index == 0:  # a look at the first cell should not make all the others
            return self.text.partition("\n")[0]
        return self._cells[index]

    @cached_property
    def text(self) -> str:
        """The cells, a line each."""
        if self._padded is None:
            places = zip(self._starts.tolist(), (self._starts + self._lengths).tolist(), strict=True)
            lines = b"\n".join([self._content[start:end] for start, end in places])
        else:
            lines = self._padded.T.tobytes()[:-1].translate(None, b"\0")
        return lines.decode(errors="surrogatepass")

    def numbers(self) -> Floats | None:
        """Returns the cells' values, NaN for an empty one, or None if any is more than a minus, digits and a point."""
        if self._padded is None or len(self._padded) == 1:
            return None
        characters = self._padded[:-1]
        digits = characters - np.uint8(ord("0"))
        is_digit, is_point, is_negative = digits < 10, characters == ord("."), characters[0] == ord("-")
        digit_count, point_count = is_digit.sum(axis=0, dtype=np.uint8), is_point.sum(axis=0, dtype=np.uint8)
        is_empty = self._lengths == 0
        is_plain = (digit_count + point_count + is_negative == self._lengths) & (point_count <= 1)
        if not (is_plain & (digit_count <= _MOST_DIGITS) & ((digit_count > 0) | is_empty)).all():
            return None
        whole, decimals, past_point = np.zeros(len(self)), np.zeros(len(self), np.uint8), np.zeros(len(self), bool)
        for digit, counts, point in zip(digits * is_digit, is_digit, is_point, strict=True):
            whole *= counts * np.uint8(9) + np.uint8(1)
            whole += digit
            decimals += counts & past_point
            past_point |= point
        values = whole / _POWERS_OF_TEN.take(decimals)
        values[is_empty] = np.nan
        return np.negative(values, out=values, where=is_negative)

    @cached_property
    def _cells(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _padded(self) -> NDArray[np.uint8] | None:
        """[width + 1, cells]: each cell's bytes, filled up with NULs, and a line feed. None if a cell is too wide."""
        width = int(self._lengths.max()) + 1
        if width > _WIDEST_CELL:
            return None
        from_each_byte = np.ndarray(len(self._content) - width + 1, f"V{width}", self._content, strides=(1,))
        padded = from_each_byte[self._starts].view(np.uint8).reshape(-1, width).T.copy()
        padded *= np.arange(width, dtype=np.uint8)[:, None] < self._lengths.astype(np.uint8)
        padded[-1] = _LINE_FEED
        return padded


def plain_columns(text: str, separator: str, width: int) -> list[PlainColumn]:
    """Returns the columns of a text whose lines all have `width` cells.

    >>> times, values = plain_columns("9:00,-1.5\\n10:00,", ",", 2)
    >>> list(times), values.numbers().tolist()
    (['9:00', '10:00'], [-1.5, nan])
    """
    content = text.encode(errors="surrogatepass") + b"\n" + bytes(_WIDEST_CELL)
    codes = np.frombuffer(content, np.uint8)
    cell_ends = np.flatnonzero((codes == ord(separator)) | (codes == _LINE_FEED))
    ends = list(cell_ends.reshape(-1, width).T.copy())  # by column
    starts = [np.concatenate(([0], ends[-1][:-1] + 1)), *(before + 1 for before in ends[:-1])]
    return [PlainColumn(content, *places) for places in zip(starts, ends, strict=True)]


def as_lines(cells: Sequence[str]) -> str:
    """Returns the cells, a line each."""
    return cells.text if isinstance(cells, PlainColumn) else "\n".join(cells)
