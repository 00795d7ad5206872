"""The embedded runtime: the pipeline on SQLite. The service and `replay` both run on it."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from ingest.readings import Batch
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.pipeline.results import AlertRow, Outcome
from ruinwatch.pipeline.steps import Pipeline, by_station
from ruinwatch.runtime.admission import admitted
from ruinwatch.runtime.weather_guide import WeatherGuide
from ruinwatch.sinks.influx.outbox import PointQueuer
from ruinwatch.sinks.notifications.dispatcher import Dispatcher
from ruinwatch.storage.store import Store, StoredSeries
from streaming.windows import Window, newest_windows

log = logging.getLogger(__name__)

_WINDOWS_A_BATCH = 500


class EmbeddedRuntime:
    """Runs the pipeline's steps on a store, and commits each step's results in one transaction."""

    def __init__(self, store: Store, settings: Settings, *, live: bool = False) -> None:
        """Only a `live` runtime queues notifications and logs alerts. A replay or a rebuild is not live."""
        self.store = store
        self._dispatcher = Dispatcher(store, settings) if live else None
        self.outbox = PointQueuer(store, settings.influx)
        self.pipeline = Pipeline(store.pages, settings)
        self.weather_guide = WeatherGuide(store)
        self._alerts_to_log: list[AlertRow] = []

    def clean(
        self, batch: Batch, now: float, *, journal_position: int | None = None, seen_before: bool = False
    ) -> Batch:
        """Cleans a batch, raises its alerts and commits it all. Returns the batch as it was admitted.

        `journal_position` is that of the batch's last message, if it came from the journal. `seen_before` marks a
        second replay of a file.
        """
        with self.transaction(journal_position):
            batch = admitted(batch, self.store)
            self.keep(self.pipeline.clean(batch, now, seen_before=seen_before))
        return batch

    def settle(self, stations: Iterable[tuple[str, str]], now: float = math.inf) -> None:
        """Closes the open hours of those sensors of these stations that are quiet by `now`."""
        with self.transaction():
            self.keep(self.pipeline.settle(stations, now))

    def forecast(self, forecaster: Forecaster, windows: Sequence[Window]) -> Outcome:
        """Issues forecasts from the windows. The models run outside the transaction, so cleaning never waits."""
        archives = self.weather_guide.archives(windows)
        outputs = forecaster.predict(windows, archives)
        guidance = self.weather_guide.guidance(windows, archives)
        with self.transaction():
            return self.keep(self.pipeline.issue(self._not_withdrawn(windows), outputs, guidance))

    def _not_withdrawn(self, windows: Sequence[Window]) -> list[Window]:
        """Returns the windows whose last hour is still stored. A file can be withdrawn while the models run."""
        closed = {
            place: max(self.store.closed(*place).values(), default=-math.inf)
            for place in {(window.site, window.station) for window in windows}
        }
        return [window for window in windows if window.issued <= closed[window.site, window.station]]

    @contextmanager
    def transaction(self, journal_position: int | None = None) -> Iterator[None]:
        """Commits one step's state, results, InfluxDB points, notices and position in the journal together.

        Nothing is held in memory between steps. So after a crash the journal is simply read on from the stored
        position, and a replay in another process can share the folder with the service.
        """
        self._alerts_to_log = []
        with self.store.transaction():
            yield
            if journal_position is not None:
                self.store.set_fact("journal_position", journal_position)
        for alert in self._alerts_to_log:
            log.info("Alert (%s, %s, %s): %s", alert.kind, alert.severity, alert.state, alert.message)

    def keep(self, outcome: Outcome) -> Outcome:
        """Stores an outcome, queues its InfluxDB points and notices, and returns it. Call it within `transaction`."""
        fired = self.store.record(outcome)
        self.outbox.add(outcome)
        if self._dispatcher:
            self._dispatcher.queue(fired, time.time())
            self._alerts_to_log += outcome.alerts
        return outcome

    def newest_windows(self, due: Sequence[StoredSeries]) -> Iterator[Window]:
        """Yields, for each series, the window that ends with its last closed hour."""
        for (site, station), moved in by_station({stored.series: stored for stored in due}).items():
            closed = self.store.closed(site, station)
            quantities = self.store.quantities(site, station)
            yield from newest_windows(self.store.pages, site, station, quantities, closed, moved)


def in_batches(windows: Iterator[Window]) -> Iterator[list[Window]]:
    """Yields the windows in lists of a bounded length."""
    while batch := list(islice(windows, _WINDOWS_A_BATCH)):
        yield batch
