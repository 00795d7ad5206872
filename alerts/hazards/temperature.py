"""Hazards of cold and heat."""

import numpy as np
from pydantic import Field

from alerts.check import Circumstances, Severity, Signal
from alerts.hazards.hazard import Hazard
from alerts.latest import Latest
from alerts.rolling import ROUNDING, rolling_extreme, rounded_in_place
from alerts.station import StationView, current_of, sensors_of, spread
from alerts.time_axis import accumulate_in_place
from ingest.readings import DAY, HOUR, Floats, Mask, Times
from ingest.setting_types import Duration

_FREEZE_REMEMBERED = 42 * HOUR
"""A freeze is forgotten if the air then stays between the two thresholds for this long."""
_THAW_LASTS = 6 * HOUR


class _ColdHazard(Hazard):
    """A hazard of cold, which harms wet earth most."""

    ahead: Duration = Field(DAY, ge=HOUR, le=2 * DAY)
    moist: float = Field(0.15, ge=0)
    """The soil moisture from which the earth counts as wet, in m³/m³."""
    rain: float = Field(1, gt=0)
    """The rain within the last 48 hours from which the earth counts as wet, in mm."""

    def is_wet(self, station: StationView, time: int) -> bool:
        """Returns whether the earth is wet at `time`, by its moisture or by the rain at any of the station's gauges."""
        (moisture,) = current_of(station, "soil_moisture", np.array([time]))
        if moisture >= self.moist:
            return True
        for gauge in sensors_of(station.quantities, "rain"):
            times, rain = station.values(gauge)
            recent_rain = rain[(times > time - 2 * DAY) & (times <= time)].sum()
            if round(recent_rain, 6) >= self.rain:
                return True
        return False


class Frost(_ColdHazard):
    """The air is below freezing. The alert ends when it is 1 °C above the threshold.

    Its message says so if the earth is wet.
    """

    name = "frost"
    needs = ("air_temperature",)

    below: float = 0
    """The air temperature below which there is frost, in °C."""

    def may_trip_between(self, extremes: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(extremes.values(sensor).values < self.below))

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        air = latest.values[sensor]
        return air >= self.below if fired_at is None else air < self.below + 1

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, air = station.values(sensor)
        return Signal(times, air, trips=air < self.below, clears=air >= self.below + 1)

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.below] if quantity in self.needs else []

    def circumstances(self, station: StationView, time: int) -> Circumstances:
        """Returns a detail of 1 on wet earth. That changes only the message: the thaw has the more severe alert."""
        return Circumstances(detail=float(self.is_wet(station, time)))

    def worst(self, values: Floats) -> Floats:
        return np.fmin.reduce(values, axis=1)


class FreezeThaw(_ColdHazard):
    """The air has frozen and then thawed.

    The alert fires at the thaw, which completes the cycle. On wet earth it is one step more severe.
    """

    name = "freeze-thaw"
    needs = ("air_temperature",)

    severity: Severity = "info"
    freeze: float = -1
    """The air temperature below which a freeze begins, in °C."""
    thaw: float = 1
    """The air temperature above which a freeze has thawed, in °C."""

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return bool(np.count_nonzero(station.values(sensor).values < self.freeze))

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        air = latest.values[sensor]
        if fired_at is not None:
            return air >= self.freeze and latest.time - fired_at < _THAW_LASTS
        lowest, _ = latest.extremes(sensor)
        return air <= self.thaw or lowest >= self.freeze

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, air = station.values(sensor)
        frozen = air < self.freeze
        thawed = (air > self.thaw) & ~frozen
        clock = _compact(times)
        last_frozen = _latest(clock, frozen)
        previous_thawed = np.zeros_like(last_frozen)
        previous_thawed[..., 1:] = _latest(clock, thawed)[..., :-1]
        thaw_begins = thawed & (last_frozen > previous_thawed) & (clock - last_frozen <= _FREEZE_REMEMBERED)
        clears = frozen | (clock - _latest(clock, thaw_begins) >= _THAW_LASTS)
        return Signal(times, air, trips=thaw_begins, clears=clears)

    def circumstances(self, station: StationView, time: int) -> Circumstances:
        wet = self.is_wet(station, time)
        return Circumstances(more_severe=wet, detail=float(wet))


class ThermalSwing(Hazard):
    """The air temperature has ranged widely within 24 hours. The alert ends at four fifths of the threshold."""

    name = "thermal-swing"
    needs = ("air_temperature",)

    severity: Severity = "info"
    range: float = Field(25, gt=0)
    """The alert fires when the highest and lowest air temperatures of 24 hours are further apart than this, in °C."""

    def may_trip(self, station: StationView, sensor: str) -> bool:
        return spread(station.values(sensor)) > self.range - ROUNDING

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        return fired_at is None and latest.spread(sensor) <= self.range - ROUNDING

    def signal(self, station: StationView, sensor: str) -> Signal:
        air = station.values(sensor)
        swing = rounded_in_place(rolling_extreme(air, DAY, np.maximum) - rolling_extreme(air, DAY, np.minimum), 9)
        return Signal(air.times, swing, trips=swing > self.range, clears=swing <= 0.8 * self.range)


def _compact(times: Times) -> Times:
    """Returns the times in as few bytes as they need, counted from a time before any that a freeze is remembered."""
    counted = times - times[:1] + 2 * _FREEZE_REMEMBERED
    return counted.astype(np.min_scalar_type(counted.max(initial=2 * _FREEZE_REMEMBERED)))


def _latest(clock: Times, happened: Mask) -> Times:
    """Returns, for each time, the latest time up to it at which `happened` is true, or 0."""
    return accumulate_in_place(np.maximum, happened * clock)
