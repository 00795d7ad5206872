"""The base class of users' rules and built-in hazards, and the changes of state that follow from their signals."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from alerts.latest import Latest
from alerts.station import StationView
from ingest.readings import DAY, HOUR, Floats, Mask, Times
from ingest.setting_types import Duration, Section
from streaming.runs import run_starts

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
"""From the least severe to the most."""
LONGEST_MEMORY = 2 * DAY
"""How far back a check may look, including its `hold`."""


_SURE_ENOUGH_EARLY = 0.8
"""A less likely event can wait until it is within `ahead`, by when many such have faded away."""


class Signal(NamedTuple):
    """The result of a check at each reading of one sensor.

    At a reading that neither trips nor clears the check, the alert stays as it is. That gives it hysteresis. For a
    forecast, `values`, `trips` and `clears` have a row for each scenario.
    """

    times: Times
    values: Floats
    """The value that an alert would report, such as the temperature or the sum of rain."""
    trips: Mask
    """Where the condition is met."""
    clears: Mask
    """Where the condition is over."""
    details: Floats | None = None
    """A further number for the message at each reading. It takes the place of that of the `Circumstances`."""


class Transition(NamedTuple):
    """An alert firing or resolving at one reading of a signal."""

    at: int
    """The reading's index in the signal."""
    firing: bool
    onset: int
    """The time at which the condition began. With a `hold`, that is before the alert fires."""


class Circumstances(NamedTuple):
    """What else at the station bears on an event, at the time when its alert fires."""

    more_severe: bool = False
    """Whether the alert is one step more severe than its check's setting."""
    detail: float = np.nan
    """A further number for the message, such as the wind's direction. NaN where there is none."""


class Check(Section):
    """A condition on a station's readings that raises an alert: a user's rule or a built-in hazard."""

    severity: Severity = "warning"
    """How severe the alert is. This decides which notification routes send it at once."""
    hold: Duration = Field(0, le=DAY)
    """How long the condition must last without a break before the alert fires, such as "30m". At most 24 hours."""
    warn: Literal["likely", "possible", "never"] = "likely"
    """When a forecast raises a warning: "likely" when the event is as likely as not, which is when the median meets the
    condition; "possible" from a chance of 10 %, when the worse edge of the 80 % band does; or "never"."""
    chance: float | None = Field(None, gt=0, le=1)
    """The chance at which a forecast raises a warning, such as 0.3 for 30 %. If set, it takes the place of "likely"
    and "possible"."""
    ahead: Duration = Field(2 * DAY, ge=HOUR, le=2 * DAY)
    """How long before an event's expected start a forecast may warn of it, from "1h" to "48h". Unless it is set, a
    weather service's forecast may warn up to 48 hours before an event whose chance is 80 % or more."""

    is_forecast: ClassVar[bool] = True
    """Whether forecasts give it a chance. A fault of the equipment has none."""

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...

    @property
    def warning_chance(self) -> float:
        """The chance from which a forecast raises a warning. A `warn` that the user set outranks a default `chance`."""
        if self.warn == "never":
            return math.inf
        if self.chance is not None and ("chance" in self.model_fields_set or "warn" not in self.model_fields_set):
            return self.chance
        return 0.5 if self.warn == "likely" else 0.1

    def warns_yet(self, lead: int, chance: float, with_weather: bool) -> bool:
        """Returns whether an event of this chance, which is `lead` seconds away, is near enough to warn of."""
        looks_further = with_weather and "ahead" not in self.model_fields_set
        return lead <= self.ahead or (looks_further and chance >= _SURE_ENOUGH_EARLY)

    def watched_sensors(self, quantities: Mapping[str, str]) -> list[str]:
        """Returns the sensors that each get an alert of their own, given the quantity of each of a station's sensors.

        The list is empty if the station lacks something that the check needs.
        """
        raise NotImplementedError

    def signal(self, station: StationView, sensor: str) -> Signal:
        """Returns where the check trips and clears, for one of the watched sensors.

        It may depend on the time of day in `station.zone`, but not on the date: forecasts of different days are
        checked in one call.
        """
        raise NotImplementedError

    def may_trip(self, station: StationView, sensor: str) -> bool:
        """Returns False only if the signal certainly trips nowhere.

        This is a cheap test, which saves computing a costly signal in calm weather.
        """
        return True

    def may_trip_between(self, extremes: StationView, sensor: str) -> bool:
        """Returns False only if the signal trips in no scenario that stays within these extremes.

        `extremes` has two rows of values: each hour's lowest, and its highest. This saves drawing the scenarios. The
        default is right as long as `may_trip` looks only at how low and how high the values go.
        """
        return self.may_trip(extremes, sensor)

    def stays(self, latest: Latest, sensor: str, fired_at: int | None) -> bool:
        """Returns True only if the sensor's latest reading certainly leaves its alert as it is.

        `fired_at` is None if the alert is not firing: the signal must then not trip at that reading. Otherwise it must
        not clear. This saves computing the signal for each live message.
        """
        return False

    def circumstances(self, station: StationView, time: int) -> Circumstances:
        """Returns the circumstances of an alert that fires at `time`."""
        return Circumstances()

    def facts(self) -> dict[str, Any]:
        """Returns what an alert's message needs to know of the check. It is stored with the alert, as JSON."""
        raise NotImplementedError

    def facts_of(self, detail: float) -> dict[str, Any]:
        """Returns the further facts that an alert's `detail` stands for."""
        return {}

    def limits(self, sensor: str, quantity: str) -> list[float]:
        """Returns the thresholds to draw on this sensor's chart."""
        return []

    def worst(self, values: Floats) -> Floats:
        """Returns the value that a forecast warning reports, of each row of values. Only those that trip are known."""
        return np.fmax.reduce(values, axis=1)


def condition_met(signal: Signal, hold: int) -> tuple[Mask, Times]:
    """Returns where the signal has tripped for at least `hold` seconds, and when each run of trips began."""
    times, trips = signal.times, signal.trips
    tripped_since = times[run_starts(times, trips[1:] & trips[:-1])]
    return trips & (times - tripped_since >= hold), tripped_since


def transitions(signal: Signal, hold: int, start: int, end: int, onset: int | None) -> list[Transition]:
    """Returns the alert's changes of state from `start` up to `end`.

    The signal must trip for `hold` seconds before the alert fires. `onset` is that of the alert which is already
    firing at `start`, or None if there is none.

    >>> wind = np.array([16, 9, 16, 17, 14, 16, 11.0])
    >>> transitions(Signal(np.arange(7) * 600, wind, wind > 15, wind <= 12), 600, 0, DAY, None)
    [Transition(at=3, firing=True, onset=1200), Transition(at=6, firing=False, onset=1200)]
    """
    times, trips = signal.times, signal.trips
    if onset is None and not np.count_nonzero(trips):
        return []
    fires, tripped_since = condition_met(signal, hold)
    resolves = signal.clears & ~trips
    decisive = np.flatnonzero((fires | resolves) & (times >= start) & (times < end))
    firing_after = fires[decisive]
    firing_before = np.concatenate(([onset is not None], firing_after[:-1]))
    changes = []
    for at in decisive[firing_after != firing_before].tolist():
        if fires[at]:
            onset = int(tripped_since[at])
        changes.append(Transition(at, bool(fires[at]), onset or 0))
    return changes
