"""Writes the table's changelog, and reads a stretch of it for a worker that was not the only one to write there.

Faust only recovers the table. Its producer would take several times the CPU for each record.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing

from confluent_kafka import TopicPartition

from ruinwatch.kafka.cluster import REQUEST_TIMEOUT, Cluster
from ruinwatch.kafka.reader import poll
from ruinwatch.kafka.sender import KafkaRecord, Sender
from streaming.changelog import Record


class PagesTopic:
    """Implements `streaming.batches.ChangelogTopic`."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._name, self._sender = cluster, cluster.topics.pages, Sender(cluster)

    def append(self, records: Mapping[int, Sequence[Record]]) -> dict[int, int]:
        last_offsets = self._sender.send(
            KafkaRecord(self._name, key, value, (), number) for number, own in records.items() for key, value in own
        )
        return {number: last_offsets[self._name, number] for number in records}

    def read(self, partition: int, start: int, end: int) -> Iterator[tuple[int, bytes, bytes]]:
        """Yields the offset, key and value of each record from `start` up to `end`, at which there must be a record."""
        with closing(self._cluster.consumer("stream")) as consumer:
            consumer.assign([TopicPartition(self._name, partition, start)])
            heard_at = time.monotonic()
            while time.monotonic() - heard_at < 2 * REQUEST_TIMEOUT:
                for record in poll(consumer, 500):
                    if record.offset >= end:
                        return
                    yield record.offset, record.key, record.value
                    heard_at = time.monotonic()
        raise ConnectionError(f"Kafka does not hand over partition {partition} of {self._name}")
