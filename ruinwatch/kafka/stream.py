"""The `stream` role's work: the pipeline, run over one partition's pages."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from ingest.readings import Batch, Rejection, Series
from ruinwatch.config.live import LiveSettings
from ruinwatch.config.settings import Settings
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.fence import Stamp
from ruinwatch.kafka.sender import KafkaRecord, Sender
from ruinwatch.kafka.served_sites import of_site
from ruinwatch.kafka.shared_settings import SettingsFollower
from ruinwatch.pipeline.isolation import isolate_failures
from ruinwatch.pipeline.results import Outcome
from ruinwatch.pipeline.steps import Pipeline, by_station
from ruinwatch.runtime.admission import within_series_limit
from streaming.batches import Event
from streaming.changelog import Epoch
from streaming.horizon import forget_old, join_dropping_late
from streaming.progress import load_progress, progress_field
from streaming.table_pages import TablePages
from streaming.windows import newest_windows

_READINGS_A_RESULT = 30_000


class StreamWork:
    """What the Faust app does with each partition's events. It implements `streaming.batches.Work`."""

    def __init__(self, cluster: Cluster, settings: Settings) -> None:
        self._topics, self._sender, self._settings = cluster.topics, Sender(cluster), settings

    def process(self, pages: TablePages, events: Sequence[Event], epoch: Epoch | None = None) -> None:
        """Runs the pipeline on the events, and returns once Kafka has the results.

        An event that fails leaves the pages as they were, and becomes a dead letter.
        """
        records: list[KafkaRecord] = []

        def attempt(part: Sequence[Event]) -> None:
            mark = pages.mark()
            try:
                records.extend(self._records(pages, part))
            except Exception:
                pages.undo(mark)
                raise

        def set_aside(event: Event, reason: str) -> None:
            source, value = event
            payload = value.decode(errors="backslashreplace")
            records.append(self._sender.dead_letter(Rejection(time.time(), source, reason, payload)))

        isolate_failures(events, attempt, set_aside)
        if epoch:
            headers = Stamp(str(epoch.partition), epoch.number).headers
            records = [KafkaRecord(topic, key, value, own + headers) for topic, key, value, own, _ in records]
        # Windows go second, so that serve always has a series before it has that series' forecast.
        self._sender.send(record for record in records if record.topic != self._topics.windows)
        self._sender.send(record for record in records if record.topic == self._topics.windows)

    def idle(self, pages: TablePages) -> None:
        """Sends a `Settle` event for each station that has a sensor whose next reading is overdue.

        It needs no epoch: whoever processes the event settles only the sensors that its own state finds overdue.
        """
        now = time.time()
        self._sender.send(
            KafkaRecord(self._topics.readings, wire.station_key(*place), wire.encode_settle(wire.Settle(*place, now)))
            for place in pages.keys_by_station
            if any(progress.is_due(now) for progress in load_progress(pages, *place).values())
        )

    def _records(self, pages: TablePages, events: Sequence[Event]) -> list[KafkaRecord]:
        """Runs the pipeline on each station's events, in their order, and returns the records to send."""
        stations = defaultdict(list)
        for _, value in events:
            event = wire.decode(value, wire.StationReadings, wire.Settle)
            stations[event.site, event.station].append(event)
        pipeline, records = Pipeline(pages, self._settings), []
        for place, arrived in stations.items():
            for kind, run in groupby(arrived, type):
                if kind is wire.Settle:
                    outcome = pipeline.settle([place], max(event.now for event in run))
                    records += self._output_records(pages, *place, outcome)
                    continue
                for portion in _portions(run):
                    batch, too_late = self._joined_batch(pages, *place, portion)
                    outcome = pipeline.clean(batch, time.time())
                    outcome.too_late = too_late
                    records += self._output_records(pages, *place, outcome)
        return records

    def _joined_batch(
        self, pages: TablePages, site: str, station: str, events: list[wire.StationReadings]
    ) -> tuple[Batch, int]:
        """Returns a station's events as one batch, and how many readings were left out as older than the state."""
        by_sensor = progress_field(pages, site, station, "newest")
        newest = max(by_sensor.values(), default=-math.inf)
        joined, too_late = join_dropping_late([event.sensors for event in events], newest, self._settings.kafka.late)
        batch = Batch({Series(site, station, sensor): readings for sensor, readings in joined.items()})
        batch = within_series_limit(batch, pages.series_count.__getitem__, lambda series: series.sensor in by_sensor)
        return batch, too_late

    def _output_records(self, pages: TablePages, site: str, station: str, outcome: Outcome) -> list[KafkaRecord]:
        """Returns the records of a station's outcome, rejections and moved windows.

        Once an hour has closed, it also drops the station's old pages.
        """
        key = wire.station_key(site, station)
        records = [KafkaRecord(self._topics.results, key, wire.encode_outcome(outcome))]
        records += (of_site(self._sender.dead_letter(rejection), site) for rejection in outcome.rejected)
        if outcome.moved_windows:
            progress = by_station(outcome.progress)[site, station]
            quantities = {sensor: progress[sensor].quantity for sensor in sorted(progress)}
            closed = {sensor: progress[sensor].closed for sensor in quantities}
            moved = [series.sensor for series in outcome.moved_windows]
            for window in newest_windows(pages, site, station, quantities, closed, moved):
                records.append(KafkaRecord(self._topics.windows, key, wire.encode_window(window)))
            forget_old(pages, site, station, progress.values(), self._settings.kafka.late)
        return records


class FollowingWork:
    """`StreamWork` with the settings that `serve` last sent. It connects only in the process that it is sent to."""

    def __init__(self, cluster: Cluster, settings: Settings) -> None:
        self._cluster, self._settings = cluster, settings
        self._work = StreamWork(cluster, settings)
        self._following: tuple[LiveSettings, SettingsFollower] | None = None

    def process(self, pages: TablePages, events: Sequence[Event], epoch: Epoch) -> None:
        self._current().process(pages, events, epoch)

    def idle(self, pages: TablePages) -> None:
        self._current().idle(pages)

    def _current(self) -> StreamWork:
        if self._following is None:
            live = LiveSettings(self._settings)
            self._following = live, SettingsFollower(self._cluster, live)
        live, follow = self._following
        follow()
        if live.current is not self._settings:
            self._settings, self._work = live.current, StreamWork(self._cluster, live.current)
        return self._work


def _portions(events: Iterable[wire.StationReadings]) -> Iterator[list[wire.StationReadings]]:
    """Yields a station's backlog in parts, so that the result of each part fits in one record."""
    portion, count = [], 0
    for event in events:
        portion.append(event)
        count += sum(len(readings.times) for readings in event.sensors.values())
        if count >= _READINGS_A_RESULT:
            yield portion
            portion, count = [], 0
    if portion:
        yield portion
