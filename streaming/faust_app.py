"""The Faust app: one agent, which takes events in batches, and one table, which holds the pages.

Faust can commit an offset ahead of the work, and drops queued events when partitions move. So its acknowledgements are
off. Each partition's position is kept in the table, written after the state that it belongs to, and the consumer is
sent back to that position whenever the events that come are not the next ones.

Nor does Faust stop a worker that has been replaced from writing. `batches` has the order of a commit, and `changelog`
the fencing. This module follows the consumer group, and feeds the partitions that it is given.
"""

import asyncio
import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import faust
from faust.assignor import PartitionAssignor
from faust.types import TP

from streaming.batches import ChangelogTopic, Partition, Work, commit, take_on
from streaming.changelog import Changelog

log = logging.getLogger(__name__)

_EVENTS_PER_BATCH = 2000
_LONGEST_STANDSTILL = 120
"""Seconds without progress after which the app is taken to be dead."""
_IDLE_EVERY = 60
_BATCH_EVERY = 1
"""The least seconds between two batches of the partitions that have caught up."""


@dataclass
class _Watched:
    """What `_watch` remembers of one partition."""

    behind_at: int | None = None
    """Its next offset at the last look, if it was behind. If that is the same next time, the partition has stalled."""
    idle_at: float = -math.inf
    """When `Work.idle` was last called, by the monotonic clock."""


class FaustStream:
    """A stream worker: it consumes one topic, hands its events to `work`, and keeps the pages in a Faust table."""

    def __init__(
        self,
        group: str,
        source: str,
        changelog: str,
        options: Mapping[str, Any],
        work: Work,
        changelog_topic: ChangelogTopic,
    ) -> None:
        """Must be called inside the event loop that will run the app.

        `group` is the consumer group, `source` the topic of events and `changelog` the topic behind the table.
        `options` are Faust's settings for reaching the brokers.
        """
        self._failure: str | None = None
        self._active_at = time.monotonic()
        """When it last made progress, or found that there is nothing to do. Infinite while a batch is worked on."""
        self._source = source
        self._work = work
        self._changelog_topic = changelog_topic
        self._changelogs: dict[int, Changelog] = {}
        """By partition. That of a partition which stays with this worker outlasts a rebalance."""
        self._partitions: dict[int, Partition] | None = None
        """The assigned partitions by number, or None until the group is joined and the table recovered."""
        self._watched: dict[int, _Watched] = {}
        self._committed: dict[TP, int] = {}
        """The offsets last committed to the consumer group."""
        self._turn_at = -math.inf
        """When the partitions that have caught up last had their turn."""
        self._in_thread = partial(asyncio.get_running_loop().run_in_executor, ThreadPoolExecutor(1))
        self._lock = asyncio.Lock()
        self._app = app = faust.App(group, **_SETTINGS, **options, canonical_url=_worker_name())
        raw = {"key_serializer": "raw", "value_serializer": "raw", "allow_empty": True, "acks": False}
        self._table = app.Table(
            "pages",
            changelog_topic=app.topic(changelog, internal=True, **raw),
            on_changelog_event=self._on_changelog_event,
        )
        self._table.key_serializer = self._table.value_serializer = "raw"
        self._table.data.key_serializer = self._table.data.value_serializer = "raw"
        self._table.on_recover(self._on_recovered)
        app.on_partitions_revoked.connect(self._on_revoked)

        @app.agent(app.topic(source, **raw))
        async def clean(stream: Any) -> None:
            async for events in stream.take_events(_EVENTS_PER_BATCH, within=0.5):
                await self._take_events([event.message for event in events])

    @property
    def problem(self) -> str | None:
        """Why the worker cannot process events now, or None if it can."""
        return self._failure or ("waiting for its partitions" if self._partitions is None else None)

    async def run(self, stopping: threading.Event) -> None:
        """Runs the app until `stopping` is set, and returns between two batches.

        If it raises, the app cannot be used again.
        """
        jobs = (self._app.start(), self._watch_forever(), self._check_caught_up_forever())
        tasks = [asyncio.create_task(job) for job in jobs]
        while not stopping.is_set():
            await asyncio.sleep(0.2 if self._partitions is None else 0.5)
            for task in tasks:
                if task.done():
                    task.result()
            if self._app.crashed or self._app.should_stop:
                raise self._app.crash_reason or ConnectionError("it lost its connection")
            is_joining = self._partitions is None or self._app.rebalancing
            if time.monotonic() - self._active_at > _LONGEST_STANDSTILL:  # aiokafka's tasks can die silently
                state = "had no partitions" if is_joining else "stood still"
                raise TimeoutError(f"it has {state} for {_LONGEST_STANDSTILL} seconds")
            if is_joining:
                self._unblock_join()
        await self._on_revoked()

    async def leave(self) -> None:
        """Leaves the consumer group, so that other workers get the partitions at once. It may never return."""
        self._partitions = None
        await self._app.stop()

    def _unblock_join(self) -> None:
        """Collects the error of a failed join, so that aiokafka tries again.

        Otherwise they deadlock: aiokafka waits for a fetch to collect the error, and Faust waits for a join before it
        fetches.
        """
        thread = self._app.consumer._thread
        if coordinator := thread._consumer and thread._consumer._coordinator:
            thread.thread_loop.call_soon_threadsafe(self._collect_join_error, coordinator)

    def _collect_join_error(self, coordinator: Any) -> None:
        try:
            coordinator.check_errors()
        except Exception as error:
            failure = f"cannot join its group: {error}"
            if failure != self._failure:
                self._failure = failure
                log.warning("The stream %s. Trying again.", failure)

    async def _on_changelog_event(self, event: Any) -> None:
        self._active_at, message = time.monotonic(), event.message
        try:
            self._changelog_of(message.partition).read(message.offset, message.key or b"", message.value)
        except Exception as error:  # Faust would swallow it
            await self._app.crash(error)

    def _changelog_of(self, number: int) -> Changelog:
        if number not in self._changelogs:
            self._changelogs[number] = Changelog(number)
        return self._changelogs[number]

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        async with self._lock:
            if self._partitions is not None:
                self._partitions, self._active_at = None, time.monotonic()

    async def _on_recovered(self) -> None:
        """Takes each assigned partition on, once Faust has read the table from its changelog."""
        async with self._lock:
            if self._app.crashed:
                return
            assigned = sorted(number for _, number in self._app.tables.recovery.active_tps)
            self._changelogs = {number: self._changelog_of(number) for number in assigned}
            try:
                changelogs = list(self._changelogs.values())
                self._partitions = await self._in_thread(take_on, changelogs, self._changelog_topic, time.time())
            except Exception as error:  # Faust would swallow it
                await self._app.crash(error)
                return
            self._watched, self._committed = {number: _Watched() for number in assigned}, {}
            self._failure, self._active_at = None, time.monotonic()
        log.info("This stream worker has partitions %s", assigned)

    async def _take_events(self, messages: list[Any]) -> None:
        """Queues each message that is the next of its partition, and commits the batches that are ready.

        Messages that cannot be used now are dropped, which keeps memory bounded. `_watch` fetches them again.
        """
        async with self._lock:
            if not (partitions := self._partitions) or self._app.rebalancing or self._failure:
                return
            for message in messages:
                if (partition := partitions.get(message.partition)) and message.offset == partition.next_offset:
                    origin = f"{message.topic}, partition {message.partition}, offset {message.offset}"
                    partition.events.append((origin, message.value or b""))
            await self._commit_all(partitions)

    async def _commit_all(self, partitions: dict[int, Partition]) -> None:
        """Commits every batch that is ready, and then the offsets, which measure lag and say where to look first."""
        try:
            while not self._app.rebalancing and (ready := self._take_ready(partitions)):
                self._active_at = math.inf
                try:
                    await self._in_thread(commit, ready, self._work, self._changelog_topic)
                finally:
                    self._active_at = time.monotonic()
            self._failure = None
        except OSError as error:  # the events stay, and `_watch` tries again
            self._failure = str(error)
        except Exception as error:  # what the table holds is now unknown, so start afresh from its changelog
            self._partitions = None
            await self._app.crash(error)
        await self._commit_offsets()

    def _take_ready(self, partitions: dict[int, Partition]) -> list[Partition]:
        """Returns the partitions that have a batch ready. Those that have caught up get their turn together."""
        is_time = time.monotonic() - self._turn_at >= _BATCH_EVERY
        ready = [
            partition
            for number, partition in partitions.items()
            if partition.has_batch_ready(self._app.consumer.highwater(TP(self._source, number)) or 0, is_time=is_time)
        ]
        if ready and is_time:
            self._turn_at = time.monotonic()
        return ready

    async def _commit_offsets(self) -> None:
        done = {TP(self._source, number): partition.done for number, partition in (self._partitions or {}).items()}
        moved = {place: offset for place, offset in done.items() if offset != self._committed.get(place, 0)}
        if moved and not self._app.rebalancing:
            await self._app.consumer._commit_offsets(moved)
            self._committed = done

    async def _watch_forever(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            await self._watch()

    async def _check_caught_up_forever(self) -> None:
        """Asks the broker now and then whether all partitions are caught up, and counts that as activity.

        Only the broker can tell a quiet topic from a standstill, since a stuck consumer hears of no new events.
        """
        while True:
            await asyncio.sleep(_LONGEST_STANDSTILL / 6)
            if (partitions := self._partitions) is not None and not self._app.rebalancing:
                with suppress(Exception):  # Kafka is down. If that lasts, it is a standstill too
                    assigned = {TP(self._source, number): partition for number, partition in partitions.items()}
                    ends = await self._app.consumer.highwaters(*assigned) if assigned else {}
                    if all(partition.done >= ends[topic_partition] for topic_partition, partition in assigned.items()):
                        self._active_at = max(self._active_at, time.monotonic())

    async def _watch(self) -> None:
        """Retries failed commits, rewinds stalled partitions that have events left, and calls `Work.idle`."""
        async with self._lock:
            if not self._partitions or self._app.rebalancing:
                return
            await self._commit_all(self._partitions)
            for number, partition in (self._partitions or {}).items():
                if self._failure or (end := self._app.consumer.highwater(TP(self._source, number))) is None:
                    continue
                watched, offset = self._watched[number], partition.next_offset
                has_stalled, watched.behind_at = watched.behind_at == offset, None if end == offset else offset
                if end != offset and has_stalled:
                    await self._rewind(TP(self._source, number), partition)
                    watched.behind_at = None
                elif end == offset and time.monotonic() - watched.idle_at > _IDLE_EVERY:
                    watched.idle_at = time.monotonic()
                    with suppress(OSError):
                        await self._in_thread(self._work.idle, partition.changelog.pages)

    async def _rewind(self, topic_partition: TP, partition: Partition) -> None:
        """Seeks to the partition's next offset, or to the oldest that Kafka has if that one is gone."""
        consumer = self._app.consumer
        first = (await consumer.earliest_offsets(topic_partition))[topic_partition]
        end = (await consumer.highwaters(topic_partition))[topic_partition]
        if not first <= partition.next_offset <= end or partition.begun > end:
            log.error(
                "Kafka no longer has offset %d of %s. Going on from %d.", partition.next_offset, topic_partition, first
            )
            partition.done = partition.begun = first
            partition.events = []
        # `seek` would race with the consumer's own thread.
        await consumer.seek_wait({topic_partition: partition.next_offset})


def _worker_name() -> str:
    """Returns a unique URL for this worker. Faust tells workers apart by it, and nothing ever calls it."""
    return f"http://{socket.gethostname()}/{uuid.uuid4().hex}"


class _DelayedAssignor(PartitionAssignor):
    """Faust's partition assignor, with a pause before it assigns.

    librdkafka's test cluster refuses a member that asks for its share after the leader has handed them out.
    """

    def assign(self, *arguments: Any) -> Any:
        time.sleep(0.5)
        return super().assign(*arguments)


class _PagesTable(faust.Table):
    """A table that leaves the records which it recovers to `Changelog`. Faust's store would keep the void ones too."""

    logger = logging.getLogger("faust.tables.pages")  # or Faust's notes would pass for this module's

    def apply_changelog_batch(self, batch: Iterable[Any]) -> None:
        """Each record has already been passed to `on_changelog_event`."""


_SETTINGS = {
    "Table": _PagesTable,
    "PartitionAssignor": _DelayedAssignor,
    "store": "memory://",
    "table_standby_replicas": 0,
    "topic_allow_declare": False,
    "topic_disable_leader": True,
    "consumer_auto_offset_reset": "earliest",
    "producer_request_timeout": 10,  # Faust wants it no longer than the session
    "broker_session_timeout": 10,
    "broker_heartbeat_interval": 1,
    "stream_recovery_delay": 0,
    "stream_buffer_maxsize": 2 * _EVENTS_PER_BATCH,
    # Faust has been seen to listen even when its web server is off, so it is also held to loopback.
    "web_enabled": False,
    "web_bind": "127.0.0.1",
    "web_host": "127.0.0.1",
}
