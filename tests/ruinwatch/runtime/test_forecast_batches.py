"""Forecasts are drawn and checked many at a time, and that must not show in what is stored."""

import numpy as np

from ruinwatch.pipeline.forecaster import Forecaster
from streaming.windows import windows
from tests.support.site import HOUR, Site
from tests.support.station import START

HOURS = 9 * 24
STORED = (
    "SELECT * FROM forecasts ORDER BY station, sensor, issued",
    "SELECT * FROM chances ORDER BY station, rule, issued",
    "SELECT station, rule, sensor, time, state, onset, value, message FROM alerts ORDER BY 1, 2, 3, 4, 5, 6",
    "SELECT * FROM outlook ORDER BY 2, 3, 4, 6",
    "SELECT station, sensor, page FROM pages JOIN books ON id = book WHERE kind = 'record' ORDER BY 1, 2",
)


def foul_weather(seed):
    random, day = np.random.default_rng(seed), np.sin(np.arange(HOURS) / 24 * 2 * np.pi)

    def drift():
        return np.convolve(random.normal(size=HOURS + 11), np.ones(12) / 12**0.5, "valid")

    rain = (2 * drift() - 1).clip(min=0)
    return {
        "air_temperature": 1 + 9 * day + 3 * drift(),
        "relative_humidity": (75 - 8 * day + 6 * drift()).clip(max=99),
        "wind_speed": np.abs(6 + 2 * day + 2 * drift()),
        "wind_direction": (180 + 40 * drift()) % 360,
        "rain": rain,
        "soil_moisture": 0.1 + 0.004 * np.convolve(rain, 0.9 ** np.arange(HOURS))[:HOURS] + 0.002 * drift(),
    }


def stored_after(path, batch_size):
    path.mkdir()
    ruin, due = Site(path, sites={"ruin": {}}), []
    for seed, station in enumerate(("gate", "wall")):
        weather = foul_weather(seed)
        ruin.read(0, station, **{name: values[:100] for name, values in weather.items()})
        ruin.read(100 + 7 * seed, station, **{name: values[100 + 7 * seed :] for name, values in weather.items()})
        times = {START + hour * HOUR: list(weather) for hour in range(48, HOURS - 1, 12)}
        due += windows(ruin.store.pages, "ruin", station, {name: name for name in weather}, times)
    forecaster = Forecaster(path / "models", ruin.settings)
    for first in range(0, len(due), batch_size):
        ruin.runtime.forecast(forecaster, due[first : first + batch_size])
    return [ruin.store.execute(sql).fetchall() for sql in STORED]


def test_forecasts_of_many_days_and_stations_at_once_give_what_each_gives_alone(tmp_path):
    together, alone = stored_after(tmp_path / "together", 100), stored_after(tmp_path / "alone", 1)
    assert all(alone)
    assert together == alone
