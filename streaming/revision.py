"""Takes one period of one series through the cleaning stages.

A small batch's cost is the number of numpy calls and not their size. Steps that would find nothing are therefore
skipped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ingest.quantities import QUANTITIES
from ingest.readings import DAY, HOUR, Floats, Mask, Readings, Series, Times
from streaming.pages import Change, PagedRows, Pages
from streaming.progress import Progress
from streaming.records import HOURLY, MAX_GAP, READING, Flag, between
from streaming.rulings import Ruling, decided_periods
from streaming.series_rows import (
    LOOK_BACK,
    SURROUNDINGS,
    Accepted,
    accepted_of,
    closed_hours,
    hour_rows,
    set_aside_rows,
)
from streaming.settings import CleaningSettings
from streaming.stages.boxplot import SpikeTest, level_outliers, step_spikes
from streaming.stages.dedup import merge
from streaming.stages.rain_counter import counter_glitches
from streaming.stages.range_check import out_of_range
from streaming.stages.stuck import is_traced
from streaming.stages.trace import Trace
from streaming.suspects import StationEvidence, SuspectTest
from streaming.tail import paged_readings

NO_HOURS = Change(np.empty(0, HOURLY), np.empty(0, HOURLY))


class RevisedPeriod(NamedTuple):
    """The result of cleaning one period of one series: the changes to its readings and to its hours."""

    series: Series
    quantity: str
    start: int
    end: int
    readings: Change
    hours: Change
    accepted: Accepted | None = None
    """The good readings of the period, and of `LOOK_BACK` before it, if they were loaded."""
    set_aside: Change = NO_HOURS
    """The changes to the hours that its contradicted readings would have made."""


class SeriesRevision:
    """One series while a period of it is cleaned afresh. Readings outside the period keep their flags.

    Call `add`, `flag_outliers`, `flag_suspects`, `trace`, `flag_stuck` and `save`, in that order. The steps are
    separate because some tests need the traces of all the station's sensors at once. They update `state` in place.
    The station's tail must have been closed.
    """

    def __init__(
        self, pages: Pages, series: Series, state: Progress, start: int, end: int, rulings: Sequence[Ruling] = ()
    ) -> None:
        self.series = series
        self._pages = pages
        self._state = state
        self._quantity = QUANTITIES[state.quantity]
        self._start, self._end = start, end
        self._reading_rows = paged_readings(pages, series)
        first_loaded = (start - LOOK_BACK - MAX_GAP - HOUR) // DAY * DAY
        self._stored = self._reading_rows.days(first_loaded, end + 2 * MAX_GAP)
        self._before_silence = self._stored[:0]
        """The last reading before the loaded days, if the sensor was silent from then until the period."""
        if state.first < first_loaded and not (len(self._stored) and self._stored["time"][0] < start):
            self._before_silence = self._reading_rows.last_before(first_loaded)
        self._ruled = list(decided_periods(rulings)) if rulings else []

    def add(self, readings: Readings | None, count_repeats: bool) -> None:
        """Merges the period's new readings into the stored ones.

        `readings` are all that the batch has of this series, including those of other periods.
        """
        self._batch = readings
        self._arrived = np.zeros(len(readings.times) if readings else 0, READING)
        if readings:
            self._arrived["time"], self._arrived["value"] = readings.times, readings.values
            self._arrived["at_end"] = readings.stamped_at_end
            outside = (readings.times < self._start) | (readings.times >= self._end)
            if np.count_nonzero(outside):
                self._arrived = self._arrived.compress(~outside)
        self._rows, repeats, conflicts = merge(self._stored, self._arrived)
        if count_repeats:
            self._state.repeats += repeats
            self._state.conflicts += conflicts
        # These are copies because the fields of a row are not aligned in memory, which makes numpy slow.
        self._times, self._values = self._rows["time"].copy(), self._rows["value"].copy()
        first, last = self._times.searchsorted((self._start, self._end)).tolist()
        self._period = slice(first, last)

    def flag_outliers(self, settings: CleaningSettings, maintenance: list[tuple[int, int]]) -> None:
        """Finds the readings that are out of range, taken during maintenance, or spikes.

        `maintenance` holds the (start, end) of the sensor's maintenance periods.
        """
        flags = np.zeros(len(self._times), np.uint8)
        flags[out_of_range(self._quantity, self._values)] = Flag.RANGE.value
        for period in maintenance:
            first, last = self._times.searchsorted(period)
            flags[first:last] = Flag.MAINTENANCE.value
        unflagged = (flags == Flag.GOOD.value) if np.count_nonzero(flags) else slice(None)
        self.possible = Trace(self._quantity, self._times[unflagged], self._values[unflagged])
        """The readings that are in range, and not from a period of maintenance."""
        spikes, self._undecided = self._spike_test(settings, self.possible.times, self.possible.values)
        self._trusted = self._ruled_as(Flag.GOOD)
        if spikes:
            at = self._times.searchsorted(spikes)
            flags[at if self._trusted is None else at[~self._trusted[at]]] = Flag.SPIKE.value
        self._flags = flags

    def flag_suspects(self, evidence: StationEvidence) -> None:
        """Finds the readings that are a fault's, or must wait, or are marked as bad, and sets the period's flags."""
        flags, first = self._flags, self._period.start
        flags[:first] = self._rows["flag"][:first]
        trace, exempt = Trace(self._quantity, self._times, self._values), self._trusted
        if self._state.suspect_from is not None and self._state.suspect_from > self._start:
            exempt = self._is_old() if exempt is None else exempt | self._is_old()
        if len(earlier := self._before_silence):
            trace = Trace(self._quantity, np.r_[earlier["time"], self._times], np.r_[earlier["value"], self._values])
            flags, exempt = np.r_[earlier["flag"], flags], None if exempt is None else np.r_[True, exempt]
        runs = SuspectTest(trace, flags, first + len(earlier), exempt).run(self.possible, evidence)
        self._flags = flags = flags[len(earlier) :]
        self._hold([*runs, *([time] for time in self._undecided)])
        if (marked := self._ruled_as(Flag.MARKED)) is not None:
            flags[marked & ((flags == Flag.GOOD.value) | (flags == Flag.WAITING.value))] = Flag.MARKED.value
        self._rows["flag"][self._period] = flags[self._period]

    def _is_old(self) -> Mask:
        """Returns a mask of the readings that an earlier version cleaned, and that only a rebuild may find suspect."""
        return self._times < (self._state.suspect_from or -np.inf)

    def _ruled_as(self, flag: Flag) -> Mask | None:
        """Returns a mask of the readings that a ruling gives this flag, or None if no ruling has it."""
        periods = [(start, end) for start, end, ruled in self._ruled if ruled == flag]
        if not periods:
            return None
        # A fault is found in hours, so it takes in the readings that count toward those hours.
        times = self._times - self._rows["at_end"] if flag == Flag.CONTRADICTED else self._times
        return np.searchsorted(np.ravel(periods), times, side="right") % 2 == 1

    def _hold(self, undecided: list[list[int]]) -> None:
        """Flags as waiting each run of undecided readings whose last may still be followed by another."""
        may_wait = self._may_wait() if undecided else set()
        waiting = {time for run in undecided if run[-1] in may_wait for time in run}
        for at in self._times.searchsorted(list(waiting)).tolist() if waiting else ():
            if self._trusted is None or not self._trusted[at]:
                is_decided = self._flags[at] in (Flag.ZEROS, Flag.FLIPS, Flag.SPIKE)
                self._flags[at] = self._flags[at] if is_decided else Flag.WAITING.value
        inside = range(self._start, self._end)
        waiting_inside = [time for time in waiting if time in inside]
        waiting_outside = [time for time in self._state.waiting if time not in inside]
        self._state.waiting = sorted(waiting_inside + waiting_outside)

    def _spike_test(self, settings: CleaningSettings, times: Times, values: Floats) -> SpikeTest:
        """Runs the spike test that suits the quantity and the settings."""
        if self._quantity.hourly == "counter":
            return counter_glitches(times, values)
        if self._quantity.spike is None:
            return SpikeTest([], [])
        if settings.boxplot == "levels":
            return level_outliers(times, values)
        return step_spikes(self._quantity.spike, times, values)

    def _may_wait(self) -> set[int]:
        """Returns the times of the readings that may wait: those that do already, and the last that just arrived.

        Any older undecided reading is followed by a gap that is already known, so there is nothing to wait for.
        """
        usable = self._arrived["time"][~out_of_range(self._quantity, self._arrived["value"])]
        may_wait = set(self._state.waiting)
        if self._batch and len(usable):
            last = int(usable.max())
            if last >= self._batch.times.max() - MAX_GAP and not len(between(self._stored, last, last + 1)):
                may_wait.add(last)
        return may_wait

    def trace(self) -> Trace:
        """Returns the readings that the stuck test looks at: those that no other stage has flagged."""
        flags = self._rows["flag"]
        if not np.count_nonzero(flags):
            return Trace(self._quantity, self._times, self._values)
        traced = is_traced(flags)
        return Trace(self._quantity, self._times[traced], self._values[traced])

    def flag_stuck(self, times: Times) -> None:
        """Flags as stuck the readings at those of the times that are in the period, and then the contradicted ones."""
        flags = self._rows["flag"]
        if len(times):
            at = self._times.searchsorted(times[(times >= self._start) & (times < self._end)])
            flags[at if self._trusted is None else at[~self._trusted[at]]] = Flag.STUCK.value
        if (contradicted := self._ruled_as(Flag.CONTRADICTED)) is not None:
            flags = flags[self._period]
            contradicted &= ~self._is_old() & ~self._shows_life()
            flags[contradicted[self._period] & (flags == Flag.GOOD.value)] = Flag.CONTRADICTED.value

    def _shows_life(self) -> Mask:
        """Returns a mask of the readings in hours with wind or rain, so that a mended sensor loses no storm."""
        if not self._quantity.is_rain and self._quantity.name not in ("wind_speed", "wind_gust"):
            return np.zeros(len(self._times), bool)
        _, at_rest = self._quantity.rests or (0, 0)
        hours = (self._times - self._rows["at_end"]) // HOUR
        found = (accepted_of(self._quantity, self._rows, [], flag) for flag in (Flag.GOOD, Flag.CONTRADICTED))
        return np.isin(hours, np.concatenate([hours[rows][accepted.values > at_rest] for accepted, rows in found]))

    def save(self, closed_an_hour: bool) -> RevisedPeriod:
        """Stores the readings and the hours made from them, and returns what changed.

        `closed_an_hour` says whether the batch closed an hour of this series. Its hours are then always made again.
        """
        had_set_aside = self._state.flagged[Flag.CONTRADICTED]
        readings = self._reading_rows.save(self._stored, self._rows)
        if readings:
            before = np.bincount(self._stored["flag"], minlength=len(Flag))
            after = np.bincount(self._rows["flag"], minlength=len(Flag))
            self._state.flagged = (after - before + self._state.flagged).tolist()
        accepted, good = accepted_of(self._quantity, self._rows, self._state.gains)
        # Most live readings only join the open hour, and then no stored hour can differ.
        hours = set_aside = NO_HOURS
        if closed_an_hour or (readings and readings.written["time"][0] <= self._state.closed):
            hours = self._save_hours(hour_rows(self._pages, self.series), accepted, good, fill_gaps=True)
            if had_set_aside or self._state.flagged[Flag.CONTRADICTED]:
                contradicted = accepted_of(self._quantity, self._rows, self._state.gains, Flag.CONTRADICTED)
                set_aside = self._save_hours(set_aside_rows(self._pages, self.series), *contradicted, fill_gaps=False)
        return RevisedPeriod(
            self.series, self._quantity.name, self._start, self._end, readings, hours, accepted, set_aside
        )

    def last_change(self, readings: Change, earlier: int | None) -> int | None:
        """Returns the time of the latest changed reading, if it can change the flags of readings after the period.

        That is so if it is near the period's end, or no reading follows it: a fault goes on across a silence.
        `readings` are this period's changes, and `earlier` is what the period before returned.
        """
        latest = int(readings.written["time"][-1]) if len(readings.written) else earlier
        if latest is None or self._state.newest < self._end:
            return None
        is_last = not self._period.stop or self._times[self._period.stop - 1] <= latest
        return latest if is_last or latest >= self._end - SURROUNDINGS else None

    def _save_hours(self, stored: PagedRows, accepted: Accepted, good: Mask, *, fill_gaps: bool) -> Change:
        """Resamples the closed hours, and stores them. `good` marks the rows behind `accepted`."""
        # A reading stamped with the end of its period counts a second earlier, so 10:00 belongs to the hour before.
        counted_at = accepted.times - self._rows["at_end"][good]
        hours = closed_hours(self._quantity, counted_at, accepted.values, self._state.closed, fill_gaps=fill_gaps)
        first_hour = (self._start - MAX_GAP - HOUR) // HOUR * HOUR
        return stored.replace(first_hour, self._end, between(hours, first_hour, self._end))
