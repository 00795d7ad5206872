"""Turns the models' outputs into issued forecasts and scenarios. This is the quick half, which needs the pages."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

import numpy as np

from forecasting.anchoring import anchored
from forecasting.mix import Mix
from forecasting.scenarios import rain_scenarios
from forecasting.series import QUANTILES, Array
from forecasting.serving import MixKind, serve
from forecasting.track_record import TrackRecord
from forecasting.weather import rain
from forecasting.weather.guidance import Guidance
from ingest.readings import HOUR, Floats, Series
from ruinwatch.pipeline.forecaster import hours_to_estimate
from ruinwatch.pipeline.model_output import Estimates, ModelOutput
from ruinwatch.pipeline.model_sensors import model_sensor
from ruinwatch.pipeline.results import IssuedForecast, Outcome, SeriesChange
from ruinwatch.pipeline.station_scenarios import StationForecast, station_forecast
from ruinwatch.pipeline.track_records import read_mix, read_track_record, write_mix, write_track_record
from streaming.estimates import estimate_rows, keep_estimates
from streaming.pages import Change, Pages
from streaming.records import READING
from streaming.windows import Window

WindowKey = tuple[str, str, int]

_FEWEST_OF_LAST_DAY = 18
_GAUGES_TOGETHER = 8
"""How many rain outlooks share an array. More would not fit the processor's cache."""
_NO_READINGS = Change(np.empty(0, READING), np.empty(0, READING))


def issue(
    pages: Pages, windows: Sequence[Window], outputs: Sequence[ModelOutput], guidance: Mapping[WindowKey, Guidance]
) -> tuple[Outcome, list[StationForecast]]:
    """Returns the forecasts and estimated hours that follow from the models' outputs, and each window's scenarios.

    Each forecast passes through its series' track record, which calibrates it and may serve the baseline instead, and
    then through its mixes with the pretrained model's and the weather service's. So one station's windows must come in
    the order of time.
    """
    outputs_by_window = defaultdict(list)
    for output in outputs:
        outputs_by_window[*output.series.place, output.issued].append(output)
    issuer, forecasts = _Issuer(pages, _rain_scenarios(windows, guidance)), []
    for window in windows:
        forecast = issuer.issue(window, outputs_by_window.pop(window.key, []), guidance.get(window.key, Guidance()))
        if forecast.bases:
            forecasts.append(forecast)
    issuer.save()
    return issuer.outcome, forecasts


def _rain_scenarios(
    windows: Sequence[Window], guidance: Mapping[WindowKey, Guidance]
) -> dict[tuple[WindowKey, str], Floats]:
    """Returns the scenarios of each window's due gauges whose chances would rest on anything."""
    outlooks = {
        (window.key, gauge): outlook
        for window in windows
        for gauge, outlook in guidance.get(window.key, Guidance()).rain.items()
        if gauge in window.due and _has_a_basis(window, gauge, outlook)
    }
    listed = list(outlooks.values())
    starts = range(0, len(listed), _GAUGES_TOGETHER)
    drawn = (rain_scenarios(listed[start : start + _GAUGES_TOGETHER]) for start in starts)
    return dict(zip(outlooks, chain.from_iterable(drawn), strict=True))


def _has_a_basis(window: Window, gauge: str, outlook: rain.RainOutlook) -> bool:
    """Returns whether a gauge's chances would rest on anything: a weather service, or its own last day."""
    return bool(outlook.informed[0] or window.measured[gauge][-24:].sum() >= _FEWEST_OF_LAST_DAY)


class _Issuer:
    """Issues the forecasts of one batch of windows. It holds the series' records in memory until `save`."""

    def __init__(self, pages: Pages, rain_by_gauge: Mapping[tuple[WindowKey, str], Floats]) -> None:
        self._pages, self._rain_by_gauge = pages, rain_by_gauge
        self._records: dict[Series, TrackRecord] = {}
        self._mixes: dict[tuple[Series, MixKind], Mix] = {}
        self._stored_bytes: dict[TrackRecord | Mix, bytes] = {}
        self.outcome = Outcome()

    def issue(self, window: Window, outputs: Sequence[ModelOutput], guidance: Guidance) -> StationForecast:
        forecasts, rain_by_gauge = [], {}
        for output in outputs:
            sensor = output.series.sensor
            if estimates := output.estimates:
                self._keep_estimates(window, output.series, estimates)
                continue
            self.outcome.no_forecast[output.series] = output.reason
            if sensor in guidance.rain and (window.key, sensor) in self._rain_by_gauge:
                rain_by_gauge[sensor] = self._issue_rain(window, output.series, guidance.rain[sensor])
            elif output.reason is None:
                forecasts.append(self._issue_series(window, output, guidance.corrected.get(sensor)))
        self.outcome.forecasts += forecasts
        return station_forecast(window, forecasts, guidance, rain_by_gauge)

    def save(self) -> None:
        for series, record in self._records.items():
            if bytes(record) != self._stored_bytes[record]:
                write_track_record(self._pages, series, record)
        for (series, kind), mix in self._mixes.items():
            if bytes(mix) != self._stored_bytes[mix]:
                write_mix(self._pages, series, kind, mix)

    def _keep_estimates(self, window: Window, series: Series, estimates: Estimates) -> None:
        hours = window.hours[series.sensor]
        start = window.issued - len(hours) * HOUR
        stored, earlier = estimate_rows(self._pages, series).read(start, window.issued), np.full_like(hours, np.nan)
        earlier[(stored["time"] - start) // HOUR] = stored["value"]
        values = anchored(estimates.values, window.measured_hours(series.sensor), earlier, estimates.memory)
        values[~np.isin(np.arange(len(hours)), hours_to_estimate(hours))] = np.nan
        quantity, bounds = model_sensor(window.quantities[series.sensor])
        if change := keep_estimates(self._pages, series, start, np.clip(values, *bounds), estimates.model):
            models = dict.fromkeys(change.written["time"].tolist(), estimates.model)
            self.outcome.changes.append(SeriesChange(series, quantity, _NO_READINGS, change, models))

    def _issue_series(self, window: Window, output: ModelOutput, corrected: Array | None) -> IssuedForecast:
        series, issued, sensor = output.series, output.issued, output.series.sensor
        measured = window.measured_hours(sensor)
        quantity, bounds = model_sensor(window.quantities[sensor])
        record, mix_of = self._record(series), partial(self._mix, series)
        model, quantiles, without_weather = serve(output.forecast, corrected, record, mix_of, issued, measured, bounds)
        return IssuedForecast(series, quantity, issued, model, quantiles, without_weather)

    def _issue_rain(self, window: Window, series: Series, outlook: rain.RainOutlook) -> Floats:
        """Returns a gauge's scenarios. With no weather service they give chances, but no forecast to show."""
        scenarios = self._rain_by_gauge[window.key, series.sensor]
        if outlook.informed[0]:
            totals = scenarios.reshape(len(scenarios), rain.DAYS, 24).sum(axis=2)
            quantiles = np.quantile(np.sort(np.hstack([scenarios, totals]).T), QUANTILES, axis=1).T.round(2)
            by_hour, by_day = quantiles[: -rain.DAYS], quantiles[-rain.DAYS :]
            days = np.column_stack((outlook.wet_chance.round(3), by_day)).astype(np.float32)
            quantity = window.quantities[series.sensor]
            forecast = IssuedForecast(series, quantity, window.issued, rain.NAME, by_hour.astype(np.float32), rain=days)
            self.outcome.forecasts.append(forecast)
            self.outcome.no_forecast[series] = None
        return scenarios

    def _record(self, series: Series) -> TrackRecord:
        if series not in self._records:
            record = self._records[series] = read_track_record(self._pages, series)
            self._stored_bytes[record] = bytes(record)
        return self._records[series]

    def _mix(self, series: Series, kind: MixKind) -> Mix:
        if (series, kind) not in self._mixes:
            mix = self._mixes[series, kind] = read_mix(self._pages, series, kind)
            self._stored_bytes[mix] = bytes(mix)
        return self._mixes[series, kind]
