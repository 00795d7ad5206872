"""A stream worker's batches: when one is ready, and the order of its commit, which makes a crash harmless."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from streaming.changelog import Changelog, Epoch, Record
from streaming.table_pages import TablePages

_BYTES_PER_BATCH = 2_000_000

Event = tuple[str, bytes]
"""A record of the readings topic: where in Kafka it came from, and its value."""


class Work(Protocol):
    """What is done with a partition's events. Both methods run in a thread, one call at a time."""

    def process(self, pages: TablePages, events: Sequence[Event], epoch: Epoch) -> None:
        """Processes the events, and returns once the output is durable. If it raises, nothing is kept.

        The output must carry the `epoch`, by which its readers know that of a worker that has been replaced.
        """

    def idle(self, pages: TablePages) -> None:
        """Is called once a minute for a partition that has no events waiting. It must not write to the pages."""


class ChangelogTopic(Protocol):
    """The topic behind the table. Both methods raise OSError if Kafka does not answer."""

    def append(self, records: Mapping[int, Sequence[Record]]) -> Mapping[int, int]:
        """Sends each partition its records, in order. Returns the offset of the last in each."""

    def read(self, partition: int, start: int, end: int) -> Iterable[tuple[int, bytes, bytes | None]]:
        """Is a `changelog.ReadLog` that takes the partition's number first."""


@dataclass
class Partition:
    """The state of one partition that is assigned to this worker."""

    changelog: Changelog
    done: int
    """The offset after the last event whose state is kept."""
    begun: int
    """The offset after the last event whose output may have been sent."""
    events: list[Event] = field(default_factory=list)
    """Those received from `done` on."""

    @property
    def next_offset(self) -> int:
        """The offset of the event that must come next."""
        return self.done + len(self.events)

    def has_batch_ready(self, end: int, *, is_time: bool) -> bool:
        """Returns whether it has a full batch or, if it `is_time` for a smaller one, has caught up with the `end`.

        A backlog's cost is for each series in a batch, so a partition that is behind waits to fill its batch. A batch
        that was begun before a crash waits for all its events.
        """
        if not self.events or self.next_offset < self.begun:
            return False
        return (is_time and self.next_offset >= end) or _batch_length(self.events) < len(self.events)


def take_on(changelogs: Sequence[Changelog], topic: ChangelogTopic, now: float) -> dict[int, Partition]:
    """Claims partitions. Where this worker has done so before, it makes sure that no other has done so since."""
    _append({log: log.write(*log.position) if log.is_claimed else log.claim(now) for log in changelogs}, topic)
    return {log.epoch.partition: Partition(log, *log.position) for log in changelogs}


def commit(partitions: Sequence[Partition], work: Work, topic: ChangelogTopic) -> None:
    """Processes and commits a batch of each partition. They go together, because each step waits for Kafka.

    1. Note where the batch ends. After a crash it is cut at the same event, so it sends the same output again, and no
       row that it sent the first time is left without its revision. A worker that has been replaced gets no further.
    2. Send the output, and wait for Kafka. Whoever reads it applies it idempotently.
    3. Send the state, with the new position last. The state counts only once that is in the changelog.

    Only then may the offsets be committed. After an OSError it can be called again. After any other error, what the
    changelog holds is unknown.
    """
    beginning = [partition for partition in partitions if partition.begun <= partition.done]
    for partition in beginning:
        partition.begun = partition.done + _batch_length(partition.events)
    _save(beginning, topic)
    processed = []
    try:
        for partition in partitions:
            _process(partition, work)
            processed.append(partition)
    finally:
        _save(processed, topic)


def _process(partition: Partition, work: Work) -> None:
    count, changelog = partition.begun - partition.done, partition.changelog
    try:
        work.process(changelog.pages, partition.events[:count], changelog.epoch)
    except BaseException:
        changelog.pages.undo()
        raise
    partition.done, partition.events = partition.begun, partition.events[count:]


def _save(partitions: Sequence[Partition], topic: ChangelogTopic) -> None:
    """Writes the changed pages and the positions to the changelog."""
    _append({each.changelog: each.changelog.write(each.done, each.begun) for each in partitions}, topic)


def _append(records: Mapping[Changelog, list[Record]], topic: ChangelogTopic) -> None:
    """Waits until the changelogs have the records. Raises Fenced if another worker's claim came before them."""
    try:
        last_offsets = topic.append({changelog.epoch.partition: own for changelog, own in records.items()})
        for changelog, own in records.items():
            number = changelog.epoch.partition
            changelog.confirm(len(own), last_offsets[number], partial(topic.read, number))
    except OSError as error:  # it must not write again without knowing whether these count
        raise RuntimeError(f"the table's changelog cannot be used: {error}") from error


def _batch_length(events: Sequence[Event]) -> int:
    """Returns how many of the events make up the next batch: all, or as many as reach `_BYTES_PER_BATCH`."""
    size = 0
    for count, (_, value) in enumerate(events, 1):
        size += len(value)
        if size >= _BYTES_PER_BATCH:
            return count
    return len(events)
