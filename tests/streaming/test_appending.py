"""Appending ordinary readings gives, after every batch, what cleaning them in full gives."""

from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest

from ingest.errors import InputError, Unreadable
from ingest.quantities import QUANTITIES
from ingest.readings import DAY, HOUR, Batch, Readings, Series
from ingest.times import iso
from ruinwatch.config.settings import settings_from
from ruinwatch.pipeline.steps import Pipeline
from streaming.ordinary import MOST_IN_TAIL
from streaming.pages import MemoryPages, PagedRows, PageKey
from streaming.records import READING, Flag
from streaming.rulings import FOREVER, Ruling
from streaming.series_rows import reading_rows
from streaming.stages.resample import one_hour, resample
from streaming.tail import load_tail, paged_readings
from tests.support.station import ALWAYS, START, Station

PLACE = "ruin", "wall"
TAIL = PageKey(*PLACE, "tail")
RULES = [
    {"name": "warm", "quantity": "air_temperature", "above": 6, "clear": 3, "hold": "1h"},
    {"name": "dry", "quantity": "relative_humidity", "below": 60},
    {"name": "fall", "quantity": "air_temperature", "below": -3, "change": "3h"},
    {"name": "raw", "quantity": "wind_speed", "above": 5, "also": [{"quantity": "air_temperature", "below": 4}]},
]
SENSORS = {  # mean, daily swing, noise, and the values that it shows when broken
    "air_temperature": (3, 6, 0.4, [-40, -33, 0, 85]),
    "relative_humidity": (75, -18, 2, [0, 0.5, 2, 100]),
    "surface_temperature": (1, 7, 0.4, [-40, 0]),
    "soil_moisture": (0.09, 0.03, 0.003, [0.01, 0.03, 0]),
    "wind_speed": (6, 4, 0.8, [0, 0.3]),
    "wind_direction": (340, 40, 20, [0]),
    "battery": (11.9, 0.7, 0.05, [0, 3]),
    "rain": (0, 0, 0, [0]),
    "rain_total": (0, 0, 0, [0]),
}


def simulated_values(random, times):
    """Returns weather that keeps crossing the hazards' thresholds, with now and then a fault of each kind."""
    count, columns = len(times), {}
    sun = np.sin(times / DAY * 2 * np.pi)
    for name, (mean, swing, noise, broken) in SENSORS.items():
        values = mean + swing * (sun + random.normal(0, 0.05, count).cumsum()) + noise * random.normal(size=count)
        if name.startswith("rain"):
            values = random.exponential(4, count) * (random.random(count) < random.choice([0, 0.05]))
            values = values.cumsum() % 40 if name == "rain_total" else values
        values = values % 360 if name == "wind_direction" else values
        values = np.clip(values, -99 if "temperature" in name else 0, 100 if "humidity" in name else 999)
        for at in random.integers(count, size=random.poisson(count / 300)):
            fault = slice(at, at + random.choice([1, 1, 2, 3, 9, 60]))
            jump = random.choice([-1, 1]) * random.choice([0.5, 1, 1.6, 3, 6.4]) * abs(swing or 5)
            values[fault] = random.choice(broken) if random.random() < 0.3 else values[fault] + jump
        if random.random() < 0.08:
            at = random.integers(count)
            values[at:] = values[at]
        columns[name] = values.round(3 if name == "soil_moisture" else 1)
    at = random.integers(count)
    for name in ("air_temperature", "relative_humidity", "wind_speed")[: random.choice([0, 0, 2, 3])]:
        columns[name][at : at + random.integers(1, 4)] = 0  # a failed bus
    at, length = random.integers(count), random.choice([0, 30])
    for values in columns.values():
        values[at : at + length] = values[at]  # a frozen logger
    return columns


def simulated_steps(random, count):
    """Returns a station's life as calls on a pipeline: history, small batches, late ones, silences and rulings."""
    every = random.choice([20, 600, 1800, 3600, 3600])
    gaps = random.choice([every, every + 7, 2 * HOUR, 4 * HOUR, 9 * HOUR], count, p=[0.94, 0.01, 0.03, 0.01, 0.01])
    times = START + gaps.cumsum()
    columns = simulated_values(random, times)
    names = [name for name in columns if random.random() < 0.6] or ["wind_speed"]
    at_end, missing, apart = bool(random.random() < 0.3), random.choice([0, 0.1]), random.random() < 0.15
    steps, late, first = [], [], 0
    while first < count:
        rows = np.arange(first, min(first + (random.choice([1, 1, 1, 2, 5]) if first else count // 4), count))
        first, now = rows[-1] + 1, int(times[rows[-1]])
        readings = {}
        for number, name in enumerate(names):
            if len(sent := rows[random.random(len(rows)) >= missing]):
                stamps = times[sent] + number * apart
                readings[Series(*PLACE, name)] = Readings(name, stamps, columns[name][sent], at_end)
        batches = [Batch({series: own}) for series, own in readings.items()] if apart else [Batch(readings)]
        (late if random.random() < 0.01 else steps).extend(("clean", batch, now) for batch in batches)
        if (chance := random.random()) < 0.03:
            steps, late = steps + late, []
        elif chance < 0.05:
            steps.append(("settle", [PLACE], now + random.choice([HOUR, 4 * HOUR])))
        elif chance < 0.06:
            flag = random.choice([Flag.GOOD, Flag.MARKED, Flag.CONTRADICTED])
            end = random.choice([now - HOUR, now, now + 3 * HOUR, FOREVER])
            ruling = Ruling(int(now + random.choice([-5, 1]) * HOUR), int(end), int(flag))
            steps.append(("rule", *PLACE, {str(random.choice(names)): [ruling]}))
    visit = int(random.choice(times))
    site = {
        "timezone": "Asia/Shanghai",
        "maintenance": [{"from": iso(visit), "to": iso(visit + HOUR), "sensor": names[0]}],
        "corrections": [{"sensor": "relative_humidity", "offset": 2}, {"sensor": "rain_total", "gain": 1.1}],
    }
    hazards = {"thermal-swing": {"range": 12}}
    return settings_from({"sites": {"ruin": site}, "rules": RULES, "hazards": hazards}), steps


def told(outcome):
    """Returns all that an outcome says, in a form that can be compared."""
    changes = [
        (change.series, [rows.tolist() for rows in (*change.readings, *change.hours, *change.set_aside)])
        for change in outcome.changes
    ]
    return changes, outcome.progress, outcome.moved_windows, outcome.alerts


def compare_paths(settings, steps):
    """Takes the steps with and without appending. Returns how many batches were appended, and their alerts by rule."""
    fast, full, counts = MemoryPages(), MemoryPages(), Counter()
    for method, *arguments in steps:
        outcome = getattr(Pipeline(fast, settings), method)(*arguments)
        with patch("streaming.cleaner.come_next", return_value=False):
            assert told(outcome) == told(getattr(Pipeline(full, settings), method)(*arguments))
        if method == "clean" and load_tail(fast, *PLACE):
            counts.update(["appended", *(alert.rule for alert in outcome.alerts)])
    for name in SENSORS:
        stored = (reading_rows(pages, Series(*PLACE, name)).read(*ALWAYS).tolist() for pages in (fast, full))
        assert next(stored) == next(stored)
    return counts


def test_appending_gives_the_flags_hours_and_alerts_of_cleaning_in_full():
    counts = Counter()
    for seed in range(100, 108):
        counts += compare_paths(*simulated_steps(np.random.default_rng(seed), 260))
    assert counts["appended"] > 400
    assert len(counts) > 10, "most kinds of alert should have changed on appended readings"


def wavering(level, count=8):
    return [level + number % 2 / 100 for number in range(count)]


AIR, HUMIDITY = "air_temperature", "relative_humidity"
EDGES = {  # seconds between readings, and each sensor's values
    "out of range": (600, {"battery": [*wavering(12), 61, 12]}),
    "a spike": (600, {AIR: [*wavering(10), 16, 10, 10.1]}),
    "a step that only waits": (600, {AIR: [*wavering(10), 13.5, 13.4]}),
    "a jump that only settling let pass": (400, {AIR: [*wavering(10), 22.8, 22.7, "settle", 22.8, 22.7, 22.6]}),
    "a cut wire": (HOUR, {AIR: [*wavering(-24), -29, -33.5, -37, -40, -40]}),
    "a loose probe": (HOUR, {"soil_moisture": [*wavering(0.045, 14), 0.012, 0.012]}),
    "dead humidity": (HOUR, {HUMIDITY: [*wavering(21.5), 0.5, 0.5]}),
    "a failed bus": (600, {AIR: [*wavering(1), 0, 0], HUMIDITY: [*wavering(5), 2, 2]}),
    "a counter's glitch": (600, {"rain_total": [*[5] * 8, 9, 5, 5]}),
    "a frozen logger": (HOUR, {AIR: [*wavering(10), *[11] * 6], "pressure": [*wavering(870), *[871] * 6]}),
    "a stuck sensor": (2 * HOUR, {"wind_speed": [*wavering(4), *[5] * 15]}),
    "a gap to fill": (3 * HOUR, {AIR: wavering(10, 12)}),
    "an hour that was closed early": (60, {AIR: [*wavering(10), "settle", *wavering(11, 3)]}),
    "a ruling": (600, {AIR: [*wavering(10), "rule", *wavering(11)]}),
    "maintenance": (600, {"tilt": wavering(1, 16)}),
}


@pytest.mark.parametrize("name", EDGES)
def test_a_reading_that_is_only_just_not_ordinary_is_cleaned_in_full(name):
    every, columns = EDGES[name]
    visit = {"from": iso(START + 100 * 60), "to": iso(START + 130 * 60), "sensor": "tilt"}
    site = {"maintenance": [visit], "corrections": [{"sensor": HUMIDITY, "offset": 2}] * (name == "a failed bus")}
    steps, now = [], START
    for row in zip(*columns.values(), strict=True):
        if row == ("settle",):
            steps.append(("settle", [PLACE], now + (HOUR if every == 60 else 1500)))
        elif row == ("rule",):
            steps.append(("rule", *PLACE, {AIR: [Ruling(now + HOUR, FOREVER, Flag.MARKED.value)]}))
        else:
            arrived = {
                Series(*PLACE, sensor): Readings(sensor, np.array([now]), np.array([value], float))
                for sensor, value in zip(columns, row, strict=True)
            }
            steps.append(("clean", Batch(arrived), now))
            now += every
    assert compare_paths(settings_from({"sites": {"ruin": site}}), steps)["appended"]


def live_station(count, every=20):
    """Returns a station with 10 readings of history, and then `count` that came one at a time."""
    station = Station().feed(every, pressure=870 + np.arange(10) / 10)
    for number in range(10, 10 + count):
        station.feed(times=[number * every], pressure=[870 + number / 10])
    return station


def test_a_live_reading_rewrites_no_day_page_until_the_tail_is_full():
    series = Series(*PLACE, "pressure")
    for count, paged in ((MOST_IN_TAIL - 1, 10), (MOST_IN_TAIL, 10 + MOST_IN_TAIL)):
        pages = live_station(count).pages
        assert len(paged_readings(pages, series).read(*ALWAYS)) == paged
        assert len(reading_rows(pages, series).read(*ALWAYS)) == 10 + count
        assert reading_rows(pages, series).last()["time"].tolist() == [START + (9 + count) * 20]
        assert not len(reading_rows(pages, series).days(START - DAY, START))


def test_readings_that_a_crash_left_in_both_places_are_there_once():
    station = live_station(3)
    tail = station.pages.read(TAIL, 0, 0)
    station.settle(now=-1).pages.write(TAIL, [(0, *tail)])
    assert len(station.flags("pressure")) == 13
    assert len(station.feed(times=[260], pressure=[871]).settle().flags("pressure")) == 14


def test_a_change_to_the_stored_readings_closes_the_tail():
    station = live_station(3)
    stored = reading_rows(station.pages, Series(*PLACE, "pressure"))
    assert len(stored.replace(START + 220, START + DAY, stored.empty).removed) == 2
    assert (len(station.flags("pressure")), load_tail(station.pages, *PLACE)) == (11, {})


def test_a_tail_of_format_1_is_read():
    pages, row = MemoryPages(), bytes.fromhex("0086316600000000 0000000000348b40 00 01")
    pages.write(TAIL, [(0, b'{"format":1,"sensors":{"pressure":[1714521600,870.5,1714521000,18]}}\n' + row)])
    assert reading_rows(pages, Series(*PLACE, "pressure")).read(*ALWAYS).tolist() == [(START, 870.5, 0, 1)]
    assert load_tail(pages, *PLACE)["pressure"].unchanged_since == START - 600


@pytest.mark.parametrize(
    ("page", "error", "words"), [(b'{"format": 2}\n', InputError, "newer"), (b"\0", Unreadable, "damaged")]
)
def test_a_tail_that_cannot_be_read_is_refused(page, error, words):
    station = live_station(1)
    station.pages.write(TAIL, [(0, page)])
    with pytest.raises(error, match=words):
        station.flags("pressure")


@pytest.mark.parametrize("quantity", QUANTITIES.values(), ids=QUANTITIES)
def test_one_hour_has_the_very_bytes_of_resampling(quantity):
    random = np.random.default_rng(0)
    for count in (1, 2, 6, 60):
        for values in (random.normal(5, 9, count), np.full(count, 0.1), random.choice([0.0, -0.0], count)):
            resampled = resample(quantity, START + np.arange(count), values)
            assert one_hour(quantity, START, values.tolist()).tobytes() == resampled.tobytes()


def test_a_row_is_appended_only_at_the_end_of_its_day():
    appended, replaced = (PagedRows(MemoryPages(), TAIL, READING) for _ in range(2))
    rows = np.array([(START + time, time, 0, 0) for time in (0, 5, 60, DAY + 1)], READING)
    assert all(appended.append(rows[at : at + 1]) for at in range(4))
    assert [appended.append(rows[at : at + 1]) for at in (1, 2)] == [None, None]
    replaced.replace(*ALWAYS, rows)
    assert appended.checksum(*ALWAYS) == replaced.checksum(*ALWAYS)
