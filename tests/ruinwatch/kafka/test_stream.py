"""A stream worker's work on its bounded pages, without Kafka."""

import copy
import json
import math
import time

import numpy as np
import pytest

from ingest.messages import decode_messages
from ingest.readings import DAY, HOUR, Batch, Message, Readings, Rejection, Series
from ruinwatch.config.settings import settings_from
from ruinwatch.kafka import stream, wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.sender import KafkaRecord
from ruinwatch.pipeline.results import AlertRow, Outcome
from ruinwatch.pipeline.steps import Pipeline
from streaming.pages import MemoryPages
from streaming.progress import Progress
from streaming.series_rows import hour_rows, reading_rows
from streaming.table_pages import TablePages
from streaming.windows import Window, newest_windows
from tests.support.station import ALWAYS, START
from tests.support.waiting import free_port
from tests.support.weather import weather, with_gale

RULES = [
    {"name": "gale", "quantity": "wind_speed", "above": 15, "clear": 12, "hold": "30m"},
    {"name": "flat", "quantity": "battery", "below": 11.5},
]


class Downstream:
    """Stands in for the topics, and keeps what `serve` would."""

    def __init__(self):
        self.pages, self.alerts, self.too_late, self.window, self.settles = MemoryPages(), {}, 0, None, []
        self.rejected = []

    def dead_letter(self, rejection):
        return KafkaRecord("dead-letters", b"", wire.encode_rejection(rejection))

    def send(self, records):
        for record in records:
            content = wire.decode(record.value, Outcome, Window, wire.Settle, Rejection)
            if isinstance(content, Outcome):
                self.keep(content)
            elif isinstance(content, Rejection):
                self.rejected.append(content)
            elif isinstance(content, Window):
                self.window = content
            else:
                self.settles.append(("", record.value))

    def keep(self, outcome):
        self.too_late += outcome.too_late
        for series, _, readings, hours, *_ in outcome.changes:
            reading_rows(self.pages, series).apply(readings)
            hour_rows(self.pages, series).apply(hours)
        for alert in outcome.alerts:
            self.alerts[alert.time, alert.rule, alert.sensor] = alert
            if alert.state == "withdrawn":
                del self.alerts[alert.time, alert.rule, alert.sensor]


@pytest.fixture
def settings():
    return settings_from({"rules": RULES, "kafka": {"brokers": [f"127.0.0.1:{free_port()}"], "late": "7d"}})


@pytest.fixture
def worker(settings, monkeypatch):
    def make():
        downstream = Downstream()
        monkeypatch.setattr(stream, "Sender", lambda _: downstream)
        return stream.StreamWork(Cluster(settings.kafka), settings), TablePages(), downstream

    return make


def days(count):
    """Simulated: gales, bit flips, frosts, a rain counter, a frozen sensor, and a battery that is flat for weeks."""
    frame = weather(count, "30min")
    for at in range(100, len(frame) - 10, 235):
        frame = with_gale(frame, at)
    day = np.arange(len(frame)) / 48
    frame["air_temperature"] -= 8 * (day // 5 % 3 == 1) + 25.6 * (np.arange(len(frame)) % 191 == 47)
    frame["rain_total"] = np.cumsum((day % 9 < 0.3) * 2.0)
    frame["battery"] = np.where((day > 3) & (day < 50), 11, 12.5) + 0.1 * np.sin(day * 7)
    frame.loc[(day > 20) & (day < 36), "relative_humidity"] = 41.5
    times = START + 1800 * np.arange(len(frame))
    return [
        {name: Readings(name, times[at : at + 48], frame[name].to_numpy()[at : at + 48]) for name in frame}
        for at in range(0, len(frame), 48)
    ]


def event(sensors):
    return "", wire.encode_readings("ruin", "wall", sensors)


def test_forgetting_old_pages_changes_no_result_with_backlogs_7_days_late(worker, settings):
    (work, pages, bounded), unbounded, whole = worker(), Downstream(), MemoryPages()
    sent, sizes = days(90), []
    for number in range(2, 80, 11):
        sent.insert(number + 6, sent.pop(number))  # its first reading is then 7 days less one step behind the newest
    for sensors in sent:
        work.process(pages, [event(sensors)])
        batch = Batch({Series("ruin", "wall", name): readings for name, readings in sensors.items()})
        unbounded.keep(Pipeline(whole, settings).clean(batch, time.time()))
        sizes.append(sum(map(len, pages.by_key.values())))
    assert bounded.too_late == 0
    assert bounded.pages.by_key == unbounded.pages.by_key
    assert bounded.alerts == unbounded.alerts
    assert [alert.state for alert in bounded.alerts.values() if alert.rule == "flat"] == ["firing", "resolved"]
    window = bounded.window
    (expected,) = newest_windows(
        whole, "ruin", "wall", window.quantities, dict.fromkeys(window.due, window.issued), window.due
    )
    np.testing.assert_equal(window.hours, expected.hours)
    assert max(sizes[60:]) < 1.1 * max(sizes[:40]) < sum(map(len, whole.by_key.values())) / 2


def test_a_batch_that_is_run_again_on_half_saved_state_gives_the_same_results(worker):
    events = list(map(event, days(8)))
    work, pages, unbroken = worker()
    for single_event in events:
        work.process(pages, [single_event])
    for saved in range(1, 16):
        work, pages, broken = worker()
        work.process(pages, events[:1])
        pages.take_changes()
        work.process(lost := copy.deepcopy(pages), events[1:6])
        changes = list(lost.take_changes().items())
        for (key, day), page in changes[: saved * len(changes) // 15]:
            pages.load(key, day, page)
        work.process(pages, events[1:6])
        work.process(pages, events[6:])
        assert broken.pages.by_key == unbroken.pages.by_key
        assert broken.alerts == unbroken.alerts


def test_a_quiet_station_has_its_last_hour_closed_once(worker, monkeypatch):
    work, pages, downstream = worker()
    hours = hour_rows(downstream.pages, Series("ruin", "wall", "air_temperature"))
    monkeypatch.setattr(time, "time", lambda: START + DAY)
    work.process(pages, [event(days(1)[0])])
    work.idle(pages)
    assert (downstream.settles, len(hours.read(*ALWAYS))) == ([], 23)
    monkeypatch.setattr(time, "time", lambda: START + DAY + 4 * HOUR)
    work.idle(pages)
    work.process(pages, downstream.settles)
    work.idle(pages)
    assert (len(downstream.settles), len(hours.read(*ALWAYS))) == (1, 24)


def test_a_gateway_that_invents_stations_cannot_fill_a_worker(worker, monkeypatch):
    monkeypatch.setattr("ruinwatch.runtime.admission.MOST_SERIES", 2)
    work, pages, downstream = worker()
    for step, station in enumerate(["wall", "gate", "x1", "x2", "wall"]):
        rain = Readings("rain", np.array([START + step]), np.array([0.2]))
        work.process(pages, [("", wire.encode_readings("ruin", station, {"rain": rain}))])
    assert set(pages.keys_by_station) == {("ruin", "wall"), ("ruin", "gate")}
    assert [rejection.source for rejection in downstream.rejected] == ["ruin/x1/rain", "ruin/x2/rain"]
    assert len(reading_rows(downstream.pages, Series("ruin", "wall", "rain")).read(*ALWAYS)) == 2


@pytest.mark.parametrize("messages_a_record", [1, 2, 6])
def test_a_gateway_that_changes_its_stamps_gets_the_same_hours_in_any_batches(worker, messages_a_record):
    stamps = ["instant", "instant", "end", "end", "instant", "end"]
    sent = [
        Message(2e9, "ruinwatch/ruin/wall", json.dumps({"time": START + n * HOUR, "stamps": s, "rain": 2**n}).encode())
        for n, s in enumerate(stamps)
    ]
    batches = [decode_messages(sent[at : at + messages_a_record], {}) for at in range(0, 6, messages_a_record)]
    work, pages, downstream = worker()
    work.process(pages, [event({"rain": readings}) for batch in batches for readings in batch.readings.values()])
    hours = hour_rows(downstream.pages, Series("ruin", "wall", "rain")).read(*ALWAYS)
    assert dict(zip((hours["time"] - START) // HOUR, hours["value"], strict=True)) == {0: 1, 1: 2 + 4, 2: 8, 4: 16 + 32}


def test_an_outcome_keeps_names_in_any_script_and_an_alert_without_a_value():
    series, state = (
        Series("锁阳城", "wall", "air"),
        Progress("air_temperature", 1, 2, 0, gains=[[0, 1.1]], settle_at=2.5),
    )
    alert = AlertRow(2, *series.place, "frost", "observed", "info", "firing", 1, math.nan, "霜冻", "air", "{}")
    back = wire.decode(wire.encode_outcome(Outcome(progress={series: state}, alerts=[alert])), Outcome)
    assert (back.progress, repr(back.alerts)) == ({series: state}, repr([alert]))
