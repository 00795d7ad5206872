"""What is done every few seconds takes no more work after years. Work is counted in SQLite's own steps."""

import asyncio
import json
from unittest import mock

import httpx
import numpy as np
import pytest

from ingest.readings import DAY
from ingest.weather.run import WeatherRun
from ruinwatch.config.retention import Retention
from ruinwatch.query.status import read_counts, read_status
from ruinwatch.service.metrics import metrics_text
from ruinwatch.service.silence_watch import SilenceWatch
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.journal import Journal
from ruinwatch.storage.retention import apply_retention
from tests.support.site import HOUR, Site
from tests.support.station import START
from tests.support.web import dashboard_app

NIGHT = [6] * 9 + [-0.8, 5]
FROST = {"hazard": "frost", "quantity": "air_temperature", "value": -1, "threshold": 0, "detail": 0, "sure": "measured"}
TASKS = {
    "status": lambda ruin: read_status(ruin.settings),
    "metrics": lambda ruin: read_counts(ruin.settings),
    "silence watch": lambda ruin: SilenceWatch(ruin.runtime, ruin.settings).check(ruin.now),
    "dispatch": lambda ruin: ruin.notifications(),
    "forecast": lambda ruin: ruin.forecast(2, NIGHT),
    "alert": lambda ruin: ruin.read(9, air_temperature=[2, -0.5]),
    "first page": lambda ruin: shown(ruin, "/"),
    "station's page": lambda ruin: shown(ruin, "/station?site=ruin&station=wall"),
    "newest chances": lambda ruin: shown(ruin, "/api/v1/chances"),
    "page of alerts": lambda ruin: shown(ruin, "/alerts?page=2"),
    "alerts of a week": lambda ruin: shown(ruin, "/api/v1/alerts?from=2024-04-24"),
}


def shown(ruin, address):
    app = dashboard_app(ruin.settings)
    web = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
    with mock.patch("time.time", return_value=ruin.now):
        return asyncio.run(web.get(address)).raise_for_status()


def aged(path, years):
    """Returns a site with a warning queued. Each past day has forecasts, chances, a silence and a notified frost."""
    ruin = Site(DataFolder(path).created().path, data_dir=path, notify=[{"url": "json://127.0.0.1"}])
    days = [(START - day * DAY,) for day in range(years * 365, 0, -1)]
    with ruin.store.transaction():
        ruin.store.execute_many(
            "INSERT INTO forecasts VALUES ('ruin', 'wall', 'air_temperature', ?, 'old', x'', NULL, NULL)", days
        )
        ruin.store.execute_many(
            "INSERT INTO incidents (site, station, rule, severity, state, onset, ended, observed_at, facts) "
            f"VALUES ('ruin', 'wall', 'frost', 'warning', 'resolved', ?1, ?1 + {HOUR}, ?1, ?2)",
            [(*day, json.dumps(FROST)) for day in days],
        )
        ruin.store.execute_many("INSERT INTO chances VALUES ('ruin', 'wall', ?, 'frost', 0.5, 0.5)", days)
        ruin.store.weather.add(WeatherRun("ruin", day, "open-meteo", {"rain": np.zeros(60)}) for (day,) in days)
        ruin.store.execute_many("INSERT INTO silences VALUES (NULL, 'ruin', NULL, NULL, ?1, ?1, '')", days)
        ruin.store.execute("INSERT INTO notices SELECT 'json', id, site, NULL, 1, onset, 0 FROM incidents")
    ruin.read(0, air_temperature=[8, 9]).forecast(1, NIGHT)
    with Journal(DataFolder(path)) as journal:
        apply_retention(ruin.store, journal, Retention(), ruin.now)
    return ruin


@pytest.mark.parametrize("task", TASKS)
def test_ten_years_of_history_take_no_more_work_than_two(tmp_path, steps, task):
    work = []
    for years in (2, 10):
        ruin = aged(tmp_path / str(years), years)
        steps.clear()
        TASKS[task](ruin)
        work.append(len(steps))
    assert work[1] == work[0] > 0


def test_the_status_names_each_series_newest_forecast_and_the_metrics_agree(tmp_path):
    ruin = aged(tmp_path, 1).read(0, rain=[0, 900])
    status = read_status(ruin.settings)
    assert [(row["sensor"], row["issued"], row["model"], row["range"]) for row in status["series"]] == [
        ("air_temperature", "2024-05-01T01:00:00Z", "x", 0),
        ("rain", None, None, 1),
    ]
    assert (status["forecasts"], status["readings"]["good"], len(status["firing"])) == (366, 3, 1)
    assert set(metrics_text({"mqtt": None}, read_counts(ruin.settings)).decode().splitlines()) >= {
        'ruinwatch_part_up{part="mqtt"} 1.0',
        'ruinwatch_readings{outcome="good"} 3.0',
        'ruinwatch_readings{outcome="range"} 1.0',
        "ruinwatch_series 2.0",
        "ruinwatch_alerts_firing 1.0",
    }
