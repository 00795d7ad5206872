"""Runs the checks on all scenarios of some forecasts at once, and says what each check does in each forecast."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from alerts.check import Check, Circumstances, Signal
from alerts.scenario_events import NO_FIRINGS, SAME_EVENT, Cluster, Firings, clusters, firings_of
from alerts.scenario_views import DAYS_AHEAD, ForecastsDiffer, Scenarios
from ingest.readings import HOUR, Mask, Times

STANDS_DOWN_TO = 1 / 3
"""A warning stands down to this share of the chance that raises one, so that it does not flicker."""


class Event(NamedTuple):
    """Alerts that begin at about the same time in some of the scenarios."""

    share: float
    """Of the scenarios."""
    onset: int
    members: Times
    """Their positions among the firings."""


class EventDetails(NamedTuple):
    """What a warning says of an event, if it comes."""

    begun_by: int
    """The end of the hour by which it has fired in nine of ten of its scenarios."""
    end: int
    value: float
    circumstances: Circumstances


class _Tripped(NamedTuple):
    """A check that trips on one sensor in some of the scenarios. The signal's times count from the issue time."""

    check: Check
    scenarios: Scenarios
    signal: Signal
    first_run: int
    """The number of its run on the first forecast. Those on the other forecasts follow."""


class _Findings:
    """The firings and events of many runs. Runs are added first, and their events are then found all at once."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._added: list[Firings] = []
        self._fewest: list[float] = []
        self.firings = NO_FIRINGS
        self.starts: list[int] = []
        """Where each run's firings start, and where the last run's end."""
        self.clusters: dict[int, list[Cluster]] = {}

    def add(self, firings: Firings, runs: int, least_share: float) -> int:
        """Adds the firings of some runs, and returns the first run's number. Rarer events are of no interest."""
        first = len(self._fewest)
        self._added.append(firings._replace(row=firings.row + first * self._count))
        self._fewest += [least_share * self._count] * runs
        return first

    def find_events(self) -> None:
        if self._added:
            self.firings = Firings(*map(np.concatenate, zip(*self._added, strict=True)))
            self.starts = self.firings.row.searchsorted(np.arange(len(self._fewest) + 1) * self._count).tolist()
            self.clusters = clusters(self.firings, self._count, np.array(self._fewest))
            self._added = []


class ScenarioRun:
    """What one check does on one sensor, in every scenario of one forecast in which it may trip."""

    def __init__(self, findings: _Findings, tripped: _Tripped, forecast: int) -> None:
        self._findings, self._tripped, self._number = findings, tripped, tripped.first_run + forecast
        self._issued, self._count = tripped.scenarios.issued[forecast], tripped.scenarios.count

    def coming(self) -> list[Event]:
        """Returns the events that have yet to fire, the earliest first. None is too rare to keep a warning standing."""
        found = self._findings.clusters.get(self._number)
        if not found:
            return []
        events = [Event(len(members) / self._count, self._issued + onset, members) for onset, members in found]
        return sorted(events, key=lambda event: event.onset)

    def past_onsets(self) -> list[int]:
        """Returns the onsets of the alerts that fired in the last days' hours."""
        row, onset, fired, _ = self._own_firings()
        return (self._issued + onset[(row == self._number * self._count) & (fired < 0)]).tolist()

    def under_way(self) -> Event | None:
        """Returns the event that has already fired, if it goes on into the forecast in most scenarios."""
        _, onset, fired, end = self._own_firings()
        own = np.flatnonzero((fired < 0) & (end > 0))
        if 2 * len(own) < self._count:
            return None
        middle = self._issued + int(np.sort(onset[own])[len(own) // 2])
        return Event(len(own) / self._count, middle, own + self._findings.starts[self._number])

    def share_beginning_near(self, time: int) -> float:
        """Returns the share of scenarios in which an event has yet to fire, with its onset near this time."""
        row, onset, fired, _ = self._own_firings()
        is_near = np.abs(np.maximum(onset, 0) - (time - self._issued)) <= SAME_EVENT
        return len(set(row[is_near & (fired >= 0)].tolist())) / self._count

    def details(self, event: Event) -> EventDetails:
        """Returns what is typical of an event. Its value and circumstances are those of one middling scenario."""
        check, scenarios, signal, first_run = self._tripped
        row, _, fired, end = (field[event.members] for field in self._findings.firings)
        row -= first_run * self._count
        in_order, ends_in_order = np.sort(fired), np.sort(end)
        hours = slice(*signal.times.searchsorted((in_order[0], ends_in_order[-1])).tolist())
        times = signal.times[hours]
        trips = signal.trips[row, hours] & (times >= fired[:, None]) & (times < end[:, None])
        values = check.worst(np.where(trips, signal.values[row, hours], np.nan))
        typical = values.argsort(kind="stable")[len(values) // 2]
        typical_scenario = scenarios.only(int(row[typical]))
        return EventDetails(
            begun_by=self._issued + int(in_order[int(0.9 * (len(fired) - 1))]) + HOUR,
            end=max(self._issued + int(ends_in_order[len(end) // 2]), event.onset + HOUR),
            value=float(values[typical]),
            circumstances=check.circumstances(typical_scenario, self._issued + int(fired[typical])),
        )

    def _own_firings(self) -> Firings:
        row, onset, fired, end = self._findings.firings
        own = slice(*self._findings.starts[self._number : self._number + 2])
        return Firings(row[own], onset[own], fired[own], end[own])


class CheckResult(NamedTuple):
    """What one check does in the scenarios of one forecast."""

    check: Check
    shares: list[float]
    """For each day ahead, the share of scenarios that meet it on any sensor."""
    runs: dict[str, ScenarioRun | None]
    """By the sensors that it watches. None where it trips in no scenario."""


def run_checks(checks: Sequence[Check], scenarios: Scenarios) -> list[list[CheckResult]]:
    """Returns, for each of the forecasts, the result of each check that its sensors give a chance to."""
    findings, by_check = _Findings(scenarios.count), []
    for check in checks:
        if sensors := check.watched_sensors(scenarios.forecast_quantities) if check.is_forecast else []:
            by_check.append(_results(check, sensors, scenarios, findings))
    findings.find_events()
    return [[results[forecast] for results in by_check] for forecast in range(len(scenarios.issued))]


def _results(check: Check, sensors: list[str], scenarios: Scenarios, findings: _Findings) -> list[CheckResult]:
    """Returns one check's result in each forecast, and adds its runs to the findings."""
    try:
        signals = {sensor: _signal_that_trips(check, scenarios, sensor) for sensor in sensors}
    except ForecastsDiffer as difference:
        by_position: dict[int, CheckResult] = {}
        for positions, part in scenarios.parts(difference.kinds):
            by_position.update(zip(positions, _results(check, sensors, part, findings), strict=True))
        return [by_position[position] for position in sorted(by_position)]
    forecasts, met = len(scenarios.issued), []
    runs: list[dict[str, ScenarioRun | None]] = [dict.fromkeys(sensors) for _ in range(forecasts)]
    for sensor, signal in signals.items():
        if signal:
            firings, own_met = firings_of(signal, max(check.hold - HOUR, 0))  # each value stands for an hour
            met.append(own_met)
            first_run = findings.add(firings, forecasts, least_share=check.warning_chance * STANDS_DOWN_TO)
            tripped = _Tripped(check, scenarios, signal, first_run)
            for forecast, by_sensor in enumerate(runs):
                by_sensor[sensor] = ScenarioRun(findings, tripped, forecast)
    return [CheckResult(check, *each) for each in zip(_shares(met, forecasts), runs, strict=True)]


def _signal_that_trips(check: Check, scenarios: Scenarios, sensor: str) -> Signal | None:
    """Returns the check's signal, with times that count from the issue time, or None if it trips nowhere."""
    if not check.may_trip_between(scenarios.extremes, sensor):
        return None
    signal = check.signal(scenarios.every, sensor)
    return signal._replace(times=signal.times - scenarios.issued[0]) if signal.trips.any() else None


def _shares(met_by_sensor: list[Mask], forecasts: int) -> list[list[float]]:
    """Returns [forecasts, days]: the share of scenarios that meet a check on any of the sensors."""
    if not met_by_sensor:
        return [[0.0] * DAYS_AHEAD] * forecasts
    met = reduce(np.logical_or, met_by_sensor).reshape(DAYS_AHEAD, forecasts, -1)
    return (met.sum(axis=2).T / met.shape[2]).tolist()
