"""Hazards of damp air."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from alerts.check import Severity, Signal
from alerts.hazards.hazard import Hazard
from alerts.rolling import ROUNDING, sums
from alerts.station import StationView, current_of
from ingest.readings import DAY, HOUR, Floats
from ingest.setting_types import Duration


def dew_point(air: Floats, humidity: Floats) -> Floats:
    """Over water, by the Magnus formula with Sonntag's constants. In °C, from °C and %.

    >>> dew_point(np.array([20.0]), np.array([50.0])).round(1).tolist()
    [9.3]
    """
    vapour = np.log(np.clip(humidity, 0.01, 100) / 100) + 17.62 * air / (243.12 + air)
    return 243.12 * vapour / (17.62 - vapour)


class SaltCycle(Hazard):
    """It fires just after the midnight that ends the day which crossed, and ends at noon."""

    name, needs = "salt-cycle", ("relative_humidity",)

    severity: Severity = "info"
    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)
    humidity: float = Field(75.3, gt=0, lt=100)

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor).values > self.humidity - ROUNDING))

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, humidity = station.values(sensor)
        if not len(times):
            return Signal(times, humidity, humidity > 0, humidity > 0)
        day, into_day = np.divmod(times + _standard_offset(station.zone), DAY)
        days = np.arange(day[0] - 2, day[-1] + 1)
        first, last = day.searchsorted(days), day.searchsorted(days, side="right")
        whole = (last > first) & (times[last - 1] - times[first] >= 18 * HOUR)
        means = np.where(whole, sums(humidity, first, last) / np.maximum(last - first, 1), np.nan)
        yesterday, before = means[day - days[0] - 1], means[day - days[0] - 2]
        crossed = ((yesterday > self.humidity) != (before > self.humidity)) & ~np.isnan(yesterday + before)
        early = into_day < 4 * HOUR
        return Signal(times, np.where(early, yesterday, humidity), crossed & early, into_day >= 12 * HOUR)

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.humidity] * (quantity in self.needs)

    @property
    def worst(self) -> Any:
        return lambda values: values[0]


class Condensation(Hazard):
    name, needs = "condensation", ("surface_temperature", "air_temperature", "relative_humidity")

    margin: float = 1
    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, surface = station.values(sensor, -1)
        air, humidity = (
            current_of(station, "air_temperature", times),
            current_of(station, "relative_humidity", times, 1),
        )
        margin = np.round(surface - dew_point(air, humidity), 6)
        return Signal(times, margin, margin <= self.margin, margin >= self.margin + 1)

    @property
    def worst(self) -> Any:
        return np.min


def _standard_offset(zone: ZoneInfo) -> int:
    """Days run from midnight in winter time, so that each has 24 hours."""
    offsets = (datetime(2025, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return min(int(offset.total_seconds()) for offset in offsets if offset is not None)
