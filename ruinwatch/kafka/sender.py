"""Sends records, and returns only once Kafka has them."""

from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from ingest.readings import Rejection
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster

Headers = tuple[tuple[str, bytes], ...]


class KafkaRecord(NamedTuple):
    """A record to send. A `value` of None deletes its key from a compacted topic."""

    topic: str
    key: bytes
    value: bytes | None
    headers: Headers = ()
    partition: int = -1
    """By default, the key decides."""


class Sender:
    """A Kafka producer, for use by one thread."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._producer: Producer | None = None

    def dead_letter(self, rejection: Rejection) -> KafkaRecord:
        """Returns the record that carries a rejection to the dead-letter topic. It does not send it."""
        return KafkaRecord(self._cluster.topics.dead_letters, b"", wire.encode_rejection(rejection))

    def send(self, records: Iterable[KafkaRecord]) -> dict[tuple[str | None, int | None], int]:
        """Sends the records and waits until Kafka has them all. Raises ConnectionError if any was not delivered.

        Returns the offset of the last in each topic and partition.
        """
        self._cluster.partitions()  # makes sure that the topics exist
        if self._producer is None:
            self._producer = self._cluster.producer()
        failures: list[ConnectionError] = []
        last_offsets = {}

        def on_delivery(error: KafkaError | None, message: Message) -> None:
            if error:
                failures.append(self._cluster.failure(error, f"write {message.topic()}"))
            last_offsets[message.topic(), message.partition()] = message.offset() or 0

        try:
            for topic, key, value, headers, partition in records:
                self._producer.produce(topic, value, key, partition, on_delivery=on_delivery, headers=[*headers])
                if len(self._producer) > 50_000:
                    self._producer.flush()
            self._producer.flush()
        except KafkaException as error:
            failures.append(self._cluster.failure(error.args[0], "write"))
        if failures:
            self._producer = None  # after some errors an idempotent producer sends nothing more
            raise failures[0]
        return last_offsets
