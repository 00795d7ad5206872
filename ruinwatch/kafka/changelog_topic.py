"""Reads a stretch of the table's changelog, for a stream worker that finds it was not the only one to write there."""

import time
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import TopicPartition

from ruinwatch.kafka.cluster import REQUEST_TIMEOUT, Cluster
from ruinwatch.kafka.reader import poll


def changelog_records(cluster: Cluster, partition: int, start: int, end: int) -> Iterator[tuple[int, bytes, bytes]]:
    """Yields the offset, key and value of each record from `start` up to `end`, at which there must be a record."""
    with closing(cluster.consumer("stream")) as consumer:
        consumer.assign([TopicPartition(cluster.topics.pages, partition, start)])
        heard_at = time.monotonic()
        while time.monotonic() - heard_at < 2 * REQUEST_TIMEOUT:
            for record in poll(consumer, 500):
                if record.offset >= end:
                    return
                yield record.offset, record.key, record.value
                heard_at = time.monotonic()
    raise ConnectionError(f"Kafka does not hand over partition {partition} of {cluster.topics.pages}")
