"""What is done every few seconds takes no more work in a region, while nothing is due. Work is SQLite's own steps."""

import json
from types import SimpleNamespace

import pytest

from ingest.readings import DAY
from ruinwatch.service.silence_watch import SilenceWatch
from ruinwatch.service.steps import DiagnosisStep
from ruinwatch.storage import scan_pace
from tests.support.site import HOUR, Site
from tests.support.station import START

FROST = {"hazard": "frost", "quantity": "air_temperature", "value": -1, "threshold": 0, "detail": 0, "sure": "measured"}
NOON = START + 12 * HOUR


def region(path, sites):
    """Returns a store whose sites each have a notice that waits for the digest, and one that waits for a reminder."""
    path.mkdir()
    ruin, names = Site(path, notify=[{"url": "json://127.0.0.1"}]), [(f"site-{number}",) for number in range(sites)]
    with ruin.store.transaction():
        ruin.store.execute_many(
            "INSERT INTO series (site, station, sensor, quantity, first, newest, closed, flagged, repeats, conflicts, "
            f"window_changes) VALUES (?, 'wall', 'rain', 'rain', {START - DAY}, {NOON}, {NOON}, '[1, 0]', 0, 0, 0)",
            names,
        )
        for severity, notice in (("info", f"{NOON}, NULL, NULL"), ("critical", f"NULL, 3, {NOON}")):
            ruin.store.execute_many(
                "INSERT INTO incidents (site, station, rule, severity, state, onset, observed_at, facts) "
                f"VALUES (?, 'wall', 'frost', '{severity}', 'observed', {NOON}, {NOON}, '{json.dumps(FROST)}')",
                names,
            )
            sql = f"INSERT INTO notices SELECT 'json', id, site, {notice}, 0 FROM incidents WHERE severity = ?"
            ruin.store.execute(sql, severity)
    return ruin


@pytest.mark.parametrize(
    "task",
    [lambda ruin: SilenceWatch(ruin.runtime, ruin.settings).check, lambda ruin: ruin.dispatcher.write_notifications],
    ids=["silence watch", "dispatch"],
)
def test_thirty_sites_take_no_more_work_between_surveys_than_three(tmp_path, steps, task):
    work = []
    for sites in (3, 30):
        step = task(region(tmp_path / str(sites), sites))
        step(NOON)
        steps.clear()
        step(NOON + 5)
        work.append(len(steps))
    assert work[1] == work[0] > 0


def test_one_sites_news_takes_no_more_work_among_thirty_sites_than_among_three(tmp_path, steps):
    work = []
    for sites in (3, 30):
        ruin = region(tmp_path / str(sites), sites)
        ruin.dispatcher.write_notifications(NOON)
        ruin.read(11, air_temperature=[2, -0.5])
        steps.clear()
        ruin.dispatcher.write_notifications(NOON + 30)
        work.append(len(steps))
        assert ruin.store.notification_outbox.waiting() == 1
    assert work[1] == work[0]


def test_every_site_gets_its_reminder_and_its_digest(tmp_path):
    ruin = region(tmp_path / "region", 60)
    assert ruin.titles(at=12) == []
    assert len(set(ruin.titles(at=18))) == 60
    assert sum(title.startswith("Daily digest") for title in set(ruin.titles(at=31))) == 60


def test_the_search_for_sites_to_judge_is_spaced_out_by_the_number_of_series(tmp_path, monkeypatch):
    ruin, clock, searched = region(tmp_path / "region", 30), SimpleNamespace(now=0), []
    monkeypatch.setattr(scan_pace, "_SERIES_A_SECOND", 10)
    monkeypatch.setattr(scan_pace, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(ruin.store.unjudged, "due_sites", lambda: searched.append(clock.now) or [])
    step = DiagnosisStep(ruin.runtime, ruin.settings)
    for clock.now in range(8):
        step()
    assert searched == [0, 3, 6]
