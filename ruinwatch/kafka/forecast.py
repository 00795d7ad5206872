"""The `forecast` role: the resident model worker. It has no state, so any number can share the windows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import Consumer, KafkaException

from forecasting.weather.archive import WeatherArchive
from ruinwatch.config.settings import Settings
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.fence import Fence, Stamp
from ruinwatch.kafka.models import ModelMirror
from ruinwatch.kafka.reader import ReceivedRecord, poll
from ruinwatch.kafka.refusals import KafkaRefusal
from ruinwatch.kafka.sender import KafkaRecord, Sender
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.pipeline.isolation import isolate_failures
from streaming.windows import Window

_WINDOWS_A_BATCH = 500


class ForecastRole:
    """Reads a batch of windows, runs the models, and sends their outputs on to `serve`.

    A batch that could not be sent stays pending, and the next call tries it again.
    """

    def __init__(self, cluster: Cluster, settings: Settings, stack: ExitStack) -> None:
        self._cluster, self._sender = cluster, Sender(cluster)
        self._folder = Path(stack.enter_context(TemporaryDirectory(prefix="ruinwatch-models-")))
        # Its place on the service's stack is taken now, so that the consumers close only after their loop has stopped.
        self._stack = stack.enter_context(ExitStack())
        self.forecaster = Forecaster(self._folder, settings)
        self._sources: tuple[Consumer, ModelMirror] | None = None
        self._pending: list[ReceivedRecord] = []
        self._fence = Fence()
        """Keeps a stale window from taking a newer one's place. A new worker's knows nothing, so serve has one too."""

    def __call__(self) -> bool:
        """Returns whether more windows are waiting. If not, the caller should let some gather, for a larger batch."""
        consumer, models = self._sources or self._connect()
        self.forecaster.refresh()  # so that a pretrained model is loaded before the first window comes
        try:
            polled = [] if self._pending else poll(consumer, _WINDOWS_A_BATCH)
            self._pending += self._fence.admitted(polled)
            if self._pending:
                models.catch_up()
        except KafkaRefusal:
            self._stack.close()
            self._sources = None
            raise
        if self._pending:
            records: list[KafkaRecord] = []
            isolate_failures(
                self._pending,
                lambda part: records.extend(self._result_records(part, models.weather)),
                lambda record, reason: records.append(self._sender.dead_letter(record.rejection(reason))),
            )
            self._sender.send(records)
        if self._pending or polled:
            self._pending = []
            with suppress(KafkaException):  # the partitions have moved, and their new worker forecasts them again
                consumer.commit(asynchronous=True)
        return len(polled) >= _WINDOWS_A_BATCH

    def _connect(self) -> tuple[Consumer, ModelMirror]:
        models = self._stack.enter_context(closing(ModelMirror(self._cluster, self._folder)))
        consumer = self._stack.enter_context(closing(self._cluster.consumer("forecast")))
        consumer.subscribe([self._cluster.topics.windows])
        self._sources = consumer, models
        return self._sources

    def _result_records(
        self, records: Sequence[ReceivedRecord], weather: Mapping[str, WeatherArchive]
    ) -> list[KafkaRecord]:
        """Runs the models on the records' windows, and returns a record for each window that has any output.

        Each has its window's epoch, and those of an older epoch come first.
        """
        decoded = [(record, wire.decode(record.value, Window)) for record in records]
        stamps = {window.key: Stamp.of(record).through(record.partition) for record, window in decoded}
        windows = _newest_only([window for _, window in decoded])
        outputs = defaultdict(list)
        for output in self.forecaster.predict(windows, weather):
            outputs[output.series.site, output.series.station, output.issued].append(output)
        return [
            KafkaRecord(
                self._cluster.topics.results,
                wire.station_key(window.site, window.station),
                wire.encode_window(window, outputs[window.key]),
                stamps[window.key].headers,
            )
            for window in sorted(windows, key=lambda window: stamps[window.key].epoch)
            if outputs[window.key]
        ]


def _newest_only(windows: list[Window]) -> list[Window]:
    """Returns the windows in order of time, with each series due only in its newest.

    So a worker that is catching up skips the forecasts that are already out of date. Of several windows with the same
    station and issue time, the last is kept.
    """
    newest_issue = {
        (window.site, window.station, sensor): window.issued
        for window in sorted(windows, key=lambda window: window.issued)
        for sensor in window.due
    }
    last_by_key = {window.key: window for window in windows}
    kept = []
    for (site, station, issued), window in last_by_key.items():
        if due := [sensor for sensor in window.quantities if newest_issue.get((site, station, sensor)) == issued]:
            kept.append(window._replace(due=due))
    return sorted(kept, key=lambda window: window.issued)
