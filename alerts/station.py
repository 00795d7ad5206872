"""What a check sees of a station: its readings, or its past hours followed by a forecast."""

from collections.abc import Mapping
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from alerts.time_axis import at
from ingest.readings import HOUR, Floats, Times
from streaming.records import READING, Rows
from streaming.series_rows import Accepted

_STILL_CURRENT = HOUR + HOUR // 2
"""How long a value counts as a sensor's current one."""


class StationView(Protocol):
    """The values of one station's sensors, for a check to run on."""

    @property
    def quantities(self) -> Mapping[str, str]:
        """The quantity of each sensor."""

    @property
    def zone(self) -> ZoneInfo:
        """The site's time zone."""

    def values(self, sensor: str) -> Accepted:
        """Returns a sensor's good values, with their times. Those of a forecast are [scenarios, times]."""

    def stuck(self, sensor: str) -> Accepted:
        """Returns 1 for each reading that is flagged stuck, and 0 for each good one."""

    def has_had_faults(self, sensor: str) -> bool:
        """Returns whether any of a sensor's readings, however old, has one of the `STATION_FAULTS` for its flag."""

    def readings(self, sensor: str) -> Rows:
        """Returns all of a sensor's readings, with their flags."""


class WithoutFlags:
    """The part of a `StationView` that tells of flagged readings, for a view that has none."""

    def stuck(self, sensor: str) -> Accepted:
        return Accepted(np.empty(0, np.int64), np.empty(0))

    def has_had_faults(self, sensor: str) -> bool:
        return False

    def readings(self, sensor: str) -> Rows:
        return np.empty(0, READING)


def sensors_of(quantities: Mapping[str, str], quantity: str) -> list[str]:
    """Returns the sensors that measure a quantity, sorted by name.

    `rain` also finds rain counters (`rain_total`), because a check sees the rain that fell and not the count.
    """
    names = quantity, f"{quantity}_total"
    return sorted([sensor for sensor, measured in quantities.items() if measured in names])


def spread(readings: Accepted) -> float:
    """Returns the highest value less the lowest. No rise or fall within them can be larger."""
    return float(np.ptp(readings.values)) if len(readings.values) else 0.0


def current(readings: Accepted, times: Times) -> Floats:
    """Returns the latest reading's value at each of `times`, or NaN where there is no recent one."""
    if not len(readings.times):
        return np.full((*readings.values.shape[:-1], len(times)), np.nan)
    if readings.times is times or np.array_equal(readings.times, times):
        return readings.values
    latest = readings.times.searchsorted(times, side="right") - 1
    is_recent = (latest >= 0) & (times - readings.times[latest] <= _STILL_CURRENT)
    return np.where(is_recent, at(readings.values, latest), np.nan)


def current_of(station: StationView, quantity: str, times: Times) -> Floats:
    """Returns a quantity's value at each of `times`, from the first of its sensors by name that has a recent one."""
    by_sensor = [current(station.values(sensor), times) for sensor in sensors_of(station.quantities, quantity)]
    values = by_sensor[0] if by_sensor else np.full(len(times), np.nan)
    for others in by_sensor[1:]:
        values = np.where(np.isnan(values), others, values)
    return values
