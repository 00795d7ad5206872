"""The processor time of a station's hourly forecast in the live service, with all that it stores. All simulated.

    python -m benchmarks.station_forecasts

Each load runs for a day, so that it includes what is done only every six hours or once a day.
"""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.forecast_page import PAGE, publish, table
from benchmarks.foul_weather import cold_and_wet, front
from benchmarks.region import SCORING_PERIOD, SENSORS, START, messages
from forecasting.catalogue import candidates
from forecasting.description import Description, Member
from forecasting.device import CPU
from forecasting.trained import TrainedModel
from forecasting.worker import NOT_FORECAST
from ingest.messages import decode_messages
from ingest.readings import DAY, HOUR, Batch, Message, Readings, Series
from ingest.weather.run import WeatherRun
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.runtime.gc_tuning import tune_garbage_collector
from ruinwatch.service.steps import ForecastingStep
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store

DUE_TOGETHER = (1, 1, 1, 1, 16, 100)
"""In each hour the stations report in groups of these sizes, and each group is forecast before the next."""
HOURS = 24
_RUN_EVERY, _RUN_HOURS = 6 * HOUR, 84


class Load(NamedTuple):
    days: int
    """Of history, before the day that is timed."""
    is_cold_and_wet: bool = False
    has_weather_service: bool = False
    has_networks: bool = False


LOADS = {
    "Fair, after 4 days": Load(4),
    "Fair": Load(15),
    "Fair, with a weather service": Load(15, has_weather_service=True),
    "Cold and wet": Load(15, is_cold_and_wet=True),
    "Cold and wet, with a weather service": Load(15, is_cold_and_wet=True, has_weather_service=True),
    "Fair, with an MPformer for each site and quantity": Load(15, has_networks=True),
}


def all_readings(load: Load, stations: int) -> dict[Series, Readings]:
    sent = messages((load.days * DAY + (HOURS + 2) * HOUR) // SCORING_PERIOD, stations)
    readings = decode_messages([Message(time.time(), topic, payload) for topic, payload in sent], {}).readings
    if not load.is_cold_and_wet:
        return readings
    changed = {}
    for series, (quantity, times, values, _) in readings.items():
        quantity, values = cold_and_wet(quantity, values, front(times, series.site))
        changed[series._replace(sensor=quantity)] = Readings(quantity, times, values.round(2))
    return changed


def weather_run(load: Load, site: str, issued: int) -> WeatherRun:
    """Returns a run that knows the weather to come, but for an error that grows with the lead time."""
    times, hours = issued + np.arange(_RUN_HOURS) * HOUR, {}
    random = np.random.default_rng([issued, *site.encode()])
    for quantity in ("air_temperature", "relative_humidity", "wind_speed", "wind_direction", "pressure"):
        mean, swing, noise = SENSORS[quantity]
        values = mean + swing * np.sin(times / DAY * 2 * np.pi) + random.normal(0, noise / 4, _RUN_HOURS).cumsum()
        name, values = (
            cold_and_wet(quantity, values, front(times, site)) if load.is_cold_and_wet else (quantity, values)
        )
        hours[name] = (values * (HOUR // SCORING_PERIOD if name == "rain" else 1)).astype(np.float32)
    return WeatherRun(site, issued, "table", hours)


def arrivals(load: Load, readings: dict[Series, Readings], start: int, end: int) -> Batch:
    """Returns the readings of a period, and the weather runs of their sites."""
    batch = Batch({series: each.only((each.times >= start) & (each.times < end)) for series, each in readings.items()})
    if load.has_weather_service:
        issues = [issued for issued in range(START, end, _RUN_EVERY) if issued >= start]
        sites = sorted({series.site for series in readings})
        batch.weather = [weather_run(load, site, issued) for site in sites for issued in issues]
    return batch


def groups(readings: dict[Series, Readings]) -> Iterator[dict[Series, Readings]]:
    """Yields the readings of each group of stations. A site's stations are spread over the groups."""
    places = iter(sorted({series.place for series in readings}, key=lambda place: place[::-1]))
    for size in DUE_TOGETHER:
        chosen = {next(places) for _ in range(size)}
        yield {series: each for series, each in readings.items() if series.place in chosen}


def save_networks(readings: dict[Series, Readings], folder: Path) -> None:
    """Saves a model file for each site and quantity. The weights are untrained, which does not change the time."""
    candidate = candidates(["mpformer"], others=0, whole_year=False, examples=0)[0]
    members: dict[tuple[str, str], list[Member]] = {}
    for (site, station, sensor), (quantity, _, values, _) in readings.items():
        if quantity not in NOT_FORECAST:
            member = Member(station=station, sensor=sensor, mean=values.mean(), scale=values.std(), weights=[1])
            members.setdefault((site, quantity), []).append(member)
    for (site, quantity), of_model in members.items():
        description = Description(
            site=site, quantity=quantity, trained_until=START, parts=[candidate.part], neighbours=[], members=of_model
        )
        TrainedModel(description, [candidate.build()], CPU).save(folder)


def milliseconds(load: Load) -> dict[int, float]:
    """Returns the mean processor time of one station's forecast, by how many stations were due together."""
    readings = all_readings(load, sum(DUE_TOGETHER))
    start, in_groups = START + load.days * DAY + 2 * SCORING_PERIOD, list(groups(readings))
    seconds: Counter[int] = Counter()
    with TemporaryDirectory() as scratch, Store(folder := DataFolder(Path(scratch)).created()) as store:
        if load.has_networks:
            save_networks(readings, folder.models)
        EmbeddedRuntime(store, Settings()).clean(arrivals(load, readings, START, start), start)
        runtime = EmbeddedRuntime(store, Settings(), live=True)
        forecast = ForecastingStep(runtime, Forecaster(folder.models, Settings()))
        forecast()  # the first is not timed
        for now in range(start + HOUR, start + (HOURS + 1) * HOUR, HOUR):
            runtime.clean(Batch(weather=arrivals(load, readings, now - HOUR, now).weather), now)
            for size, group in zip(DUE_TOGETHER, in_groups, strict=True):
                runtime.clean(Batch(arrivals(load, group, now - HOUR, now).readings), now)
                began = time.process_time()
                forecast()
                seconds[size] += time.process_time() - began
        series = sum(each.quantity not in NOT_FORECAST for each in readings.values())
        assert store.forecasts.count() >= series * (HOURS + 1)
    return {size: 1000 * total / (HOURS * size * DUE_TOGETHER.count(size)) for size, total in seconds.items()}


if __name__ == "__main__":
    tune_garbage_collector()
    with threadpool_limits(1):  # as the command does
        rows = [[name, *(f"{each:.1f}" for each in milliseconds(load).values())] for name, load in LOADS.items()]
    header = ["weather", *(f"{size} due" for size in dict.fromkeys(DUE_TOGETHER))]
    publish("station-forecasts", table(header, rows), PAGE.with_name("benchmarks.md"))
