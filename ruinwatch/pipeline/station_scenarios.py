"""Joins the forecasts that a station issued at one time into scenarios, and runs its checks on them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from alerts.chance_calibration import Basis
from alerts.scenario_runs import CheckResult, run_checks
from alerts.scenario_views import Scenarios
from forecasting import baseline
from forecasting.scenarios import COUNT, SeriesScenarios, anchored, departures_from_usual_day, soaked
from forecasting.series import Array
from forecasting.settings import UNTRAINED
from forecasting.weather.guidance import Guidance
from ingest.readings import Floats
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.model_sensors import model_sensors
from ruinwatch.pipeline.results import IssuedForecast
from streaming.windows import Window

_FORECASTS_HELD = 64
"""The most forecasts whose scenarios are in memory at once."""
_FORECASTS_TOGETHER = 32
"""How many share an array. More would take memory, and save little time."""


class StationForecast(NamedTuple):
    """What the checks need of the forecasts that one station issued at one time."""

    window: Window
    quantiles: Mapping[str, Array]
    """Of each sensor that was forecast, other than the gauges."""
    rain_by_gauge: Mapping[str, Floats]
    """Each gauge's scenarios."""
    guidance: Guidance
    bases: Mapping[str, Basis]
    """What the forecast of each of those sensors and gauges rests on."""


def station_forecast(
    window: Window, forecasts: Sequence[IssuedForecast], guidance: Guidance, rain_by_gauge: Mapping[str, Floats]
) -> StationForecast:
    """Joins the forecasts that were issued from a window, and the scenarios of its gauges.

    A forecast counts as the weather service's only if that covers all of its hours.
    """
    bases: dict[str, Basis] = {
        gauge: "weather" if guidance.rain[gauge].informed.all() else "baseline" for gauge in rain_by_gauge
    }
    quantiles = {}
    for forecast in forecasts:
        sensor, is_seasonal = forecast.series.sensor, forecast.model == baseline.NAME
        quantiles[sensor] = anchored(forecast.quantiles, window.hours[sensor]) if is_seasonal else forecast.quantiles
        if sensor in guidance.corrected and not np.isnan(guidance.corrected[sensor]).any():
            bases[sensor] = "weather"
        else:
            bases[sensor] = "baseline" if forecast.model in UNTRAINED else "model"
    return StationForecast(window, quantiles, rain_by_gauge, guidance, bases)


def check_results(forecasts: Sequence[StationForecast], settings: Settings) -> Iterator[list[CheckResult]]:
    """Yields what its station's checks do in the scenarios of each forecast, in order.

    Forecasts that are alike are drawn and checked together, whether they are of several days or of several stations.
    """
    for first in range(0, len(forecasts), _FORECASTS_HELD):
        held = forecasts[first : first + _FORECASTS_HELD]
        groups = {positions[0]: positions for positions in _alike(held, settings)}
        results: dict[int, list[CheckResult]] = {}
        for position in range(len(held)):
            if group := groups.get(position):  # no sooner than needed, as its results hold its scenarios
                results.update(zip(group, _checked_together([held[each] for each in group], settings), strict=True))
            yield results.pop(position)


def _checked_together(forecasts: Sequence[StationForecast], settings: Settings) -> list[list[CheckResult]]:
    windows, courses = [forecast.window for forecast in forecasts], _Courses(forecasts)
    site, station = windows[0].site, windows[0].station
    scenarios = Scenarios(windows, courses.names, courses.draw, COUNT, settings.site(site).zone, courses.extremes())
    return run_checks(settings.checks(site, station), scenarios)


def _alike(forecasts: Sequence[StationForecast], settings: Settings) -> Iterator[list[int]]:
    """Yields the positions of forecasts that have the same checks, time zone and sensors."""
    if len(forecasts) == 1:
        yield [0]
        return
    places = {(forecast.window.site, forecast.window.station) for forecast in forecasts}
    # Stations that have the same settings share the very same checks.
    rules = {place: (settings.site(place[0]).zone, *map(id, settings.checks(*place))) for place in places}
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for position, (window, quantiles, rain_by_gauge, guidance, _) in enumerate(forecasts):
        sensors = tuple(window.quantities.items()), tuple(quantiles), tuple(rain_by_gauge), tuple(guidance.wetting)
        groups[rules[window.site, window.station], sensors].append(position)
    for positions in groups.values():
        for first in range(0, len(positions), _FORECASTS_TOGETHER):
            yield positions[first : first + _FORECASTS_TOGETHER]


class _Courses:
    """The scenarios of some forecasts that are alike, within what is physically possible."""

    def __init__(self, forecasts: Sequence[StationForecast]) -> None:
        window, quantiles, rain_by_gauge, guidance, _ = forecasts[0]
        self._forecasts, self._gauges = forecasts, list(rain_by_gauge)
        self.names = [*sorted(quantiles), *rain_by_gauge]
        self._sensors = model_sensors(window.quantities)
        self._series = SeriesScenarios([each.quantiles for each in forecasts], partial(_recent_errors, forecasts))
        self._probes = list(guidance.wetting) if rain_by_gauge else []

    def draw(self, sensor: str) -> Floats:
        """Returns [forecasts · COUNT, hours ahead]."""
        if sensor in self._gauges:
            courses = self._rain(sensor)
        else:
            courses = self._series.draw(sensor)
            if sensor in self._probes:
                wetting = np.array([forecast.guidance.wetting[sensor] for forecast in self._forecasts])
                courses = soaked(courses, self._rain(min(self._gauges)), wetting)
            courses.clip(*self._sensors[sensor].bounds, out=courses)
        return courses.reshape(len(courses), -1).T

    def _rain(self, gauge: str) -> Floats:
        """Returns [hours ahead, forecasts, COUNT]."""
        return np.array([each.rain_by_gauge[gauge] for each in self._forecasts]).transpose(2, 0, 1).copy()

    def extremes(self) -> dict[str, Floats]:
        """Returns each hour's lowest and highest value, for the series that rain does not move."""
        return {
            sensor: extremes.clip(*self._sensors[sensor].bounds)
            for sensor, extremes in self._series.extremes().items()
            if sensor not in self._probes
        }


def _recent_errors(forecasts: Sequence[StationForecast], sensors: Sequence[str]) -> Floats:
    """Returns [forecasts, sensors, hours]: the weather correction's errors, or where it has none their stand-in."""
    if all(sensor in each.guidance.errors for each in forecasts for sensor in sensors):
        return np.array([[each.guidance.errors[sensor] for sensor in sensors] for each in forecasts], float)
    hours = np.array([each.window.hours[sensor] for each in forecasts for sensor in sensors])
    errors = departures_from_usual_day(hours).reshape(len(forecasts), len(sensors), -1)
    for rows, forecast in zip(errors, forecasts, strict=True):
        for sensor in forecast.guidance.errors.keys() & sensors:
            rows[sensors.index(sensor)] = forecast.guidance.errors[sensor]
    return errors
