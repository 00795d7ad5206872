"""The chance of each check in a forecast, and the warnings that those chances raise."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

from alerts.chance_calibration import Basis, ChanceCalibration
from alerts.check import Check
from alerts.log import Alert, AlertLog, Certainty, Entry
from alerts.scenario_events import SAME_EVENT
from alerts.scenario_runs import STANDS_DOWN_TO, CheckResult, Event, ScenarioRun
from ingest.readings import DAY, Series
from streaming.pages import Pages
from streaming.windows import Window


class ForecastAlerts(NamedTuple):
    """The chances and warnings of one forecast of one station."""

    chances: dict[str, list[float]]
    """By the check's name, the chance that it is met at some time in the first 24 hours, and in the second."""
    alerts: list[Alert]
    """The warnings that fired, resolved or were withdrawn."""
    outlook: dict[tuple[Series, str], list[tuple[Alert, int]]]
    """By series and check name, each period that has not yet ended: the alert that it would raise, and its end."""


class StationWarnings:
    """Takes one station's forecasts in the order of time. It holds the calibration in memory until `save`."""

    def __init__(
        self, pages: Pages, place: tuple[str, str], checks: Sequence[Check], zone: ZoneInfo, until: int = 0
    ) -> None:
        """`until` is the issue time of the last forecast that it will take, if known."""
        self._pages, self._place, self._zone = pages, place, zone
        self._calibration = ChanceCalibration(pages, place, checks, until)
        self._logs: dict[tuple[str, str, str], AlertLog] = {}

    def update(
        self, window: Window, bases: Mapping[str, Basis], results: Sequence[CheckResult], with_outlook: bool = True
    ) -> ForecastAlerts:
        """Turns the checks' results on a forecast into chances, and updates the alert logs and the calibration.

        `bases` says what each sensor's forecast rests on. The outlook can be left out where a later one replaces it.
        """
        calibration, issued = self._calibration, window.issued
        is_followed_up = calibration.advance(issued, window.quantities, self._zone)
        found = ForecastAlerts(chances={}, alerts=[], outlook={})
        for check, shares, runs in results:
            first_sensor = next(iter(runs))
            basis = bases[first_sensor]
            found.chances[check.name] = calibration.chances(check, "day", basis, shares)
            for day, share in enumerate(shares if is_followed_up else ()):
                calibration.follow_up(check, "day", basis, share, issued + day * DAY, issued + (day + 1) * DAY)
            if check.warn == "never":
                continue
            for sensor, run in runs.items():
                quantity = window.quantities[sensor]
                log, events = self._log(check, sensor, quantity), run.coming() if run else []
                standing = log.firing_before(issued - 1)
                if not (events or standing or with_outlook):
                    found.alerts.extend(log.replace(issued - 1, issued + 1, []))
                    continue
                series, chance_of = Series(*self._place, sensor), partial(calibration.chance, check, "event", basis)
                warnings = _Warnings(check, series, quantity, issued, run, events, chance_of)
                found.alerts.extend(warnings.update_log(log, standing, with_weather=basis == "weather"))
                if with_outlook:
                    found.outlook[series, check.name] = warnings.outlook()
                if is_followed_up and sensor == first_sensor:  # one sensor's events calibrate those of all
                    for event in events:
                        start, end = max(event.onset - SAME_EVENT, issued), event.onset + SAME_EVENT + 1
                        calibration.follow_up(check, "event", basis, event.share, start, end)
        return found

    def save(self) -> None:
        self._calibration.save()

    def _log(self, check: Check, sensor: str, quantity: str) -> AlertLog:
        key = check.name, sensor, quantity
        if key not in self._logs:
            self._logs[key] = AlertLog(self._pages, Series(*self._place, sensor), quantity, check, "forecast")
        return self._logs[key]


class _Warnings:
    """The events of one check on one series that one forecast makes likely enough to warn of."""

    def __init__(
        self,
        check: Check,
        series: Series,
        quantity: str,
        issued: int,
        run: ScenarioRun | None,
        events: list[Event],
        chance_of: partial[float],
    ) -> None:
        self._check, self._series, self._quantity, self._issued = check, series, quantity, issued
        self._run, self._events, self._chance_of = run, events, chance_of
        self._warning_chance = check.warning_chance
        self._coming = [event for event in events if chance_of(event.share) >= self._warning_chance]
        self._fading: Event | None = None

    def outlook(self) -> list[tuple[Alert, int]]:
        """Returns the periods to show. A warning that stands is among them, even once it is less likely."""
        if not self._run:
            return []
        return [self._period(event) for event in (self._run.under_way(), self._fading, *self._coming) if event]

    def update_log(self, log: AlertLog, standing: Entry | None, with_weather: bool) -> list[Alert]:
        """Writes this forecast's entries, and returns the changes. One event is announced at a time: the next."""
        issued, following = self._issued, self._coming[0] if self._coming else None
        entries = []
        if standing:
            if self._still_stands(standing, following):
                near = [event for event in self._events if abs(event.onset - standing.onset) <= SAME_EVENT]
                likeliest = max(near, key=lambda event: event.share, default=None)
                if likeliest and self._chance_of(likeliest.share) < self._warning_chance:
                    self._fading = likeliest
                return log.replace(issued - 1, issued + 1, [])
            entries.append(standing._replace(time=issued, firing=False))
        if not following or not self._check.warns_yet(
            following.onset - issued, self._chance_of(following.share), with_weather
        ):
            return log.replace(issued - 1, issued + 1, entries)
        warning, _ = self._period(following)
        # One point in InfluxDB cannot hold both changes, so the earlier warning ends a second before.
        entries = [*(entry._replace(time=issued - 1) for entry in entries), warning.entry]
        changes = log.replace(issued - 1, issued + 1, entries)
        return [warning if change.state == "firing" else change for change in changes]

    def _still_stands(self, warning: Entry, following: Event | None) -> bool:
        """A warning ends when its event has begun, when it has become unlikely, or when an earlier one is expected."""
        run = self._run
        if run and any(
            warning.time <= onset and abs(onset - warning.onset) <= SAME_EVENT for onset in run.past_onsets()
        ):
            return False
        if following and following.onset < warning.onset - SAME_EVENT:
            return False
        chance = self._chance_of(run.share_beginning_near(warning.onset) if run else 0.0)
        return chance >= self._warning_chance * STANDS_DOWN_TO

    def _period(self, event: Event) -> tuple[Alert, int]:
        """Returns the alert that would warn of an event, and the event's end."""
        assert self._run is not None  # there are no events without one
        chance, details = self._chance_of(event.share), self._run.details(event)
        certainty = (
            Certainty.VERY_LIKELY if chance >= 0.9 else Certainty.LIKELY if chance >= 0.5 else Certainty.POSSIBLE
        )
        more_severe, detail = details.circumstances
        entry = Entry(self._issued, True, event.onset, details.value, more_severe, detail, certainty)
        alert = Alert(
            self._series, self._quantity, self._check, "forecast", entry, chance=chance, begun_by=details.begun_by
        )
        return alert, details.end
