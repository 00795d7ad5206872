"""Runs the models on windows. This is the slow half of a forecast. It keeps no state, so it can run anywhere."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from forecasting.anchoring import ANCHOR_HOURS
from forecasting.description import Estimated
from forecasting.series import HOUR, LONGEST_FILL, Array, Indices, Request, Station
from forecasting.weather.archive import NO_WEATHER, WeatherArchive
from forecasting.worker import Worker
from ingest.readings import Series
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.model_output import Estimates, ModelOutput
from ruinwatch.pipeline.model_sensors import model_sensors
from streaming.windows import Window

if TYPE_CHECKING:
    from forecasting.estimator import Estimator

log = logging.getLogger(__name__)


class Forecaster:
    """Runs the forecasting models and virtual sensors whose files are in the folder `models`."""

    def __init__(self, models: Path, settings: Settings) -> None:
        self._worker, self._settings = Worker(models, settings.forecast), settings

    @property
    def problem(self) -> str | None:
        """What is wrong with the models, or None if nothing is."""
        return "; ".join(list(self._worker.problems.values())) or None

    @property
    def pretrained_problem(self) -> str | None:
        """Why the pretrained model that the settings name is not in use, or None."""
        return self._worker.pretrained.problem if self._worker.pretrained else None

    def wait_for_pretrained(self) -> None:
        """Waits until the pretrained model, if there is one, has been loaded or has failed to load."""
        if self._worker.pretrained:
            self._worker.pretrained.wait()

    def refresh(self) -> bool:
        """Loads the model files that have changed, and returns whether there were any."""
        return self._worker.refresh()

    def take_changed_sites(self) -> set[str | None]:
        """Returns the sites whose models have changed since the last call. None stands for all."""
        sites, self._worker.changed_sites = self._worker.changed_sites, set()
        return sites

    def predict(
        self, windows: Sequence[Window], weather: Mapping[str, WeatherArchive] | None = None
    ) -> list[ModelOutput]:
        """Returns a forecast for each due series, followed by estimates for the stations' silent sensors.

        `weather` has the weather service's forecasts by site. It is looked at only if a model sees the weather.
        """
        self._worker.refresh()
        archives = weather if weather is not None and self._worker.reads_weather else {}
        stations = [
            Station(
                w.site,
                w.station,
                w.issued,
                model_sensors(w.quantities),
                w.hours,
                weather=archives.get(w.site, NO_WEATHER),
            )
            for w in windows
        ]
        requests = [Request(station, sensor) for station, w in zip(stations, windows, strict=True) for sensor in w.due]
        outputs = [
            ModelOutput.from_forecast(Series(station.site, station.name, sensor), station.end, forecast)
            for (station, sensor), forecast in zip(requests, self._worker.forecast_as_loaded(requests), strict=True)
        ]
        try:
            outputs += self._estimates(stations)
        except Exception:
            log.exception("A virtual sensor failed. Its hours stay missing.")
        return outputs

    def _estimates(self, stations: Sequence[Station]) -> Iterator[ModelOutput]:
        """Yields the virtual sensors' estimates of missing hours, and of the day before each, to anchor them on."""
        estimators = self._estimators_by_station()
        if not estimators:
            return
        done: dict[Series, dict[int, float]] = defaultdict(dict)  # by hours since 1970, as windows overlap
        for station in stations:
            for estimator, member in estimators.get((station.site, station.name), ()):
                hours = station.hours.get(member.sensor)
                if hours is None or not len(missing := hours_to_estimate(hours)):
                    continue
                series, first_hour = Series(station.site, station.name, member.sensor), station.end // HOUR - len(hours)
                wanted = np.unique(missing[:, None] - np.arange(ANCHOR_HOURS + 1))
                values = np.full_like(hours, np.nan)
                values[wanted] = [done[series].get(hour, np.nan) for hour in (first_hour + wanted).tolist()]
                if len(new := wanted[np.isnan(values[wanted])]):
                    values[new] = estimator.estimate(station, member, new)
                    done[series].update(zip((first_hour + new).tolist(), values[new].tolist(), strict=True))
                if not np.isnan(values[missing]).all():
                    yield ModelOutput.from_estimates(
                        series, station.end, Estimates(values, member.model, member.memory)
                    )

    def _estimators_by_station(self) -> dict[tuple[str, str], list[tuple["Estimator", Estimated]]]:
        """Returns the virtual sensors that beat the last value and that the settings still ask for, by station."""
        by_station = defaultdict(list)
        for estimator in self._worker.estimators.values():
            description = estimator.description
            for member in description.members:
                declared = self._settings.site(description.site).sensors.get(member.sensor)
                setting = declared and declared.estimate
                same_inputs = (
                    setting
                    and set(setting.series) == set(description.sources)
                    and set(setting.facts) == set(description.facts)
                )
                if same_inputs and member.is_used:
                    by_station[description.site, member.station].append((estimator, member))
        return by_station


def forecaster_settings(settings: Settings) -> object:
    """Returns all of the settings that a `Forecaster` reads. While they stay equal, its loaded models can be kept."""
    sensors = ((name, *entry) for name, site in settings.sites.items() for entry in site.sensors.items())
    return settings.forecast, {(site, name): sensor.estimate for site, name, sensor in sensors if sensor.estimate}


def hours_to_estimate(hours: Array) -> Indices:
    """Returns the indices of the missing hours in the window's second half. The first half is their input.

    A short gap at the end is left out, because it may yet be interpolated.
    """
    missing = np.isnan(hours)
    if not missing[-LONGEST_FILL - 1 :].all():
        missing[np.flatnonzero(~missing)[-1] :] = False
    missing[: len(hours) // 2] = False
    return np.flatnonzero(missing)
