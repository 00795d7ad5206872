"""The steps from readings to alerts. Both runtimes drive them, each with its own kind of pages."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, zip_longest
from typing import TypeVar

from alerts.forecast_alerts import StationWarnings
from alerts.log import Alert
from alerts.observed import observed_alerts
from alerts.words import Words
from forecasting.weather.guidance import Guidance
from ingest.readings import Batch, Series
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.issuing import WindowKey, issue
from ruinwatch.pipeline.model_output import ModelOutput
from ruinwatch.pipeline.results import AlertRow, IssuedChances, Outcome, Outlook, SeriesChange
from ruinwatch.pipeline.station_scenarios import StationForecast, check_results
from streaming.cleaner import Cleaner, CleaningResult
from streaming.pages import Pages
from streaming.rulings import Rulings
from streaming.windows import Window, moved_windows

Value = TypeVar("Value")


def by_station(by_series: Mapping[Series, Value]) -> dict[tuple[str, str], dict[str, Value]]:
    """Returns the same values, keyed by (site, station) and then by sensor."""
    stations: dict[tuple[str, str], dict[str, Value]] = defaultdict(dict)
    for (site, station, sensor), value in by_series.items():
        stations[site, station][sensor] = value
    return stations


class Pipeline:
    """Cleans readings, issues forecasts and raises alerts.

    All its state is in `pages`, and each step returns an `Outcome` for the runtime to store or send on.
    """

    def __init__(self, pages: Pages, settings: Settings) -> None:
        self._pages, self._settings = pages, settings
        self._words = Words(settings.language)
        self._cleaner = Cleaner(pages, settings.cleaning, settings.sites)

    def clean(self, batch: Batch, now: float, *, seen_before: bool = False) -> Outcome:
        """Cleans a batch that arrived at `now`, and raises its observed alerts.

        `seen_before` marks a second replay of a file, whose repeats and undeclared fields are not counted again.
        """
        outcome = Outcome(
            rejected=batch.rejected, undeclared={} if seen_before else batch.undeclared, weather=batch.weather
        )
        for (site, station), arrived in by_station(batch.readings).items():
            cleaned = self._cleaner.feed(site, station, arrived, now, count_repeats=not seen_before)
            self._add_cleaned(outcome, cleaned)
        return outcome

    def settle(self, stations: Iterable[tuple[str, str]], now: float = math.inf) -> Outcome:
        """Closes the open hours of these stations' sensors that are quiet by `now`. By default, that is all of them."""
        outcome = Outcome()
        for site, station in stations:
            self._add_cleaned(outcome, self._cleaner.settle(site, station, now))
        return outcome

    def rule(self, site: str, station: str, rulings: Rulings, since: float = -math.inf) -> Outcome:
        """Makes these a station's rulings, and revises its flags, hours and alerts from `since` on to fit them."""
        outcome = Outcome()
        cleaned = self._cleaner.rule(site, station, rulings, since)
        if cleaned.revisions:
            self._add_cleaned(outcome, cleaned)
        return outcome

    def issue(
        self, windows: Sequence[Window], outputs: Sequence[ModelOutput], guidance: Mapping[WindowKey, Guidance]
    ) -> Outcome:
        """Issues the models' outputs and the weather's guidance as forecasts, with their chances and warnings."""
        outcome, forecasts = issue(self._pages, windows, outputs, guidance)
        return self.add_forecast_alerts(forecasts, outcome)

    def add_forecast_alerts(self, forecasts: Sequence[StationForecast], outcome: Outcome) -> Outcome:
        """Adds to `outcome` the chances and warnings of these forecasts, and returns it."""
        results = check_results(forecasts, self._settings)
        for place, group in groupby(forecasts, lambda forecast: (forecast.window.site, forecast.window.station)):
            (site, station), of_station = place, list(group)
            checks, zone = self._settings.checks(site, station), self._settings.site(site).zone
            warnings = StationWarnings(self._pages, place, checks, zone, until=of_station[-1].window.issued)
            for forecast, following in zip_longest(of_station, of_station[1:]):
                issued = forecast.window.issued
                is_replaced = following is not None and following.bases.keys() == forecast.bases.keys()
                chances, alerts, outlook = warnings.update(
                    forecast.window, forecast.bases, next(results), with_outlook=not is_replaced
                )
                outcome.chances += [IssuedChances(site, station, rule, issued, *days) for rule, days in chances.items()]
                outcome.alerts += map(self.alert_row, alerts)
                outcome.outlook |= {key: Outlook(issued, periods) for key, periods in outlook.items()}
            warnings.save()
        return outcome

    def _add_cleaned(self, outcome: Outcome, cleaned: CleaningResult) -> None:
        """Adds to `outcome` what cleaning changed at one station, and the alerts that follow from it."""
        for sensor, progress in cleaned.progress.items():
            outcome.progress[Series(cleaned.site, cleaned.station, sensor)] = progress
        for revision in cleaned.revisions:
            if revision.readings or revision.hours or revision.set_aside:
                change = SeriesChange(revision.series, revision.quantity, revision.readings, revision.hours)
                outcome.changes.append(change._replace(set_aside=revision.set_aside) if revision.set_aside else change)
        outcome.moved_windows |= moved_windows(cleaned)
        checks = self._settings.watchlist(cleaned.site, cleaned.station)
        zone = self._settings.site(cleaned.site).zone
        outcome.alerts += map(self.alert_row, observed_alerts(self._pages, checks, zone, cleaned))

    def alert_row(self, alert: Alert) -> AlertRow:
        """Returns the alert as it is stored, with its message in the settings' language."""
        site, station, sensor = alert.series
        return AlertRow(
            time=alert.entry.time,
            site=site,
            station=station,
            rule=alert.check.name,
            kind=alert.kind,
            severity=alert.severity,
            state=alert.state,
            onset=alert.entry.onset,
            value=float(f"{alert.entry.value:.7g}"),
            message=self._words.change(alert, self._settings.site(site).zone),
            sensor=sensor,
            facts=json.dumps(alert.facts),
        )
