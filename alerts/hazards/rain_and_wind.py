"""Hazards of rain and wind."""

from typing import Any

import numpy as np
from pydantic import Field

from alerts.check import Severity, Signal
from alerts.hazards.hazard import Hazard
from alerts.rolling import ROUNDING, rolling_change, rolling_mean, rolling_sum
from alerts.station import StationView, current_of, spread
from ingest.readings import DAY, HOUR, MINUTE
from ingest.setting_types import Duration


class HeavyRain(Hazard):
    name, needs = "heavy-rain", ("rain",)

    severity: Severity = "critical"
    in_an_hour: float = Field(10, gt=0)
    in_a_day: float = Field(25, gt=0)

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor, 1).values))

    def signal(self, station: StationView, sensor: str) -> Signal:
        rain = station.values(sensor, 1)
        hour, day = rolling_sum(rain, HOUR), rolling_sum(rain, DAY)
        share = np.maximum(hour / self.in_an_hour, day / self.in_a_day)
        return Signal(rain.times, np.where(day >= self.in_a_day, day, hour), share >= 1, share < 0.5)

    def facts(self) -> dict[str, Any]:
        """A value below the threshold is the rain of one hour."""
        return super().facts() | {"threshold": self.in_a_day}


class DrivingRain(Hazard):
    name, needs = "driving-rain", ("rain", "wind_speed")

    wind: float = Field(5, ge=0)
    rain: float = Field(0.2, gt=0)
    """Millimetres within an hour."""

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor, 1).values))

    def signal(self, station: StationView, sensor: str) -> Signal:
        rain = station.values(sensor, 1)
        wind = current_of(station, "wind_speed", rain.times, 1)
        trips = (rain.values > 0) & (rolling_sum(rain, HOUR) >= self.rain) & (wind > self.wind)
        return Signal(rain.times, wind, trips, (rolling_sum(rain, 3 * HOUR) == 0) & ~np.isnan(wind))

    def circumstances(self, station: StationView, time: int) -> tuple[bool, float]:
        """The wind's direction, which is the face that it strikes."""
        return False, float(current_of(station, "wind_direction", np.array([time]))[0])


class ErosiveWind(Hazard):
    """On half-hour means, so that a lull in one reading does not start the two hours again."""

    name, needs = "erosive-wind", ("wind_speed",)

    above: float = Field(8, gt=0)
    hold: Duration = Field(2 * HOUR, le=DAY)
    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor, 1).values > self.above - ROUNDING))

    def signal(self, station: StationView, sensor: str) -> Signal:
        wind = station.values(sensor, 1)
        mean = rolling_mean(wind, 30 * MINUTE)
        return Signal(wind.times, mean, mean > self.above, mean <= 0.75 * self.above)

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.above] * (quantity in self.needs)


class RapidWetting(Hazard):
    name, needs = "rapid-wetting", ("soil_moisture",)

    rise: float = Field(0.05, gt=0)
    within: Duration = Field(6 * HOUR, gt=0, le=DAY)

    def may_trip(self, station: StationView, sensor: str) -> bool:
        moisture = station.values(sensor, 1)
        return spread(moisture, moisture) >= self.rise - ROUNDING

    def signal(self, station: StationView, sensor: str) -> Signal:
        moisture = station.values(sensor, 1)
        rise = rolling_change(moisture, self.within, rising=True)
        return Signal(moisture.times, rise, rise >= self.rise, rise < self.rise / 2)
