"""Runs a simulated region in real time, with forecasts, a weather service, hazards, notifications and InfluxDB.

python -m benchmarks.whole_region embedded|faust [STATIONS [MINUTES [foul]]]

Each station has 8 sensors and four days of hourly history, and reports every 10 minutes at its own moment. Ten
stations make a site, and four sites share a weather forecast. Once a minute, a gale blows at another site.

With `foul`, the stations' weather is cold and wet, and one station in 21 has a wire cut as the timed part begins.
"""

import argparse
import json
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.foul_weather import cold_and_wet_round, with_cut_wires
from benchmarks.region import SCORING_PERIOD, SENSORS, STATIONS_A_SITE, broker, cpu_seconds, fair_rounds
from ingest.mqtt.publisher import Publisher
from ingest.mqtt.settings import MqttSettings
from ingest.readings import DAY, HOUR, MINUTE
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.running_counts import running_counts
from ruinwatch.storage.store import Store
from tests.support.product import Product
from tests.support.providers import ProviderServer
from tests.support.recipients import Webhook
from tests.support.servers import Influx, KafkaTestCluster
from tests.support.waiting import eventually

ROLES = {"embedded": ["service"], "faust": ["serve", "bridge", "stream", "forecast"]}
SITES_A_FORECAST = 4
_STATIONS_A_PORTION = 200
"""History is sent in portions, because the test cluster keeps only 5 MB of a partition."""
_GALE = 15.5
_LOOK_EVERY = 10


class Backlog(NamedTuple):
    """What is still to be done at one moment."""

    readings: int
    """Published, and not yet cleaned and stored."""
    forecasts: int
    """Series whose newest closed hour has no forecast yet."""
    points: int
    """Not yet in InfluxDB."""
    notifications: int
    """Written, and not yet taken by the webhook."""


class Region:
    """One runtime's processes, and the servers around them."""

    def __init__(self, runtime: str, stations: int, folder: Path, stack: ExitStack, *, is_foul: bool) -> None:
        start, self.is_foul = stack.enter_context, is_foul
        self.mosquitto, self.influx, self.webhook = start(broker()), start(Influx()), start(Webhook())
        self.provider = start(ProviderServer("open-meteo"))
        self.site_count = stations // STATIONS_A_SITE
        settings = self._settings() + (start(KafkaTestCluster()).settings if runtime == "faust" else "")
        self.machines = {role: Product(folder / role) for role in ROLES[runtime]}
        self.processes = {"InfluxDB": psutil.Process(self.influx.process.pid)}
        for role, machine in self.machines.items():
            machine.configure(settings)
            process = machine.spawn("run", *([f"--role={role}"] if runtime == "faust" else []))
            stack.callback(process.wait)
            stack.callback(process.terminate)
            self.processes[role] = psutil.Process(process.pid)
        eventually(lambda: all(machine.health() == 200 for machine in self.machines.values()), 600)
        self.with_store = next(iter(self.machines.values()))
        self.store = start(Store(DataFolder(self.with_store.data)))
        self._gateways, self._published = start(Publisher(MqttSettings(url=self.mosquitto.url))), 0

    def _settings(self) -> str:
        cells = (divmod(site // SITES_A_FORECAST, 100) for site in range(self.site_count))
        places = [
            f"[sites.site-{site}]\nlatitude = {36 + row / 4}\nlongitude = {80 + column / 4}"
            for site, (row, column) in enumerate(cells)
        ]
        return "\n".join(
            [
                '[[rules]]\nname = "gale"\nquantity = "wind_speed"\nabove = 15',
                'warn = "never"' if self.is_foul else "",  # a gale that was foretold is not told again
                f'[[notify]]\nurl = "{self.webhook.url}"',
                f'[mqtt]\nurl = "{self.mosquitto.url}"\n[influx]\nurl = "{self.influx.url}"',
                f'[weather]\nprovider = "open-meteo"\nurl = "{self.provider.url}"',
                *places,
                "",
            ]
        )

    def publish(self, topic: str, payload: bytes, rows: int = 1) -> None:
        self._gateways.publish(topic, payload)
        self._published += rows * len(SENSORS)

    def waiting_readings(self) -> int:
        return self._published - sum(running_counts(self.store).readings.values())

    def backlog(self) -> Backlog:
        newest_issue = "SELECT max(issued) FROM forecasts WHERE (site, station, sensor) = (s.site, s.station, s.sensor)"
        sql = f"SELECT count(*) FROM series s WHERE no_forecast ISNULL AND coalesce(({newest_issue}), 0) < closed"
        outboxes = self.store.point_outbox.waiting(), self.store.notification_outbox.waiting()
        return Backlog(self.waiting_readings(), self.store.value(sql), *outboxes)

    def disk(self) -> dict[str, int]:
        folders = {role: machine.folder for role, machine in self.machines.items()} | {"InfluxDB": self.influx.folder}
        return {name: _bytes_in(folder) for name, folder in folders.items()}


def _bytes_in(folder: Path) -> int:
    try:
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    except FileNotFoundError:  # InfluxDB has just compacted it
        return _bytes_in(folder)


def memory(process: psutil.Process) -> int:
    return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))


def send_history(region: Region, stations: int) -> None:
    """Sends each station's history as one message, and returns once all that follows from it is done."""
    by_topic = defaultdict(list)
    for fair in fair_rounds(4 * 24, stations, int(time.time()) - 4 * DAY, HOUR):
        for topic, payload in (cold_and_wet_round(fair) if region.is_foul else fair).messages():
            by_topic[topic].append(payload)
    for number, (topic, payloads) in enumerate(by_topic.items(), 1):
        region.publish(topic, b"[" + b",".join(payloads) + b"]", rows=len(payloads))
        if number % _STATIONS_A_PORTION == 0 or number == stations:
            eventually(lambda: not any(region.backlog()), 1800, pause=1)
    eventually(lambda: len(region.provider.requests) * SITES_A_FORECAST >= region.site_count, 3600, pause=1)
    eventually(lambda: not any(region.backlog()) and not region.store.unjudged.due_sites(), 3600, pause=1)


def live_messages(
    stations: int, start: int, seconds: int, *, is_foul: bool
) -> Iterator[tuple[float, str, dict[str, float]]]:
    """Yields each message with the seconds after `start` at which it is sent, which is also its time."""
    rounds = fair_rounds(-(-seconds // SCORING_PERIOD), stations, start, SCORING_PERIOD)
    if is_foul:
        rounds = (with_cut_wires(cold_and_wet_round(fair)) for fair in rounds)
    sent = (message for each in rounds for message in each.messages())
    for number, (topic, payload) in enumerate(islice(sent, seconds * stations // SCORING_PERIOD)):
        after = number * SCORING_PERIOD / stations
        yield after, topic, json.loads(payload) | {"time": start + int(after)}


def run(region: Region, stations: int, minutes: int) -> None:
    gales: dict[str, float] = {}
    told: dict[str, float] = {}

    def note_gale(message: dict[str, str]) -> int:
        site = message["title"].split()[-1]
        if site in gales and "gale (" in message["message"].lower():
            told.setdefault(site, time.time())
        return 200

    region.webhook.status = note_gale
    backlogs, peaks = defaultdict(list), dict.fromkeys(region.processes, 0)
    cpu, disk = {name: cpu_seconds(process) for name, process in region.processes.items()}, region.disk()
    open_before, notified_before = region.store.incidents.open_count(), len(region.webhook.inbox)
    start, next_look, count = int(time.time()) + 5, 0, 0
    for after, topic, fields in live_messages(stations, start, minutes * MINUTE, is_foul=region.is_foul):
        time.sleep(max(start + after - time.time(), 0))
        if after >= len(gales) * MINUTE and (site := topic.split("/")[1]) not in gales:
            fields["wind_speed"], gales[site] = _GALE, time.time()
        if after >= next_look:
            backlogs[int(after // SCORING_PERIOD)].append(region.backlog())
            peaks = {name: max(peaks[name], memory(process)) for name, process in region.processes.items()}
            next_look = after + _LOOK_EVERY
        region.publish(topic, json.dumps(fields).encode())
        count += 1
    cpu = {name: cpu_seconds(process) - cpu[name] for name, process in region.processes.items()}
    eventually(lambda: not region.waiting_readings(), 600)
    with suppress(AssertionError):  # the figures are still worth having, and say how many were told
        eventually(lambda: len(told) == len(gales), 180)

    print(f"{stations:,} stations for {minutes} minutes: {count:,} messages, and every reading stored")
    print(f"{'':10}{'CPU s':>8}{'of a core':>11}{'peak MB':>9}{'disk MB':>9}{'grown by':>10}")
    for name, size in region.disk().items():
        usage = f"{cpu[name]:8.1f}{cpu[name] / minutes / MINUTE:11.1%}{peaks[name] / 1e6:9.0f}"
        print(f"{name:10}{usage}{size / 1e6:9.0f}{(size - disk[name]) / 1e6:10.0f}")
    print(f"{'most waiting':14}{'readings':>10}{'forecasts':>11}{'points':>10}{'notifications':>15}")
    for period, seen in backlogs.items():
        readings, forecasts, points, notifications = map(max, zip(*seen, strict=True))
        print(f"{f'minute {period * 10} on':14}{readings:10,}{forecasts:11,}{points:10,}{notifications:15,}")
    delays = [at - gales[site] for site, at in told.items()] or [math.nan]
    after_delay = f"after a median of {statistics.median(delays):.1f} s, and {max(delays):.1f} s at most"
    print(f"{len(told)} of {len(gales)} gales reached the webhook, {after_delay}")
    print(f"Open alerts: {open_before:,} at the start, and {region.store.incidents.open_count():,} at the end")
    print(
        f"Notifications: {notified_before:,} for the history, and {len(region.webhook.inbox) - notified_before:,} since"
    )
    print("Problems:", region.with_store.status()["problems"] or "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runtime", choices=ROLES)
    parser.add_argument("stations", type=int, nargs="?", default=10_000)
    parser.add_argument("minutes", type=int, nargs="?", default=60)
    parser.add_argument("weather", choices=("fair", "foul"), nargs="?", default="fair")
    options = parser.parse_args()
    with TemporaryDirectory() as folder, ExitStack() as stack:
        region = Region(options.runtime, options.stations, Path(folder), stack, is_foul=options.weather == "foul")
        began = time.monotonic()
        send_history(region, options.stations)
        print(f"The history, its forecasts and the weather took {time.monotonic() - began:.0f} s", flush=True)
        run(region, options.stations, options.minutes)


if __name__ == "__main__":
    main()
