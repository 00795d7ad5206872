"""Hazards of damp air: salt cycles and condensation."""

import math
from datetime import datetime
from functools import cache
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from alerts.check import Severity, Signal
from alerts.hazards.hazard import Hazard
from alerts.latest import Latest
from alerts.rolling import ROUNDING, rounded_in_place, sums
from alerts.station import StationView, current_of, sensors_of
from alerts.time_axis import at
from ingest.readings import DAY, HOUR, Floats
from ingest.setting_types import Duration

_WHOLE_DAY = 18 * HOUR
"""A day has a mean only if its readings span this long."""
_FIRES_BEFORE, _ENDS_AT = 4 * HOUR, 12 * HOUR
"""The times of day between which a salt cycle is told."""

_Numbers = TypeVar("_Numbers", float, Floats)


def dew_point(air: Floats, humidity: Floats) -> Floats:
    """Returns the dew point over water in °C, from the air temperature in °C and the relative humidity in %.

    It is the Magnus formula, with Sonntag's constants.

    >>> dew_point(np.array([20.0]), np.array([50.0])).round(1).tolist()
    [9.3]
    """
    return _dew_point_of(air, np.log(np.clip(humidity, 0.01, 100) / 100))


def _dew_point_of(air: _Numbers, log_saturation: _Numbers) -> _Numbers:
    vapour = log_saturation + 17.62 * air / (243.12 + air)
    return 243.12 * vapour / (17.62 - vapour)


class SaltCycle(Hazard):
    """The daily mean humidity has crossed the level at which salt dissolves or recrystallises, in either direction.

    The alert fires just after the midnight that ends the day of the crossing, and ends at noon.
    """

    name = "salt-cycle"
    needs = ("relative_humidity",)

    severity: Severity = "info"
    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)
    humidity: float = Field(75.3, gt=0, lt=100)
    """The relative humidity at which the wall's salts dissolve and recrystallise, in %. The default is that of common
    salt; mixtures of salts have others."""

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor).values > self.humidity - ROUNDING))

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        time_of_day = (latest.time + _standard_offset(latest.zone)) % DAY
        if fired_at is not None:
            return time_of_day < _ENDS_AT
        if time_of_day >= _FIRES_BEFORE:
            return True
        lowest, highest = latest.extremes(sensor)
        return not lowest - ROUNDING <= self.humidity < highest + ROUNDING

    def signal(self, station: StationView, sensor: str) -> Signal:
        offset = _standard_offset(station.zone)
        times, humidity = station.values(sensor)
        if not len(times):
            return Signal(times, humidity, trips=np.zeros(0, bool), clears=np.zeros(0, bool))
        day, time_of_day = np.divmod(times + offset, DAY)

        days = np.arange(day[0] - 2, day[-1] + 1)
        first, last = day.searchsorted(days), day.searchsorted(days, side="right")
        is_whole = (last > first) & (times[last - 1] - times[first] >= _WHOLE_DAY)
        daily_means = np.where(is_whole, sums(humidity, first, last) / np.maximum(last - first, 1), np.nan)

        later, earlier = daily_means[..., 1:], daily_means[..., :-1]
        crossed = ((later > self.humidity) != (earlier > self.humidity)) & ~np.isnan(later + earlier)
        early = np.flatnonzero(time_of_day < _FIRES_BEFORE)
        yesterday = day[early] - days[0] - 2  # for each early reading, an index into `later`
        values, trips = humidity.copy(order="K"), np.zeros_like(humidity, bool)
        values[..., early], trips[..., early] = at(later, yesterday), at(crossed, yesterday)
        return Signal(times, values, trips, clears=time_of_day >= _ENDS_AT)

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.humidity] if quantity in self.needs else []

    def worst(self, values: Floats) -> Floats:
        """Returns each row's first known value, which is the mean of the day that crossed."""
        return values[np.arange(len(values)), np.isnan(values).argmin(axis=1)]


class Condensation(Hazard):
    """A surface has cooled to near the air's dew point. The alert ends when it is 1 °C clear of the margin."""

    name = "condensation"
    needs = ("surface_temperature", "air_temperature", "relative_humidity")

    margin: float = 1
    """The alert fires when the surface is no more than this above the dew point, in °C."""
    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)

    def may_trip_between(self, extremes: StationView, sensor: str) -> bool:
        """Compares the coldest surface with the dew point of the warmest and dampest air."""
        times, (coldest, _) = extremes.values(sensor)
        _, warmest = current_of(extremes, "air_temperature", times)
        _, dampest = current_of(extremes, "relative_humidity", times)
        return bool(np.count_nonzero(coldest - dew_point(warmest, dampest) <= self.margin + ROUNDING))

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        air, humidity = (latest.values.get(sensors_of(latest.quantities, need)[0]) for need in self.needs[1:])
        if air is None or humidity is None:
            return False
        margin = latest.values[sensor] - _dew_point_of(air, math.log(min(max(humidity, 0.01), 100) / 100))
        return margin > self.margin + ROUNDING if fired_at is None else margin < self.margin + 1 - ROUNDING

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, surface = station.values(sensor)
        air = current_of(station, "air_temperature", times)
        humidity = current_of(station, "relative_humidity", times)
        margin = rounded_in_place(surface - dew_point(air, humidity), 6)
        return Signal(times, margin, trips=margin <= self.margin, clears=margin >= self.margin + 1)

    def worst(self, values: Floats) -> Floats:
        return np.fmin.reduce(values, axis=1)


@cache
def _standard_offset(zone: ZoneInfo) -> int:
    """Returns the zone's offset from UTC in winter time, in seconds. Days counted by it all have 24 hours."""
    offsets = (datetime(2025, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return min(int(offset.total_seconds()) for offset in offsets if offset is not None)
