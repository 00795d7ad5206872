"""Turns a file's time stamps into instants, and notices a clock that was wrong."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ingest.errors import Unreadable, quoted
from ingest.files.cell_kinds import as_number, kind_of
from ingest.files.dates import SERIAL_1970, Order, possible_days, split_stamp
from ingest.files.plain_columns import as_lines
from ingest.files.time_columns import Numbers
from ingest.readings import DAY, HOUR, Mask, Times
from ingest.times import check_clock, instants, iso, possible_times

_NO_TIME = np.iinfo(np.int64).min
_RESET_DAYS = (0, 10957)
"""The days to which clocks fall back: the first of 1970 and of 2000."""
_DAYS_PER_YEAR = 366
_PLAIN_ISO = r"(?:1[7-9]|2\d)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d"
_ISO_ENDING = re.compile(r"(\.0+)?(Z|[+-]\d\d:?\d\d)?")


class ParsedTimes(NamedTuple):
    """The result of reading a column of time stamps. Each array has an entry for each row."""

    times: Times
    later: Times
    """The same as `times`, except that it has the second pass of the hour that repeats when the clocks go back."""
    good: Mask
    """Whether the row's time can be used."""
    faults: dict[int, str]
    """The reason for each row whose time cannot be used, by position."""


class FileClock:
    """Reads the time stamps of one table, a block of rows at a time.

    >>> from datetime import UTC
    >>> FileClock(UTC, "", lambda: "dmy", now=2e9).read(["01.05.2024 2:00"]).times.tolist()
    [1714528800]
    """

    def __init__(self, zone: tzinfo, numbers: Numbers, order: Callable[[], Order], now: float) -> None:
        """`zone` is the timezone of stamps that have no offset, and `numbers` says what a bare number means.

        `order` is called only for dates that can be read in several ways. A time over an hour after `now` is a fault.
        """
        self.zone = zone
        self._numbers = numbers
        self._order = order
        self._now = now
        self._days_seen = np.empty(0, np.int64)

    def read(self, texts: Sequence[str], zones: Sequence[tzinfo] = ()) -> ParsedTimes:
        """Returns the times of some rows. `zones` is each row's own timezone, if the table has a column for that."""
        faults: dict[int, str] = {}
        if not texts:
            return ParsedTimes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, bool), faults)
        times, local = self._parse_plain_iso(texts) or self._parse_any_spelling(texts, faults)
        later = times.copy()
        for zone in set(zones) or [self.zone]:
            in_zone = np.array([each == zone for each in zones]) if zones else local
            _to_utc(times, later, local & in_zone, zone, faults)
        for row in np.flatnonzero((times > self._now + HOUR) & (times != _NO_TIME)).tolist():
            try:
                check_clock(int(times[row]), self._now)
            except Unreadable as fault:
                faults[row] = str(fault)
        good = np.ones(len(times), bool)
        good[list(faults)] = False
        for row in self._after_a_reset(times, good):
            good[row] = False
            faults[row] = f"clock fault: dated {iso(times[row])}, as if the clock had been reset"
        return ParsedTimes(times, later, good, faults)

    def _parse_plain_iso(self, texts: Sequence[str]) -> tuple[Times, Mask] | None:
        """Returns the times and a mask of those that are local, if all the texts are ISO 8601 with one ending.

        This is the fast path for the usual spelling. It returns None for any other.
        """
        ending = texts[0][19:]
        whole = as_lines(texts) + "\n"
        if len(whole) != len(texts) * (20 + len(ending)) or not _ISO_ENDING.fullmatch(ending):
            return None
        if not re.fullmatch(rf"(?:{_PLAIN_ISO}{re.escape(ending)}\n)*+", whole, re.ASCII):
            return None
        try:
            offset = split_stamp(texts[0]).offset
            written = np.ndarray(len(texts), "S19", whole.encode(), strides=(20 + len(ending),))
            times = written.astype("datetime64[s]").astype(np.int64)
        except ValueError:
            return None
        return times - (offset or 0), np.full(len(texts), offset is None)

    def _parse_any_spelling(self, texts: Sequence[str], faults: dict[int, str]) -> tuple[Times, Mask]:
        """Returns the times and a mask of those that are local. Adds a reason to `faults` for each bad text."""
        parsed: dict[str, tuple[int, bool]] = {}
        reasons = {}
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = self._parse(text)
            except Unreadable as fault:
                parsed[text] = _NO_TIME, False
                reasons[text] = f"the time {quoted(text.strip())} cannot be read: {fault}"
        if reasons:
            faults |= {row: reasons[text] for row, text in enumerate(texts) if text in reasons}
        times, local = zip(*map(parsed.__getitem__, texts), strict=True)
        return np.array(times, np.int64), np.array(local)

    def _parse(self, text: str) -> tuple[int, bool]:
        """Returns a stamp as seconds since 1970, and whether they count by the local clock and not by UTC."""
        if ":" not in text and kind_of(text) == "number":
            number = as_number(text)
            if self._numbers == "epoch" or 1e8 < number < 1e20:
                return possible_times(number, self.zone)[0], False
            if 10_000 < number < 80_000:  # a spreadsheet's serial date
                return math.floor((number - SERIAL_1970) * DAY + 0.5), True
        date, seconds, offset = split_stamp(text)
        days = possible_days(date)
        if not days:
            raise Unreadable("it is no date")
        day = days[""] if "" in days else days.get(self._order())
        if day is None:
            raise Unreadable("it is no date in this file's order")
        return day * DAY + (seconds or 0) - (offset or 0), offset is None

    def _after_a_reset(self, times: Times, good: Mask) -> list[int]:
        """Returns the positions of the rows that a reset clock dated.

        They start at a reset date and end within a year, with over a year to the rest of the file.
        """
        self._days_seen = days = np.union1d(self._days_seen, times[good] // DAY)
        runs = np.split(days, np.flatnonzero(np.diff(days) > _DAYS_PER_YEAR) + 1)
        wrong = np.zeros(len(times), bool)
        for run in runs[:-1]:
            if any(abs(run[0] - reset) <= 1 for reset in _RESET_DAYS) and run[-1] - run[0] <= _DAYS_PER_YEAR:
                wrong |= good & (times >= run[0] * DAY) & (times < (run[-1] + 1) * DAY)
        return np.flatnonzero(wrong).tolist()


def _to_utc(times: Times, later: Times, local: Mask, zone: tzinfo, faults: dict[int, str]) -> None:
    """Converts the local ones among `times` and `later` to UTC in place, and adds skipped times to `faults`.

    Only on a day when the clocks change is each row worked out by itself.
    """
    rows = np.flatnonzero(local)
    days, day_of_row = np.unique(times[rows] // DAY, return_inverse=True)
    offsets = [
        (_offset(zone, day * DAY - 3 * HOUR), _offset(zone, day * DAY + DAY + 3 * HOUR)) for day in days.tolist()
    ]
    offset_before, offset_after = np.array(offsets, np.int64).reshape(-1, 2)[day_of_row].T
    written = times[rows]
    times[rows] = later[rows] = written - offset_before
    clocks_change = offset_before != offset_after
    for row, seconds in zip(rows[clocks_change].tolist(), written[clocks_change].tolist(), strict=True):
        try:
            passes = instants(_naive_datetime(seconds), zone)
            times[row], later[row] = passes[0], passes[-1]
        except Unreadable as fault:
            times[row] = _NO_TIME
            faults[row] = str(fault)


def _offset(zone: tzinfo, seconds: int) -> int:
    """Returns how many seconds a timezone is ahead of UTC at a local time."""
    return int((zone.utcoffset(_naive_datetime(seconds)) or timedelta()).total_seconds())


def _naive_datetime(seconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)  # noqa: DTZ001
