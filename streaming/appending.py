"""Appends ordinary readings to a station's tail, and makes the hours that they close."""

import struct
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ingest.quantities import QUANTITIES
from ingest.readings import HOUR, Readings, Series
from streaming.ordinary import MOST_IN_TAIL
from streaming.pages import Change, Pages
from streaming.progress import Progress
from streaming.records import MAX_GAP, READING, Flag, Rows, joined
from streaming.revision import NO_HOURS, RevisedPeriod
from streaming.series_rows import LOOK_BACK, accepted_of, closed_hours, hour_rows
from streaming.stages.resample import one_hour
from streaming.tail import SensorTail, Tail, move_to_day_pages, paged_readings, save_tail

_ROW = struct.Struct("<qdBB")
"""One row in the layout of `READING`."""
_GOOD = Flag.GOOD.value
_NO_ROWS = np.empty(0, READING)


def append(
    pages: Pages,
    place: tuple[str, str],
    tail: Tail,
    arrived: Mapping[str, Readings],
    progress: Mapping[str, Progress],
    closed_before: Mapping[str, int],
) -> list[RevisedPeriod]:
    """Stores the readings as good, and returns what changed. `progress` has already been advanced by them.

    `closed_before` has each sensor's `closed` time from before that.
    """
    revisions = []
    for sensor, state in progress.items():
        if (readings := arrived.get(sensor)) is None:
            continue
        series, own, hours = Series(*place, sensor), tail[sensor], NO_HOURS
        written = _add_to_tail(own, readings)
        state.flagged[_GOOD] += len(written)
        if state.closed != closed_before[sensor]:
            hours = _close_hours(pages, series, own, state, closed_before[sensor])
        if len(own.packed_rows) >= MOST_IN_TAIL * READING.itemsize:
            move_to_day_pages(pages, series, own)
        start = readings.times.item(0)
        revisions.append(RevisedPeriod(series, state.quantity, start, own.time + 1, Change(written, _NO_ROWS), hours))
    save_tail(pages, *place, tail)
    return revisions


def _add_to_tail(own: SensorTail, readings: Readings) -> Rows:
    """Adds the readings to a sensor's part of the tail, and returns them as rows."""
    stamps = readings.stamped_at_end
    at_ends = [stamps] * len(readings.times) if isinstance(stamps, bool) else readings.each_at_end.tolist()
    packed = b""
    for time, value, at_end in zip(readings.times.tolist(), readings.values.tolist(), at_ends, strict=True):
        packed += _ROW.pack(time, value, _GOOD, at_end)
        if value != own.value:
            own.unchanged_since = time
        own.time, own.value = time, value
    own.packed_rows += packed
    return np.frombuffer(packed, READING)


def _close_hours(pages: Pages, series: Series, own: SensorTail, state: Progress, start: int) -> Change:
    """Stores the hours from `start` that have now closed, and those that fill a gap before them."""
    quantity, stored = QUANTITIES[state.quantity], hour_rows(pages, series)
    if quantity.hourly != "counter" and state.closed == start + HOUR:
        values = _values_of_hour(own, start)
        if values and (change := stored.append(one_hour(quantity, start, values))):
            return change
    since = start - (LOOK_BACK if quantity.hourly == "counter" else MAX_GAP + HOUR)
    paged = paged_readings(pages, series).read(since, own.time + 1)
    rows = joined(paged, own.following(paged))
    accepted, good = accepted_of(quantity, rows, state.gains)
    counted_at = accepted.times - rows["at_end"][good]
    hours = closed_hours(quantity, counted_at, accepted.values, state.closed)
    if earlier_count := int(counted_at.searchsorted(start)):
        start = counted_at.item(earlier_count - 1) // HOUR * HOUR + HOUR
    return stored.replace(start, state.closed, hours[hours["time"].searchsorted(start) :])


def _values_of_hour(own: SensorTail, start: int) -> list[float]:
    """Returns the values of the hour from `start`, if the tail also reaches into the hour before. Otherwise none.

    Then the tail has all of that hour, and there is no gap to fill before it.
    """
    by_hour = defaultdict(list)
    for time, value, _, at_end in _ROW.iter_unpack(own.packed_rows):
        by_hour[(time - at_end - start) // HOUR].append(value)
    return by_hour[0] if -1 in by_hour else []
