"""Reads stored hours in the form that forecasting takes."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from forecasting.series import WINDOW, History
from forecasting.weather.archive import WeatherArchive
from ingest.readings import DAY, HOUR
from ruinwatch.pipeline.model_sensors import model_sensors
from ruinwatch.storage.store import Store, StoredSeries
from streaming.windows import every_hour

_LONGEST_HISTORY = 10 * 365 * DAY


def site_histories(store: Store, sites: set[str] | None, until: int | None) -> Iterator[tuple[str, list[History]]]:
    """Yields each of the `sites`, or else every site, with its stations' hours before `until`."""
    for site in store.stations.sites():
        if sites is None or site in sites:
            yield site, list(histories(store, store.series(site), until))


def histories(store: Store, known_series: list[StoredSeries], until: int | None) -> Iterator[History]:
    """Yields each station's closed hours before `until`, for series that are in the order of their names.

    A site's stations share one archive of its weather forecasts.
    """
    archives = {
        site: _archive(store, list(of_site), until)
        for site, of_site in groupby(known_series, lambda known: known.series.site)
    }
    for (site, station), group in groupby(known_series, lambda known: known.series.place):
        of_station = list(group)
        end = max(known.closed for known in of_station)
        if until is not None:
            end = min(end, until // HOUR * HOUR)
        first_hour = min(known.first for known in of_station) // HOUR * HOUR
        start = min(max(first_hour, end - _LONGEST_HISTORY), end)
        by_sensor = {known.series.sensor: every_hour(store.pages, known.series, start, end) for known in of_station}
        yield History(
            site=site,
            name=station,
            end=end,
            sensors=model_sensors({known.series.sensor: known.quantity for known in of_station}),
            hours={sensor: hours.values.astype(np.float32) for sensor, hours in by_sensor.items()},
            measured={sensor: hours.measured for sensor, hours in by_sensor.items()},
            weather=archives[site],
        )


def _archive(store: Store, of_site: list[StoredSeries], until: int | None) -> WeatherArchive:
    end = max(known.closed for known in of_site)
    if until is not None:
        end = min(end, until)
    start = max(min(known.first for known in of_site), end - _LONGEST_HISTORY)
    return store.weather.archive(of_site[0].series.site, start - WINDOW * HOUR, end)
