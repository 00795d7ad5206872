"""The `serve` role: follows the topics into the store, which then works as it does in the embedded runtime."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import groupby
from typing import Any

from ingest.messages import decode_messages
from ingest.readings import Rejection
from ingest.topics import is_weather_topic
from ruinwatch.config.settings import Settings
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.fence import SAVED_FENCE, Fence
from ruinwatch.kafka.reader import Reader, ReceivedRecord
from ruinwatch.kafka.ruled_windows import is_overruled
from ruinwatch.kafka.sender import Sender
from ruinwatch.kafka.served_sites import ServedSites, of_site
from ruinwatch.pipeline.isolation import isolate_failures
from ruinwatch.pipeline.results import Outcome
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.runtime.stream_replica import complete_replica, follow_stream
from ruinwatch.storage.journal import Journal

_RECORDS_A_BATCH = 500
_SKIPS_STORED_EVERY = 1
"""Seconds. Other sites' records are not worth a transaction each, and skipping them again is harmless."""

_Content = Outcome | wire.Received | wire.Health | Rejection


def followed_topics(cluster: Cluster) -> tuple[str, ...]:
    """Returns the topics that the `serve` role reads."""
    return cluster.topics.messages, cluster.topics.results, cluster.topics.dead_letters


class ServeRole:
    """Reads a batch of records, and applies those of its own sites to the store.

    The offsets are stored in the transaction that applies the records, so each record is applied once. So is the
    fence, which keeps out those of a stream worker that has been replaced.
    """

    def __init__(self, cluster: Cluster, runtime: EmbeddedRuntime, journal: Journal, settings: Settings) -> None:
        self._settings = settings
        self._cluster, self._runtime, self._journal, self._sender = cluster, runtime, journal, Sender(cluster)
        self._reader: Reader | None = None
        self._sites = ServedSites(settings, runtime.store)
        self._skipped: dict[tuple[str, int], int] = {}
        """Offsets that are yet to be stored. Only other sites' records lie between the stored ones and these."""
        self._stored_at = time.monotonic()
        self._committed: set[ReceivedRecord] = set()
        """Those records of the batch that are stored, and must not be applied again if a later one fails."""

    def __call__(self) -> bool:
        """Returns whether more records are waiting. If not, the caller should let some gather, to share a commit."""
        self._reader = self._reader or Reader(
            self._cluster, "serve", followed_topics(self._cluster), self._runtime.store.kafka_offsets()
        )
        try:
            records = self._reader.read(_RECORDS_A_BATCH)
            if own := list(filter(self._sites.may_take, records)):
                self._committed.clear()
                isolate_failures(own, self._apply, self._set_aside)
            if len(own) < len(records):
                self._skipped |= _offsets_after(records)
            if self._skipped and time.monotonic() - self._stored_at > _SKIPS_STORED_EVERY:
                with self._transaction([]):
                    pass
        except Exception:
            self.close()
            raise
        return len(records) >= _RECORDS_A_BATCH

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader, self._skipped = None, {}

    def _apply(self, records: Sequence[ReceivedRecord]) -> None:
        """Applies records in order: forecasts in transactions of their own, after the hours that they learn from."""
        kinds = Outcome, wire.WindowOutputs, wire.Received, wire.Health, Rejection
        fresh = [record for record in records if record not in self._committed]
        decoded = [(record, wire.decode(record.value, *kinds)) for record in fresh]
        for are_forecasts, group in groupby(decoded, lambda pair: isinstance(pair[1], wire.WindowOutputs)):
            by_record, fence = dict(group), Fence(self._runtime.store.fact(SAVED_FENCE))
            parts = (self._sites.own_part(record, by_record[record]) for record in fence.admitted(by_record))
            contents: list[Any] = [part for part in parts if part is not None]
            (self._issue if are_forecasts else self._store)(contents, self._transaction(list(by_record), fence))
            self._committed.update(by_record)

    @contextmanager
    def _transaction(self, records: Sequence[ReceivedRecord], fence: Fence | None = None) -> Iterator[None]:
        """A transaction that also moves past the records."""
        store = self._runtime.store
        with self._runtime.transaction():
            yield
            store.set_kafka_offsets(self._skipped | _offsets_after(records))
            if fence and (state := fence.state) != store.fact(SAVED_FENCE):
                store.set_fact(SAVED_FENCE, state)
        self._skipped, self._stored_at = {}, time.monotonic()

    def _issue(self, contents: Sequence[wire.WindowOutputs], transaction: AbstractContextManager[None]) -> None:
        """The weather's guidance is slow, so it is worked out before the transaction."""
        runtime, windows = self._runtime, [content.window for content in contents]
        guidance = runtime.weather_guide.guidance(windows, runtime.weather_guide.archives(windows))
        with transaction:
            for window, outputs in contents:
                if is_overruled(runtime.store.pages, window):
                    runtime.store.make_all_forecasts_due(window.site, window.station)
                else:
                    runtime.keep(runtime.pipeline.issue([window], outputs, guidance))

    def _store(self, contents: Sequence[_Content], transaction: AbstractContextManager[None]) -> None:
        store = self._runtime.store
        with transaction:
            complete_replica(store, self._settings)
            for content in contents:
                for outcome in self._outcomes(content):
                    self._runtime.keep(outcome)
            received = [content for content in contents if isinstance(content, wire.Received)]
            if messages := [message for content in received for message in content.messages]:
                self._journal.append(messages)
                store.set_fact("journal_position", self._journal.count())

    def _outcomes(self, content: _Content) -> list[Outcome]:
        """Returns the outcomes to store for one record, after writing its readings, hours or health report."""
        store = self._runtime.store
        if isinstance(content, wire.Received):
            # Only this role needs the weather, so no record carries it decoded. The bridge has sent its rejections.
            weather = [message for message in content.messages if is_weather_topic(message.topic)]
            runs = decode_messages(weather, self._settings.sites).weather
            return [Outcome(undeclared=content.undeclared, weather=runs)]
        if isinstance(content, Rejection):
            return [Outcome(rejected=[content])]
        if isinstance(content, wire.Health):
            store.set_health(content.problems)
            return []
        return follow_stream(store.pages, self._settings, content, time.time())

    def _set_aside(self, record: ReceivedRecord, reason: str) -> None:
        """Sends a record that cannot be applied to the dead-letter topic, and moves past it.

        It comes back through that topic, and so reaches `rejected`.
        """
        rejection = record.rejection(reason)._replace(received=time.time())
        self._sender.send([of_site(self._sender.dead_letter(rejection), self._sites.home_site)])
        with self._transaction([record]):
            pass


def _offsets_after(records: Sequence[ReceivedRecord]) -> dict[tuple[str, int], int]:
    return {(record.topic, record.partition): record.offset + 1 for record in records}
