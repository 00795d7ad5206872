"""The built-in hazards, their settings, and the rolling statistics that they rest on."""

from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import ruinwatch
from alerts.hazards.humidity import dew_point
from alerts.hazards.settings import Hazards
from alerts.rolling import rolling_extreme, rolling_sum
from ingest.readings import Readings
from ruinwatch.config.settings import settings_from
from streaming.series_rows import Accepted
from tests.support.station import START, Station


def fired(config=None, every="1h", **columns):
    """Returns the observed alerts that fire, with the default hazards."""
    frame = pd.DataFrame(columns)
    frame.index = pd.date_range("2024-05-01", periods=len(frame), freq=every, tz="UTC")
    return ruinwatch.replay(frame, config=config, forecast=False, site="ruin").alerts.query("state == 'firing'")


def names(**arguments):
    return fired(**arguments)["rule"].tolist()


def wobble(level, count):
    """Returns values near `level` that vary enough not to be flagged as stuck."""
    return list(level + 0.1 * (np.arange(count) % 3))


@pytest.mark.parametrize(
    ("expected", "columns"),
    [
        (["heavy-rain"], {"rain": [0, 10, 0]}),
        (["heavy-rain"], {"rain": [2] * 13}),
        (["heavy-rain"], {"rain_total": [80, 80, 92, 92.2]}),
        ([], {"rain": [1] * 60}),
        (["driving-rain"], {"rain": [0, 1, 0, 1], "wind_speed": [3, 6, 7, 6]}),
        ([], {"rain": [0, 1, 0, 0], "wind_speed": [6, 4, 7, 6]}),
        (["erosive-wind"], {"wind_speed": [4, 9, 10, 9, 4]}),
        ([], {"wind_speed": [4, 14, 7, 14, 4]}),
        (["frost"], {"air_temperature": [2, -0.5, 0.3, -0.4, 3]}),
        (["frost", "freeze-thaw"], {"air_temperature": [2, -2, 0, 0.5, 2, 3]}),
        (["frost"], {"air_temperature": [2, -2, -3, 0.9, -2]}),
        (["rapid-wetting"], {"soil_moisture": [0.1, 0.1, 0.12, 0.14, 0.15, 0.16]}),
        ([], {"soil_moisture": np.linspace(0.1, 0.2, 24)}),
        (["salt-cycle"] * 2, {"relative_humidity": wobble(70, 24) + wobble(80, 48) + wobble(70, 26)}),
        ([], {"relative_humidity": ([60] * 8 + [70] * 8 + [85] * 8) * 4}),
        (["condensation"], {"surface_temperature": [13, 10], "air_temperature": 20, "relative_humidity": 50}),
        ([], {"surface_temperature": [13, 10.5], "air_temperature": 20, "relative_humidity": 50}),
        (["thermal-swing"], {"air_temperature": np.linspace(4, 30, 12)}),
        ([], {"air_temperature": np.linspace(4, 30, 48)}),
        (["low-battery"], {"battery": [12.6, 11.4, 11.3, 6, 5]}),
        ([], {"battery": [3.6, 3.5, 3.5]}),
        (["stuck"] * 2, {"air_temperature": [12.0] * 6, "relative_humidity": 40}),
    ],
)
def test_each_hazard_fires_on_its_weather_and_not_on_a_near_miss(expected, columns):
    assert names(**columns) == expected


@pytest.mark.parametrize(("rain", "said"), [([3, 11], "11 mm within 1 h."), ([9, 9, 9], "27 mm within 24 h.")])
def test_heavy_rain_says_which_amount_was_heavy(rain, said):
    assert fired(rain=rain)["message"].item().endswith(said)


def test_driving_rain_names_the_side_that_it_strikes():
    (message,) = fired(rain=[0, 2], wind_speed=[6, 7.04], wind_direction=[300, 310])["message"]
    assert message == (
        "Driving rain at ruin, main. Rain driven by a wind of 7 m/s from Wed 2024-05-01 01:00. "
        "It strikes the north-west side."
    )


@pytest.mark.parametrize(
    ("earth", "severity"),
    [({"soil_moisture": 0.05}, "info"), ({"soil_moisture": 0.3}, "warning"), ({"rain": [3, 0, 0, 0]}, "warning")],
)
def test_a_thaw_is_more_severe_on_wet_earth(earth, severity):
    assert fired(air_temperature=[2, -2, -1, 2], **earth).query("rule == 'freeze-thaw'")["severity"].item() == severity


def test_a_hazard_is_tuned_or_switched_off_by_site_and_station():
    stations = {"warm": {"hazards": {"frost": False}}, "fragile": {"hazards": {"frost": {"severity": "critical"}}}}
    config = {"sites": {"ruin": {"hazards": {"frost": {"below": 3}}, "stations": stations}}}
    alerts = fired(config, station=["warm", "fragile", "plain"], air_temperature=2)
    assert dict(zip(alerts["station"], alerts["severity"], strict=True)) == {"fragile": "critical", "plain": "warning"}


def test_a_rule_takes_the_place_of_the_hazard_with_its_name():
    config = {"rules": [{"name": "frost", "quantity": "air_temperature", "below": -5}]}
    assert names(config=config, air_temperature=[0, -3]) == []


def test_a_rule_joins_a_fall_on_one_sensor_with_a_sum_on_another():
    rain = {"quantity": "rain", "sum": "6h", "above": 3}
    config = {"rules": [{"name": "front", "quantity": "air_temperature", "change": "3h", "below": -5, "also": [rain]}]}
    air = [20, 20, 17, 14, 14]
    assert names(config=config, air_temperature=air, rain=[0, 1, 1, 0, 0]) == []
    assert fired(config, air_temperature=air, rain=[0, 2, 2, 0, 0])["value"].tolist() == [-6]


def test_dew_points_match_vaisalas(shared):
    rows = CalamineWorkbook.from_path(shared / "data/museum/loggers.xlsx").get_sheet_by_name("VAISALA").to_python()
    table = pd.DataFrame(rows[2:], columns=rows[1]).astype(float).query("Temp <= 60")
    assert len(table) > 70
    np.testing.assert_allclose(dew_point(table["Temp"].to_numpy(), table["RH"].to_numpy()), table["DP"], atol=0.15)


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(-99, 99)), min_size=1, max_size=60), st.integers(1, 400))
def test_rolling_sums_and_extremes_equal_pandas(steps, period):
    times, values = np.cumsum([step for step, _ in steps]), np.array([value / 10 for _, value in steps])
    series, readings = pd.Series(values, times.astype("datetime64[s]")), Accepted(times, values)
    np.testing.assert_allclose(rolling_sum(readings, period), series.rolling(f"{period}s").sum(), atol=1e-9)
    highest = series.rolling(f"{period}s", closed="both").max()
    np.testing.assert_array_equal(rolling_extreme(readings, period, np.maximum), highest)


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), batch=st.sampled_from([9, 60]), shuffled=st.booleans())
def test_order_and_batch_size_change_no_hazard(seed, batch, shuffled):
    random, count = np.random.default_rng(seed), 200
    times = START + 3600 * random.choice([1, 2, 9, 70], count, p=[0.93, 0.04, 0.02, 0.01]).cumsum()
    sun, drift = np.sin(times / 86400 * 2 * np.pi), np.sin(times / 300_000 * 2 * np.pi)
    columns = {
        "air_temperature": 3 + 9 * sun + 6 * drift,
        "surface_temperature": 2 + 10 * sun + 6 * drift,
        "relative_humidity": 75 - 8 * sun + 12 * drift,
        "wind_speed": 7 + 4 * drift + random.random(count),
        "wind_direction": random.uniform(0, 360, count),
        "rain": random.exponential(6, count) * (random.random(count) < 0.1),
        "soil_moisture": 0.15 + 0.1 * drift * sun,
    }
    for values in list(columns.values())[:5]:
        values[100:108] = values[100]
    cells = [(name, row) for row in range(count) for name in columns]

    def alerts(sent, size):
        station = Station(Hazards().enabled())
        for first in range(0, len(sent), size):
            rows = {}
            for name, row in sent[first : first + size]:
                rows.setdefault(name, []).append(row)
            station.feed_readings({name: Readings(name, times[at], columns[name][at]) for name, at in rows.items()})
        return station.settle().alerts

    expected = alerts(cells, len(cells))
    assert len({alert.check.name for alert in expected.values()}) >= 6
    assert alerts([cells[i] for i in random.permutation(len(cells))] if shuffled else cells, batch) == expected


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32))
def test_may_trip_is_never_false_for_a_signal_that_trips(seed):
    random = np.random.default_rng(seed)
    times = START + random.choice([600, 3600], 120).cumsum()
    near_thresholds = {
        "air_temperature": [-1.1, -1, 2, 24, 24.1],
        "relative_humidity": [75.2, 75.3, 75.3000004, 80],
        "wind_speed": [7.9, 8, 8.0000004, 9],
        "soil_moisture": [0.1, 0.15, 0.1499999999, 0.2],
        "rain": [0, 0.2, 10],
    }
    readings = {
        name: Accepted(times, random.choice(random.choice(values, 2), 120)) for name, values in near_thresholds.items()
    }
    station = SimpleNamespace(
        quantities={name: name for name in readings},
        zone=ZoneInfo("UTC"),
        values=lambda sensor, danger=0: readings[sensor],
        has_had_faults=lambda sensor: True,
    )
    for hazard in Hazards().enabled():
        for sensor in hazard.watched_sensors(station.quantities):
            assert hazard.may_trip(station, sensor) or not hazard.signal(station, sensor).trips.any(), hazard.name


def test_a_site_that_takes_back_the_default_threshold_is_a_change_of_the_settings():
    def with_site(frost):
        return settings_from({"hazards": {"frost": {"below": 2}}, "sites": {"ruin": {"hazards": {"frost": frost}}}})

    assert with_site({}) != with_site({"below": 0}) == with_site({"below": 0})
