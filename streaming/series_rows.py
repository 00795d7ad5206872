"""The stored readings and hours of a series, and the readings among them that cleaning accepted."""

from typing import NamedTuple

import numpy as np

from ingest.quantities import QUANTITIES, Quantity
from ingest.readings import DAY, Floats, Mask, Series, Times
from streaming.pages import Change, PagedRows, PageKey, Pages
from streaming.progress import load_progress
from streaming.records import HOURLY, MAX_GAP, READING, Flag, Rows, between, joined
from streaming.rulings import FOREVER
from streaming.stages.interpolate import interpolate
from streaming.stages.rain_counter import rain_fallen
from streaming.stages.resample import resample
from streaming.tail import SensorTail, close_tail, load_tail, readings_key

LOOK_BACK = 2 * DAY + MAX_GAP
"""The longest look back of any stage or rule: 48 hours, to a reading that may lie a gap earlier."""
SURROUNDINGS = LOOK_BACK + DAY
"""How many seconds of history must be kept before the oldest reading that may still be revised."""
_COUNTS = [flag.value for flag in (Flag.GOOD, Flag.STUCK, Flag.MAINTENANCE, Flag.CONTRADICTED, Flag.MARKED)]
"""The flags with which a counter's reading is still its true count."""


class Accepted(NamedTuple):
    """The good readings of a series. For a rain counter, the values are the rain that fell and not the count."""

    times: Times
    values: Floats


class _ReadingRows(PagedRows):
    """The readings in a series' day pages, followed by those in its station's tail."""

    def __init__(self, pages: Pages, series: Series) -> None:
        super().__init__(pages, readings_key(series), READING)
        self._series = series

    def days(self, start: int, end: int) -> Rows:
        own = self._own_tail()  # first, so that nothing is missed if another process empties it meanwhile
        paged = super().days(start, end)
        if own is None:
            return paged
        return joined(paged, between(own.following(paged), start // DAY * DAY, (end - 1) // DAY * DAY + DAY))

    def _last_before_day(self, day: int) -> Rows:
        own = self._own_tail()
        paged = super()._last_before_day(day)
        return joined(paged, between(own.following(paged), -FOREVER, day * DAY))[-1:] if own else paged

    def save(self, old: Rows, new: Rows) -> Change:
        close_tail(self._pages, *self._series.place)
        return super().save(old, new)

    def _own_tail(self) -> SensorTail | None:
        return load_tail(self._pages, *self._series.place).get(self._series.sensor)


def reading_rows(pages: Pages, series: Series) -> PagedRows:
    """Returns the stored readings of a series, with their flags."""
    return _ReadingRows(pages, series)


def hour_rows(pages: Pages, series: Series) -> PagedRows:
    """Returns the stored hours of a series, measured and interpolated."""
    return PagedRows(pages, PageKey(series.site, series.station, "hours", series.sensor), HOURLY)


def set_aside_rows(pages: Pages, series: Series) -> PagedRows:
    """Returns the hours that a series' contradicted readings would have made. Only comparison reads them again."""
    return PagedRows(pages, PageKey(series.site, series.station, "set-aside", series.sensor), HOURLY)


def accepted_between(pages: Pages, series: Series, quantity: str, start: int, end: int) -> Accepted:
    """Returns the stored good readings of a period, and of `LOOK_BACK` before it."""
    rows = reading_rows(pages, series).read(start - LOOK_BACK, end)
    state = load_progress(pages, *series.place).get(series.sensor) if quantity == "rain_total" else None
    accepted, _ = accepted_of(QUANTITIES[quantity], rows, state.gains if state else [])
    return accepted


def accepted_of(
    quantity: Quantity, rows: Rows, gains: list[tuple[int, float]], flag: Flag = Flag.GOOD
) -> tuple[Accepted, Mask]:
    """Returns the good readings among the rows, or those with another `flag`, and a mask of their rows.

    `gains` are a rain counter's, as in `Progress.gains`.
    """
    times, values, flags = rows["time"], rows["value"], rows["flag"]
    good = flags == flag.value
    if quantity.hourly == "counter":
        values = _rain(rows, gains)
        good &= ~np.isnan(values)
    if np.count_nonzero(good) == len(good):
        return Accepted(times.copy(), values.copy()), good
    return Accepted(times[good], values[good]), good


def closed_hours(quantity: Quantity, counted_at: Times, values: Floats, closed: int, *, fill_gaps: bool = True) -> Rows:
    """Returns the hours before `closed`, made of the values that count toward these times."""
    count = counted_at.searchsorted(closed)
    hours = resample(quantity, counted_at[:count], values[:count])
    return interpolate(quantity, hours, counted_at[:count]) if fill_gaps else hours


def _rain(rows: Rows, gains: list[tuple[int, float]]) -> Floats:
    """Returns the rain that fell before each reading of a counter, scaled by its gain. NaN where it is unknown."""
    is_count = np.isin(rows["flag"], _COUNTS)
    counts = rows.compress(is_count)
    fallen = rain_fallen(counts["time"], counts["value"])
    before = counts["flag"][:-1]
    fallen[1:][(before == Flag.MAINTENANCE.value) | (before == Flag.MARKED.value)] = (
        np.nan
    )  # the gauge may have been tipped by hand
    scaled = fallen
    for start, gain in gains:
        scaled = np.where(counts["time"] >= start, np.round(fallen * gain, 6), scaled)
    rain = np.full(len(rows), np.nan)
    rain[is_count] = scaled
    return rain
