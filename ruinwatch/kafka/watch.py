"""What `status` knows of Kafka: how far behind each role is, what it reports, and whether the topics are sound."""

import json
from collections.abc import Callable
from contextlib import ExitStack, closing

from confluent_kafka import KafkaException, TopicPartition

from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import REQUEST_TIMEOUT, Cluster
from ruinwatch.kafka.sender import KafkaRecord, Sender
from ruinwatch.kafka.serve import followed_topics
from ruinwatch.storage.store import Store


class LagWatch:
    """Measures each role's consumer lag, which is how many records it has yet to read, and stores that for `status`."""

    def __init__(self, cluster: Cluster, store: Store, stack: ExitStack) -> None:
        self._cluster, self._store = cluster, store
        self._consumers = {
            role: stack.enter_context(closing(cluster.consumer(role))) for role in ("stream", "forecast")
        }

    def __call__(self) -> bool:
        topics = self._cluster.topics
        try:
            lag = {
                "stream": self._lag(topics.readings, self._committed("stream", topics.readings)),
                "forecast": self._lag(topics.windows, self._committed("forecast", topics.windows)),
                "serve": sum(self._lag(topic, self._store.kafka_offsets()) for topic in followed_topics(self._cluster)),
            }
        except KafkaException as error:
            self._consumers["stream"].poll(0)
            raise self._cluster.failure(error.args[0], "describe the other roles' groups") from None
        if json.dumps(lag) != self._store.fact("kafka_lag"):
            self._store.set_fact("kafka_lag", json.dumps(lag))
        return False

    def _partitions(self, topic: str) -> list[TopicPartition]:
        return [TopicPartition(topic, number) for number in range(self._cluster.partitions()[topic])]

    def _committed(self, role: str, topic: str) -> dict[tuple[str, int], int]:
        """Returns the offset that the role's group has committed in each partition of a topic."""
        committed = self._consumers[role].committed(self._partitions(topic), REQUEST_TIMEOUT)
        return {(topic, partition.partition): partition.offset for partition in committed}

    def _lag(self, topic: str, offsets: dict[tuple[str, int], int]) -> int:
        """Returns how many of a topic's records lie at or after these offsets."""
        lag = 0
        for partition in self._partitions(topic):
            first, end = self._consumers["stream"].get_watermark_offsets(partition, REQUEST_TIMEOUT)
            next_offset = max(offsets.get((topic, partition.partition), 0), first)
            lag += max(end - next_offset, 0)
        return lag


def check_topics(cluster: Cluster) -> None:
    """Raises ConnectionError if a topic has settings that can lose or block records. The roles go on all the same."""
    if faults := cluster.topic_faults():
        raise ConnectionError("; ".join(faults))


def health_sender(cluster: Cluster) -> Callable[[dict[str, str | None]], object]:
    """Returns a function that sends the parts' problems to `serve`, for a process that has no store."""
    sender = Sender(cluster)
    return lambda problems: sender.send(
        [KafkaRecord(cluster.topics.messages, b"", wire.encode_health(wire.Health(problems)))]
    )
