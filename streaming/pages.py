"""The state of cleaning and rules, kept as pages. A page holds the rows of one key for one UTC day.

Cleaning and rules hold nothing between calls. They read the few pages around a batch and write back those that
changed, so their memory does not grow with history, and a runtime saves their state by saving the pages.
"""

import zlib
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ingest.errors import Unreadable, quoted
from ingest.readings import DAY, Times
from streaming.page_format import decode_pages, encode_pages, extended_page
from streaming.records import Rows, between, in_order, joined

_END_OF_DAYS = 2**40


class PageKey(NamedTuple):
    """Names one sequence of pages, such as a sensor's readings or a rule's alert log."""

    site: str
    station: str
    kind: str
    """What the pages hold, such as `readings`, `hours` or `progress`."""
    sensor: str = ""
    rule: str = ""


class Pages(Protocol):
    """The page store that a runtime provides. Days count from 1970."""

    def read(self, key: PageKey, first: int, last: int) -> list[bytes]:
        """Returns the pages from day `first` to day `last` inclusive, in order."""

    def before(self, key: PageKey, day: int) -> bytes | None:
        """Returns the last page before `day`, however long before, or None if there is none."""

    def write(self, key: PageKey, pages: Iterable[tuple[int, bytes | None]]) -> None:
        """Replaces the page of each day. None removes it."""


class MemoryPages:
    """A page store in a dictionary."""

    def __init__(self) -> None:
        self.by_key: dict[PageKey, dict[int, bytes]] = {}

    def read(self, key: PageKey, first: int, last: int) -> list[bytes]:
        by_day = self.by_key.get(key, {})
        if first == last:
            return [by_day[first]] if first in by_day else []
        return [by_day[day] for day in sorted(by_day) if first <= day <= last]

    def before(self, key: PageKey, day: int) -> bytes | None:
        by_day = self.by_key.get(key, {})
        earlier = [other for other in by_day if other < day]
        return by_day[max(earlier)] if earlier else None

    def write(self, key: PageKey, pages: Iterable[tuple[int, bytes | None]]) -> None:
        by_day = self.by_key.setdefault(key, {})
        for day, page in pages:
            if page is None:
                by_day.pop(day, None)
            else:
                by_day[day] = page


class Change(NamedTuple):
    """The rows that a revision wrote, whether new or altered, and those that it removed. False if there are none."""

    written: Rows
    removed: Rows

    def __bool__(self) -> bool:
        return bool(len(self.written) or len(self.removed))


class PagedRows:
    """The rows in the pages of one key. They have one layout, and are in time order.

    >>> rows = PagedRows(MemoryPages(), PageKey("ruin", "wall", "example"), np.dtype([("time", "<i8")]))
    >>> rows.replace(0, 3 * DAY, np.array([(5,), (2 * DAY,)], rows.dtype)).written["time"].tolist()
    [5, 172800]
    >>> rows.replace(DAY, 3 * DAY, rows.empty).removed["time"].tolist(), rows.read(0, 3 * DAY)["time"].tolist()
    ([172800], [5])
    """

    def __init__(self, pages: Pages, key: PageKey, dtype: np.dtype) -> None:
        self._pages = pages
        self._key = key
        self.dtype = dtype

    @property
    def empty(self) -> Rows:
        return np.empty(0, self.dtype)

    def days(self, start: int, end: int) -> Rows:
        """Returns all rows of the days that the period touches."""
        return self._rows_of(self._pages.read(self._key, start // DAY, (end - 1) // DAY))

    def read(self, start: int, end: int) -> Rows:
        """Returns the rows from `start` up to, but not including, `end`."""
        return between(self.days(start, end), start, end)

    def checksum(self, start: int, end: int) -> int:
        """Returns a number that changes with the rows of the days that the period touches. It decodes no page."""
        return zlib.crc32(b"".join(self._pages.read(self._key, start // DAY, (end - 1) // DAY)))

    def last(self) -> Rows:
        """Returns the newest row, as an array of one row or none."""
        return self._last_before_day(_END_OF_DAYS)

    def last_before(self, time: int) -> Rows:
        """Returns the newest row before `time`, as an array of one row or none."""
        rows = self.read(time // DAY * DAY, time)
        return rows[-1:] if len(rows) else self._last_before_day(time // DAY)

    def _last_before_day(self, day: int) -> Rows:
        page = self._pages.before(self._key, day)
        return self._rows_of([page])[-1:] if page else self.empty

    def _rows_of(self, pages: list[bytes]) -> Rows:
        try:
            return decode_pages(pages, self.dtype)
        except Unreadable as fault:
            raise self._explained(fault) from None

    def _explained(self, fault: Unreadable) -> Unreadable:
        key = self._key
        where = quoted(f"{key.site}/{key.station}/{key.sensor}")
        return Unreadable(f"a stored page of {key.kind} of {where} is {fault}. Restore a backup")

    def append(self, row: Rows) -> Change | None:
        """Adds one row at the end of its day. If it would not be the last there, it does nothing and returns None."""
        day = row["time"].item(0) // DAY
        try:
            page = extended_page(b"".join(self._pages.read(self._key, day, day)), row)
        except Unreadable as fault:
            raise self._explained(fault) from None
        if page is None:
            return None
        self._pages.write(self._key, [(day, page)])
        return Change(written=row, removed=row[:0])

    def replace(self, start: int, end: int, rows: Rows) -> Change:
        """Makes `rows` the whole content of the period, and returns what changed."""
        old = self.days(start, end)
        first, last = old["time"].searchsorted((start, end)).tolist()
        return self.save(old, joined(old[:first], rows, old[last:]))

    def apply(self, change: Change) -> None:
        """Applies a change that was worked out elsewhere. Applying it twice is harmless."""
        is_one_row = len(change.written) == 1 and not len(change.removed)
        if change and not (is_one_row and self.append(change.written)):
            times = np.concatenate((change.written["time"], change.removed["time"]))
            old = self.days(int(times.min()), int(times.max()) + 1)
            untouched = old.compress(~np.isin(old["time"], times))
            self.save(old, in_order(untouched, change.written))

    def save(self, old: Rows, new: Rows) -> Change:
        """Writes the pages that differ between `old` and `new`, and returns what changed.

        `old` is what `days` returned, and `new` is what those days should now hold.
        """
        change = _difference(old, new)
        if change:
            days = sorted({*_days_of(change.written), *_days_of(change.removed)})
            self._pages.write(self._key, zip(days, encode_pages(new, days), strict=True))
        return change


def _nearest_positions(times: Times, others: Times) -> NDArray[np.intp]:
    """Returns the position of each time in `others`. A time that is not there gets the position of a neighbour."""
    return np.minimum(others.searchsorted(times), len(others) - 1)


def _difference(old: Rows, new: Rows) -> Change:
    """Returns the change that turns `old` into `new`. Rows are compared byte for byte."""
    only_appends = new[: len(old)].tobytes() == old.tobytes()
    if only_appends:
        return Change(written=new[len(old) :], removed=old[:0])
    if not len(new):
        return Change(written=new, removed=old)
    in_old = _nearest_positions(new["time"], old["time"])
    in_new = _nearest_positions(old["time"], new["time"])
    as_bytes = f"V{old.dtype.itemsize}"
    is_written = new.view(as_bytes) != old.view(as_bytes)[in_old]
    is_removed = new["time"][in_new] != old["time"]
    return Change(written=new.compress(is_written), removed=old.compress(is_removed))


def _days_of(rows: Rows) -> list[int]:
    """Returns the days on which there are rows, in order. A day may be listed twice."""
    if not len(rows):
        return []
    times = rows["time"]
    first, last = times.item(0) // DAY, times.item(-1) // DAY
    if last - first < 2:
        return [first, last]
    days = times // DAY
    return [first, *days[1:][days[1:] != days[:-1]].tolist()]
