"""Shows the scenarios of forecasts to the checks as if they were a station's readings.

A sensor's values have a row for each scenario, which begins with a copy of the last days' hours. So one call of a
check's `signal` serves for all, and any rule or hazard gets a chance with no code of its own. Forecasts of the same
sensors share that call too: their rows follow one another, at the times of the first forecast.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from alerts.check import LONGEST_MEMORY
from alerts.station import StationView, WithoutFlags
from ingest.readings import DAY, HOUR, Floats
from streaming.series_rows import Accepted
from streaming.windows import Window

DAYS_AHEAD = 2

_PAST_HOURS = (LONGEST_MEMORY + DAY) // HOUR
_OFFSETS = np.arange(-_PAST_HOURS, DAYS_AHEAD * 24) * HOUR
"""The start of each hour of a scenario, in seconds from the issue time."""


class ForecastsDiffer(Exception):
    """The forecasts differ in what a check has asked for, so one call cannot serve them all.

    `kinds` has a value for each forecast. Those with equal values can share a call.
    """

    def __init__(self, kinds: Sequence[Hashable]) -> None:
        self.kinds = kinds


class _View(WithoutFlags):
    """A `StationView` that asks for a sensor's values only when a check does."""

    def __init__(self, windows: Sequence[Window], zone: ZoneInfo, values_of: Callable[[str], Accepted]) -> None:
        self.quantities = windows[0].quantities
        self._windows, self._zone, self._values_of = windows, zone, values_of

    @property
    def zone(self) -> ZoneInfo:
        """A check that asks for it depends on the time of day, which the windows must then share."""
        times_of_day = [window.issued % DAY for window in self._windows]
        if len(set(times_of_day)) > 1:
            raise ForecastsDiffer(times_of_day)
        return self._zone

    def values(self, sensor: str) -> Accepted:
        return self._values_of(sensor)


class Scenarios:
    """The past hours of some windows, each followed by its forecast's scenarios.

    The windows have the same sensors. A view raises `ForecastsDiffer` if a check asks for a sensor in whose gaps they
    differ, or for the time zone while they differ in the time of day. The check must then run on their `parts`.
    """

    def __init__(
        self,
        windows: Sequence[Window],
        sensors: Iterable[str],
        draw: Callable[[str], Floats],
        count: int,
        zone: ZoneInfo,
        extremes: Mapping[str, Floats] | None = None,
    ) -> None:
        """`draw` returns [rows, hours ahead] for each of the `sensors` that were forecast: `count` rows for a window.

        `extremes` has [2, hours ahead], the lowest and the highest of those rows, where they are known without drawing.
        """
        self._windows, self._draw, self._zone, self._known_extremes = windows, draw, zone, extremes or {}
        self.issued = [window.issued for window in windows]
        self.count = count
        self.forecast_quantities = {sensor: windows[0].quantities[sensor] for sensor in sensors}
        """The quantity of each sensor that was forecast."""
        self._drawn: dict[str, Floats] = {}
        self._every: dict[str, Accepted] = {}
        self._extremes: dict[str, Accepted] = {}

    @property
    def every(self) -> StationView:
        """The view whose values are [rows, times]. A sensor that was not forecast has only its past."""
        return _View(self._windows, self._zone, self._every_course)

    @property
    def extremes(self) -> StationView:
        """The view whose values are [2, times]. No scenario is below the first row, or above the second."""
        return _View(self._windows, self._zone, self._lowest_and_highest)

    def only(self, row: int) -> StationView:
        """Returns the view of one scenario at its own forecast's times. Its values are like those of readings."""
        window = self._windows[row // self.count]

        def one_course(sensor: str) -> Accepted:
            times, (values,) = _after_past(window.issued, _pasts([window], sensor), self._courses(sensor)[row, None])
            return Accepted(times, values)

        return _View([window], self._zone, one_course)

    def parts(self, kinds: Sequence[Hashable]) -> list[tuple[list[int], "Scenarios"]]:
        """Returns the positions of the windows of each kind, and their scenarios. `kinds` has each window's."""
        by_kind: dict[Hashable, list[int]] = {}
        for position, kind in enumerate(kinds):
            by_kind.setdefault(kind, []).append(position)
        return [(positions, self._part(positions)) for positions in by_kind.values()]

    def _part(self, positions: list[int]) -> "Scenarios":
        def draw(sensor: str) -> Floats:
            by_time = self._courses(sensor).T
            return by_time.reshape(len(by_time), -1, self.count).take(positions, 1).reshape(len(by_time), -1).T

        windows = [self._windows[position] for position in positions]
        return Scenarios(windows, self.forecast_quantities, draw, self.count, self._zone, self._known_extremes)

    def _courses(self, sensor: str) -> Floats:
        if sensor not in self.forecast_quantities:
            return np.empty((len(self._windows) * self.count, 0))
        if sensor not in self._drawn:
            self._drawn[sensor] = self._draw(sensor)
        return self._drawn[sensor]

    def _every_course(self, sensor: str) -> Accepted:
        if sensor not in self._every:
            self._every[sensor] = _after_past(self.issued[0], _pasts(self._windows, sensor), self._courses(sensor))
        return self._every[sensor]

    def _lowest_and_highest(self, sensor: str) -> Accepted:
        if sensor not in self._extremes:
            pasts = _extremes(_pasts(self._windows, sensor))
            known = self._known_extremes.get(sensor)
            ahead = _extremes(self._courses(sensor)) if known is None else known
            self._extremes[sensor] = _after_past(self.issued[0], pasts, ahead)
        return self._extremes[sensor]


def _pasts(windows: Sequence[Window], sensor: str) -> Floats:
    """Returns a sensor's last hours in each window: [windows, hours]. All have the same gaps."""
    pasts = np.array([window.hours[sensor][-_PAST_HOURS:] for window in windows], float)
    if len(windows) > 1 and np.count_nonzero((gaps := np.isnan(pasts)) != gaps[0]):
        raise ForecastsDiffer([each.tobytes() for each in gaps])
    return pasts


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
