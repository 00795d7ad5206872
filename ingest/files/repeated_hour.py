"""Tells the two passes through an hour apart, when the clocks go back."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ingest.files.grid import Block
from ingest.readings import DAY, Mask, Times


class _Held(NamedTuple):
    line: int
    cells: list[str]
    earlier: int
    later: int


class RepeatedHour:
    """Holds a table's rows in that hour until its end, when it is known whether it runs forward or backward."""

    def __init__(self) -> None:
        self._rows: dict[tuple[object, ...], list[_Held]] = defaultdict(list)
        self._nights: list[int] = []
        self._trend = 0
        self._first = np.iinfo(np.int64).max

    def add(self, block: Block, keys: list[int], times: Times, later: Times, twice: Mask, once: Mask) -> None:
        """`keys` are the columns that tell one sensor's rows from another's."""
        if once.any():
            self._trend += int(np.sign(np.diff(times[once])).sum())
            self._first = min(self._first, int(times[once].min()))
        for at in np.flatnonzero(twice).tolist():
            row = block.rows[at]
            key = (self._night(int(times[at])), *(row[i].strip() for i in keys))
            self._rows[key].append(_Held(block.lines[at], row, int(times[at]), int(later[at])))

    def _night(self, time: int) -> int:
        """The same for all times in one repeated hour."""
        for night in self._nights:
            if abs(time - night) < DAY:
                return night
        self._nights.append(time)
        return time

    def resolved(self) -> tuple[Block, Times, int | None]:
        """The rows, their times, and a line whose time had to be guessed."""
        lines, cells, times, guessed = [], [], [], None
        for rows in self._rows.values():
            rows = rows[::-1] if self._trend < 0 else rows
            passes = _second_pass([row.earlier for row in rows])
            if not any(passes):
                guessed = guessed or rows[0].line
                starts_the_file = rows[0].earlier < self._first < rows[0].earlier + DAY
                passes = [starts_the_file] * len(rows)  # a file that starts within the hour holds its end
            for row, second in zip(rows, passes, strict=True):
                lines.append(row.line)
                cells.append(row.cells)
                times.append(row.later if second else row.earlier)
        return Block(lines, cells), np.array(times, np.int64), guessed


def _second_pass(times: list[int]) -> list[bool]:
    """Which of one sensor's rows in the repeated hour, oldest first, come after the clocks went back.

    >>> _second_pass([0, 1800, 0, 1800]), _second_pass([0, 0])
    ([False, False, True, True], [False, True])
    """
    turn = next((i for i in range(1, len(times)) if times[i] < times[i - 1]), None)
    if turn is not None:
        return [i >= turn for i in range(len(times))]
    return [i > 0 and time == times[i - 1] for i, time in enumerate(times)]
