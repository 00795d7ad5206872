"""Shows the scenarios of forecasts to the checks as if they were a station's readings.

A sensor's values have a row for each scenario, which begins with a copy of the last days' hours. So one call of a
check's `signal` serves for all, and any rule or hazard gets a chance with no code of its own. Forecasts with the same
`layout` share that call too: their rows follow one another, at the times of the first forecast.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from alerts.check import LONGEST_MEMORY
from alerts.station import StationView
from ingest.readings import DAY, HOUR, Floats
from streaming.records import READING, Rows
from streaming.series_rows import Accepted
from streaming.windows import Window

DAYS_AHEAD = 2

_PAST_HOURS = (LONGEST_MEMORY + DAY) // HOUR
_OFFSETS = np.arange(-_PAST_HOURS, DAYS_AHEAD * 24) * HOUR
"""The start of each hour of a scenario, in seconds from the issue time."""


def layout(window: Window) -> Hashable:
    """Returns what windows must share to be checked together: the time of day, the sensors and their recent gaps."""
    gaps = np.isnan([hours[-_PAST_HOURS:] for hours in window.hours.values()]).tobytes()
    return window.issued % DAY, tuple(window.quantities.items()), tuple(window.hours), gaps


class _View:
    """A `StationView` that works out each sensor's values when they are first asked for. It has no flags."""

    def __init__(self, quantities: Mapping[str, str], zone: ZoneInfo, values_of: Callable[[str], Accepted]) -> None:
        self.quantities, self.zone = quantities, zone
        self._values_of = values_of
        self._values: dict[str, Accepted] = {}

    def values(self, sensor: str) -> Accepted:
        if sensor not in self._values:
            self._values[sensor] = self._values_of(sensor)
        return self._values[sensor]

    def stuck(self, sensor: str) -> Accepted:
        return Accepted(np.empty(0, np.int64), np.empty(0))

    def has_had_faults(self, sensor: str) -> bool:
        return False

    def readings(self, sensor: str) -> Rows:
        return np.empty(0, READING)


class Scenarios:
    """The past hours of some windows of one `layout`, each followed by its forecast's scenarios."""

    def __init__(
        self,
        windows: Sequence[Window],
        courses: Mapping[str, Floats],
        count: int,
        zone: ZoneInfo,
        extremes: Mapping[str, Floats] | None = None,
    ) -> None:
        """`courses` has [rows, hours ahead] for each sensor that was forecast, with `count` rows for each window.

        `extremes` has [2, hours ahead], the lowest and the highest of those rows, where they are known without drawing.
        """
        quantities = windows[0].quantities
        self.issued = [window.issued for window in windows]
        self.count = count
        self.forecast_quantities = {sensor: quantities[sensor] for sensor in courses}
        """The quantity of each sensor that was forecast."""

        def every_course(sensor: str) -> Accepted:
            ahead = courses[sensor] if sensor in courses else np.empty((len(windows) * count, 0))
            return _after_past(windows[0].issued, _past(windows, sensor), ahead)

        def lowest_and_highest(sensor: str) -> Accepted:
            if extremes and sensor in extremes:
                return _after_past(windows[0].issued, _extremes(_past(windows, sensor)), extremes[sensor])
            times, values = every.values(sensor)
            return Accepted(times, _extremes(values))

        self.every = every = _View(quantities, zone, every_course)
        """Its values are [rows, times]. A sensor that was not forecast has only its past."""
        self.extremes = _View(quantities, zone, lowest_and_highest)
        """Its values are [2, times]. No scenario is below the first row, or above the second."""

    def only(self, row: int) -> StationView:
        """Returns the view of one scenario at its own forecast's times. Its values are like those of readings."""
        shift = self.issued[row // self.count] - self.issued[0]

        def one_course(sensor: str) -> Accepted:
            times, values = self.every.values(sensor)
            return Accepted(times + shift, values[row])

        return _View(self.every.quantities, self.every.zone, one_course)


def _past(windows: Sequence[Window], sensor: str) -> Floats:
    return np.array([window.hours[sensor][-_PAST_HOURS:] for window in windows], float)


def _extremes(rows: Floats) -> Floats:
    return np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])


def _after_past(issued: int, pasts: Floats, courses: Floats) -> Accepted:
    """Returns each of the courses, [rows, hours ahead], after the known hours of its past. Each past has as many."""
    times, is_missing = issued + _OFFSETS[: _PAST_HOURS + courses.shape[1]], np.isnan(pasts[0])
    if np.count_nonzero(is_missing):
        pasts, times = pasts[:, ~is_missing], np.concatenate((times[:_PAST_HOURS][~is_missing], times[_PAST_HOURS:]))
    known = pasts.shape[1]
    by_time = np.empty((len(times), len(courses)))
    by_time[:known].reshape(known, len(pasts), len(courses) // len(pasts))[:] = pasts.round(6).T[..., None]
    courses.T.round(6, out=by_time[known:])
    return Accepted(times, by_time.T)
