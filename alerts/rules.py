"""A user's own rule, as written under `[[rules]]`."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alerts.check import LONGEST_MEMORY, Check, Signal
from alerts.latest import Latest
from alerts.rolling import ROUNDING, rolling_change, rolling_sum
from alerts.station import StationView, current, sensors_of, spread
from ingest.readings import Floats
from ingest.setting_types import Duration, Name, Section
from ingest.sites import QuantityName
from streaming.series_rows import Accepted


class Condition(Section):
    """A threshold on a sensor's value, or on its change or sum over a period."""

    quantity: QuantityName | None = None
    """The quantity to watch, such as "wind_speed", on every sensor that measures it. Set either this or `sensor`."""
    sensor: Name | None = None
    """The name of the sensor to watch, at every station that has it. Set either this or `quantity`."""
    above: float | None = None
    """The condition is met above this value, in the quantity's stored unit. Set either this or `below`."""
    below: float | None = None
    """The condition is met below this value, in the quantity's stored unit. Set either this or `above`."""
    clear: float | None = None
    """The condition is over once the value is back at this level, in the quantity's stored unit. If it is not set, the
    level is the threshold itself."""
    change: Duration = 0
    """If this is set, such as to "3h", the threshold applies to the change within that period: a rise, as in
    `above = 5`, or a fall, as in `below = -5`. It cannot be used with `sum`."""
    sum: Duration = 0
    """If this is set, such as to "24h", the threshold applies to the sum of the readings over that period, as for rain.
    It cannot be used with `change`."""

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if (self.quantity is None) == (self.sensor is None):
            raise ValueError("needs either quantity or sensor")
        if (self.above is None) == (self.below is None):
            raise ValueError("needs either above or below")
        if self.clear is not None and self.sign * self.clear > self.sign * self.threshold:
            raise ValueError(f"clear must not be {self.side} the threshold of {self.threshold:g}")
        if self.change and self.sum:
            raise ValueError("takes change or sum, not both")
        if self.change and self.sign * self.threshold < 0:
            raise ValueError("a change is a rise, such as above = 5, or a fall, such as below = -5")
        return self

    @property
    def side(self) -> Literal["above", "below"]:
        return "above" if self.above is not None else "below"

    @property
    def threshold(self) -> float:
        return float(getattr(self, self.side))

    @property
    def sign(self) -> int:
        """1 for `above` and -1 for `below`. Multiplied by it, a higher value is always the worse one."""
        return 1 if self.side == "above" else -1

    def sensors(self, quantities: Mapping[str, str]) -> list[str]:
        """Returns the sensors that the condition applies to, given the quantity of each of a station's sensors."""
        if self.quantity:
            return sensors_of(quantities, self.quantity)
        return [sensor for sensor in quantities if sensor == self.sensor]

    def measure(self, station: StationView, sensor: str) -> Accepted:
        """Returns what the threshold applies to: the sensor's values, or their rolling change or sum."""
        readings = station.values(sensor)
        if self.change:
            return Accepted(readings.times, rolling_change(readings, self.change, rising=self.side == "above"))
        if self.sum:
            return Accepted(readings.times, rolling_sum(readings, self.sum))
        return readings

    def compare(self, measured: Accepted) -> Signal:
        """Returns where the values that `measure` gave trip and clear the condition."""
        clear = self.threshold if self.clear is None else self.clear
        values = measured.values
        if self.side == "above":
            trips, clears = values > self.threshold, values <= clear
        else:
            trips, clears = values < self.threshold, values >= clear
        return Signal(measured.times, measured.values, trips, clears)


class Rule(Condition, Check):
    """An alert of your own: a threshold on a sensor's value, or on its change or sum over a period."""

    name: Name
    """The rule's name, which is also the title of its alerts. A rule with a hazard's name takes that hazard's place."""
    hold: Duration = 0
    """How long the condition must last without a break before the alert fires, such as "30m". Together with the longest
    `change` or `sum`, it can be 48 hours at most."""
    also: list[Condition] = []
    """Further conditions that must all be met at the same time, each by any one of the station's sensors that it
    matches. The alert ends when the rule's own condition, or any of these, is over."""
    advice: str = Field("", max_length=500)
    """What to do when the alert fires, in up to 500 characters. Notifications and the dashboard show it."""

    @model_validator(mode="after")
    def _check_look_back(self) -> Self:
        conditions: list[Condition] = [self, *self.also]
        longest_period = max(condition.change or condition.sum for condition in conditions)
        if self.hold + longest_period > LONGEST_MEMORY:
            raise ValueError("hold, with any change or sum, can be 48h at most")
        return self

    def watched_sensors(self, quantities: Mapping[str, str]) -> list[str]:
        return self.sensors(quantities) if all(other.sensors(quantities) for other in self.also) else []

    def may_trip_between(self, extremes: StationView, sensor: str) -> bool:
        if self.change:
            return spread(extremes.values(sensor)) > abs(self.threshold) - ROUNDING
        return bool(np.count_nonzero(self.compare(self.measure(extremes, sensor)).trips))

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        if self.change or self.sum or (self.also and fired_at is not None):
            return False
        level = self.threshold if fired_at is None or self.clear is None else self.clear
        is_beyond = self.sign * latest.values[sensor] > self.sign * level
        return is_beyond == (fired_at is not None)

    def signal(self, station: StationView, sensor: str) -> Signal:
        times, values, trips, clears, _ = self.compare(self.measure(station, sensor))
        for other in self.also:
            by_sensor = [current(other.measure(station, name), times) for name in other.sensors(station.quantities)]
            worst = reduce(np.fmax if other.side == "above" else np.fmin, by_sensor)
            other_signal = other.compare(Accepted(times, worst))
            trips = trips & other_signal.trips
            clears = clears | other_signal.clears
        return Signal(times, values, trips, clears)

    def facts(self) -> dict[str, Any]:
        return {
            "side": self.side,
            "threshold": self.threshold,
            "change": self.change,
            "sum": self.sum,
            "advice": self.advice,
            "hovers": self.clear is None,  # without hysteresis, a value near the threshold fires again and again
        }

    def limits(self, sensor: str, quantity: str) -> list[float]:
        return [self.threshold] if self.sensors({sensor: quantity}) and not (self.change or self.sum) else []

    def worst(self, values: Floats) -> Floats:
        return (np.fmax if self.side == "above" else np.fmin).reduce(values, axis=1)
