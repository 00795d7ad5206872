"""Hazards of cold and heat."""

from typing import Any

import numpy as np
from pydantic import Field

from alerts.check import Severity, Signal
from alerts.hazards.hazard import Hazard
from alerts.rolling import ROUNDING, rolling_extreme
from alerts.station import StationView, current_of, sensors_of, spread
from ingest.readings import DAY, HOUR, Times
from ingest.setting_types import Duration

_FROZEN_FOR = 42 * HOUR
"""A freeze is forgotten if the air then stays between the two thresholds for this long."""
_THAW_LASTS = 6 * HOUR


class _Cold(Hazard):
    """Cold harms wet earth most."""

    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)
    moist: float = Field(0.15, ge=0)
    rain: float = Field(1, gt=0)
    """Millimetres within 48 hours."""

    def is_wet(self, station: StationView, time: int) -> bool:
        if current_of(station, "soil_moisture", np.array([time]))[0] >= self.moist:
            return True
        gauges = (station.values(sensor) for sensor in sensors_of(station.quantities, "rain"))
        return any(round(rain[(at > time - 2 * DAY) & (at <= time)].sum(), 6) >= self.rain for at, rain in gauges)


class Frost(_Cold):
    name, needs = "frost", ("air_temperature",)

    below: float = 0

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, air = station.values(sensor, -1)
        return Signal(times, air, air < self.below, air >= self.below + 1)

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.below] * (quantity in self.needs)

    def circumstances(self, station: StationView, time: int) -> tuple[bool, float]:
        """Wet earth changes the words, and leaves the graver alert to the thaw."""
        return False, float(self.is_wet(station, time))

    @property
    def worst(self) -> Any:
        return np.min


class FreezeThaw(_Cold):
    """It fires at the thaw, which completes the cycle. On wet earth it is one step graver."""

    name, needs = "freeze-thaw", ("air_temperature",)

    severity: Severity = "info"
    freeze: float = -1
    thaw: float = 1

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor, -1).values < self.freeze))

    def signal(self, station: StationView, sensor: str) -> Signal:
        (times, cold), (_, warm) = station.values(sensor, -1), station.values(sensor, 1)
        frozen = cold < self.freeze
        thawed = (warm > self.thaw) & ~frozen
        last_frozen, last_thawed = _latest(times, frozen), _latest(times, thawed)
        thaws = thawed & (last_frozen > np.concatenate(([-(2**62)], last_thawed))[:-1])
        thaws &= times - last_frozen <= _FROZEN_FOR
        return Signal(times, warm, thaws, frozen | (times - _latest(times, thaws) >= _THAW_LASTS))

    def circumstances(self, station: StationView, time: int) -> tuple[bool, float]:
        wet = self.is_wet(station, time)
        return wet, float(wet)


class ThermalSwing(Hazard):
    name, needs = "thermal-swing", ("air_temperature",)

    severity: Severity = "info"
    range: float = Field(25, gt=0)

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return spread(station.values(sensor, -1), station.values(sensor, 1)) > self.range - ROUNDING

    def signal(self, station: StationView, sensor: str) -> Signal:
        cold, warm = station.values(sensor, -1), station.values(sensor, 1)
        swing = np.round(rolling_extreme(warm, DAY, np.maximum) - rolling_extreme(cold, DAY, np.minimum), 9)
        return Signal(cold.times, swing, swing > self.range, swing <= 0.8 * self.range)


def _latest(times: Times, happened: np.ndarray) -> Times:
    """For each time, the latest one at which it happened, or one long ago."""
    return np.maximum.accumulate(np.where(happened, times, -(2**62)))
