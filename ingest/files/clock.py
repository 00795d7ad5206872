"""Turns a file's time stamps into instants, and notices a clock that was wrong."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ingest.errors import Unreadable, quoted
from ingest.files.dates import SERIAL_1970, Order, possible_days, split_stamp
from ingest.files.time_columns import Numbers, as_number, kind_of
from ingest.readings import DAY, HOUR, Mask, Times
from ingest.times import check_clock, instants, iso, possible_times

_NO_TIME = np.iinfo(np.int64).min
_RESETS = (0, 10957)
"""The days to which clocks fall back: the first of 1970 and of 2000."""
_YEAR = 366
_PLAIN_ISO = r"(?:1[7-9]|2\d)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d"
_ISO_ENDING = re.compile(r"(\.0+)?(Z|[+-]\d\d:?\d\d)?")


class Stamped(NamedTuple):
    times: Times
    later: Times
    """The same, except in the hour that comes twice when the clocks go back."""
    good: Mask
    faults: dict[int, str]


class FileClock:
    """
    >>> from datetime import UTC
    >>> FileClock(UTC, "", lambda: "dmy", now=2e9).read(["01.05.2024 2:00"]).times.tolist()
    [1714528800]
    """

    def __init__(self, zone: tzinfo, numbers: Numbers, order: Callable[[], Order], now: float) -> None:
        """`order` is asked only about dates that can be read in several ways."""
        self._zone, self._numbers, self._order, self._now = zone, numbers, order, now
        self._days = np.empty(0, np.int64)

    def read(self, texts: Sequence[str]) -> Stamped:
        faults: dict[int, str] = {}
        if not texts:
            return Stamped(self._days[:0], self._days[:0], np.empty(0, bool), faults)
        times, local = self._plain_iso(texts) or self._any_spelling(texts, faults)
        later = times.copy()
        self._to_utc(times, later, local, faults)
        for at in np.flatnonzero((times > self._now + HOUR) & (times != _NO_TIME)).tolist():
            try:
                check_clock(int(times[at]), self._now)
            except Unreadable as fault:
                faults[at] = str(fault)
        good = np.ones(len(times), bool)
        good[list(faults)] = False
        for at in self._after_a_reset(times, good):
            good[at] = False
            faults[at] = f"clock fault: dated {iso(times[at])}, as if the clock had been reset"
        return Stamped(times, later, good, faults)

    def _plain_iso(self, texts: Sequence[str]) -> tuple[Times, Mask] | None:
        """The usual spelling, all at once."""
        ending = texts[0][19:]
        whole = "\n".join(texts) + "\n"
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

    def _any_spelling(self, texts: Sequence[str], faults: dict[int, str]) -> tuple[Times, Mask]:
        found: dict[str, tuple[int, bool]] = {}
        reasons = {}
        for text in dict.fromkeys(texts):
            try:
                found[text] = self._time(text)
            except Unreadable as fault:
                found[text] = _NO_TIME, False
                reasons[text] = f"the time {quoted(text.strip())} cannot be read: {fault}"
        if reasons:
            faults |= {at: reasons[text] for at, text in enumerate(texts) if text in reasons}
        times, local = zip(*map(found.__getitem__, texts), strict=True)
        return np.array(times, np.int64), np.array(local)

    def _time(self, text: str) -> tuple[int, bool]:
        """Seconds since 1970, and whether they are by the local clock."""
        if ":" not in text and kind_of(text) == "number":
            number = as_number(text)
            if self._numbers == "epoch" or 1e8 < number < 1e20:
                return possible_times(number, self._zone)[0], False
            if 10_000 < number < 80_000:
                return math.floor((number - SERIAL_1970) * DAY + 0.5), True
        date, seconds, offset = split_stamp(text)
        days = possible_days(date)
        if not days:
            raise Unreadable("it is no date")
        day = days[""] if "" in days else days.get(self._order())
        if day is None:
            raise Unreadable("it is no date in this file's order")
        return day * DAY + (seconds or 0) - (offset or 0), offset is None

    def _to_utc(self, times: Times, later: Times, local: Mask, faults: dict[int, str]) -> None:
        """In place. Only on a day when the clocks change is each row worked out by itself."""
        rows = np.flatnonzero(local)
        days, of_row = np.unique(times[rows] // DAY, return_inverse=True)
        offsets = [
            (self._offset(day * DAY - 3 * HOUR), self._offset(day * DAY + DAY + 3 * HOUR)) for day in days.tolist()
        ]
        early, late = np.array(offsets, np.int64).reshape(-1, 2)[of_row].T
        written = times[rows]
        times[rows] = later[rows] = written - early
        for at, seconds in zip(rows[early != late].tolist(), written[early != late].tolist(), strict=True):
            try:
                found = instants(_moment(seconds), self._zone)
                times[at], later[at] = found[0], found[-1]
            except Unreadable as fault:
                times[at], faults[at] = _NO_TIME, str(fault)

    def _offset(self, seconds: int) -> int:
        return int((self._zone.utcoffset(_moment(seconds)) or timedelta()).total_seconds())

    def _after_a_reset(self, times: Times, good: Mask) -> list[int]:
        """Rows that start at a reset date and end within a year, with over a year to the rest of the file."""
        self._days = days = np.union1d(self._days, times[good] // DAY)
        runs = np.split(days, np.flatnonzero(np.diff(days) > _YEAR) + 1)
        wrong = np.zeros(len(times), bool)
        for run in runs[:-1]:
            if any(abs(run[0] - reset) <= 1 for reset in _RESETS) and run[-1] - run[0] <= _YEAR:
                wrong |= good & (times >= run[0] * DAY) & (times < (run[-1] + 1) * DAY)
        return np.flatnonzero(wrong).tolist()


def _moment(seconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)  # noqa: DTZ001
