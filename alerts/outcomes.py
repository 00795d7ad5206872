"""What came of a chance: whether the readings then met the rule or hazard."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from alerts.check import Check, Signal, condition_met, transitions
from alerts.station import WithoutFlags
from ingest.readings import DAY, HOUR, Floats, Series, Times
from streaming.pages import Pages
from streaming.series_rows import LOOK_BACK, Accepted, accepted_between

_LEAST_MEASURED = 0.75


class Outcomes(WithoutFlags):
    """Judges days between `start` and `end` on one station's stored readings. It is their `StationView`, too."""

    def __init__(
        self, pages: Pages, place: tuple[str, str], quantities: Mapping[str, str], zone: ZoneInfo, start: int, end: int
    ) -> None:
        self._pages, self._place, self._start, self._end = pages, place, start, end
        self._values: dict[str, Accepted] = {}
        self._hours: dict[str, Times] = {}
        self._by_hour: dict[str, list[float]] = {}
        self._wider: Outcomes | None = None
        self.quantities, self.zone = quantities, zone

    def covers(self, start: int, end: int) -> bool:
        return self._start <= start and end <= self._end

    def within(self, start: int, end: int) -> "Outcomes":
        """Returns the outcomes of a part of the period, which share the readings that have been read."""
        part = Outcomes(self._pages, self._place, self.quantities, self.zone, start, end)
        part._wider = self
        return part

    def values(self, sensor: str) -> Accepted:
        if sensor not in self._values:
            series, quantity = Series(*self._place, sensor), self.quantities[sensor]
            if self._wider and quantity != "rain_total":  # a counter's rain depends on where the reading starts
                times, values = self._wider.values(sensor)
                own = slice(*times.searchsorted((self._start - LOOK_BACK, self._end)).tolist())
                self._values[sensor] = Accepted(times[own], values[own])
            else:
                self._values[sensor] = accepted_between(self._pages, series, quantity, self._start, self._end)
        return self._values[sensor]

    def of(self, check: Check, starts: Times) -> Floats:
        """Returns, for the 24 hours from each start, 1 if the check was met on any sensor and 0 if not.

        A day with readings in fewer than 18 of its hours is NaN whatever they show, so that gaps favour neither answer.
        """
        sensors = check.watched_sensors(self.quantities)
        met = [signal.times[condition_met(signal, check.hold)[0]] for signal in self._signals(check, sensors)]
        return self._judged(sensors, met, starts, starts + DAY)

    def of_day(self, check: Check, start: int) -> float:
        """Returns what `of` does for one start, a whole number of hours into the period. All are judged at once."""
        if check.name not in self._by_hour:
            self._by_hour[check.name] = self.of(check, np.arange(self._start, self._end, HOUR)).tolist()
        return self._by_hour[check.name][(start - self._start) // HOUR]

    def of_onsets(self, check: Check, starts: Times, ends: Times) -> Floats:
        """Returns, as `of` does, whether an alert began in each period, on the first of the check's sensors."""
        sensors, onsets = check.watched_sensors(self.quantities)[:1], []
        for signal in self._signals(check, sensors):
            changes = transitions(signal, check.hold, self._start - LOOK_BACK, self._end, onset=None)
            onsets.append(np.array([change.onset for change in changes if change.firing], np.int64))
        return self._judged(sensors, onsets, starts, ends)

    def _signals(self, check: Check, sensors: list[str]) -> list[Signal]:
        """Returns the check's signal on each sensor on which it trips."""
        sensors = [sensor for sensor in sensors if check.may_trip(self, sensor)]
        return [signal for sensor in sensors if np.count_nonzero((signal := check.signal(self, sensor)).trips)]

    def _hours_with_readings(self, sensor: str) -> Times:
        if sensor not in self._hours:
            hours = self.values(sensor).times // HOUR * HOUR
            self._hours[sensor] = np.concatenate((hours[:1], hours[1:][hours[1:] != hours[:-1]]))
        return self._hours[sensor]

    def _judged(self, sensors: list[str], times_by_sensor: list[Times], starts: Times, ends: Times) -> Floats:
        """Returns whether any of the times lies in each period, or NaN where the period has too few readings."""
        happened, is_measured = np.zeros(len(starts), bool), np.zeros(len(starts), bool)
        for times in times_by_sensor:
            happened |= times.searchsorted(ends) > times.searchsorted(starts)
        for sensor in sensors:
            hours = self._hours_with_readings(sensor)
            measured = (hours.searchsorted(ends) - hours.searchsorted(starts)) * HOUR
            is_measured |= measured >= _LEAST_MEASURED * (ends - starts)
        return np.where(is_measured, happened, np.nan)
