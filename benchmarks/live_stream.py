"""The CPU that a stream worker takes for a reading when there is no backlog, beside that of Quix Streams.

python -m benchmarks.live_stream [MESSAGES_A_SECOND [ROUNDS [PYTHON]]]

PYTHON is an interpreter that has quixstreams, if this one has not.
"""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from confluent_kafka import Producer, TopicPartition

from benchmarks.region import SENSORS, Sent, cpu_seconds, messages
from benchmarks.stream import PEERS, PEERS_TOPICS, TOPICS
from ingest.readings import Message
from ruinwatch.config.settings import settings_from
from ruinwatch.kafka.bridge import Bridge
from ruinwatch.kafka.cluster import Cluster
from tests.support.product import Product
from tests.support.servers import KafkaTestCluster
from tests.support.waiting import eventually

STATIONS, HISTORY_ROUNDS = 200, 4 * 144
_MESSAGES_A_PORTION = 20_000


def measure(rate: int, rounds: int, quix_python: str) -> None:
    """All get the same messages at the same moments, one record each. The first round is not counted."""
    sent = messages(HISTORY_ROUNDS + 1 + rounds, STATIONS)
    history, warm_up, live = (
        sent[: HISTORY_ROUNDS * STATIONS],
        sent[HISTORY_ROUNDS * STATIONS : -rounds * STATIONS],
        sent[-rounds * STATIONS :],
    )
    with TemporaryDirectory() as folder, ExitStack() as stack:
        kafka, product = stack.enter_context(KafkaTestCluster()), stack.enter_context(Product(Path(folder)))
        settings = settings_from({"kafka": {"brokers": [kafka.address]}})
        cluster = Cluster(settings.kafka)
        bridge, watcher = Bridge(cluster, settings), stack.enter_context(closing(cluster.consumer("stream")))
        producer = Producer({"bootstrap.servers": kafka.address, "partitioner": "murmur2_random", "linger.ms": 0})
        for topic in ("quix", *PEERS_TOPICS):
            kafka.create_topic(topic, settings.kafka.partitions)
        counts = [str(len(warm_up)), str(len(warm_up) + len(live))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        peers = []
        for python, name in ((quix_python, "quix"), (sys.executable, "bare-faust")):
            command = [python, PEERS, name, kafka.address, *counts]
            peers.append(stack.enter_context(subprocess.Popen(command, cwd=folder, **pipes)))
            stack.callback(peers[-1].kill)
        print(json.dumps(list(SENSORS)), file=peers[0].stdin, flush=True)
        product.configure(kafka.settings)
        sides = [psutil.Process(process.pid) for process in (product.start("--role=stream"), *peers)]

        def wait_for_worker() -> None:
            places = [TopicPartition(TOPICS.readings, number) for number in range(settings.kafka.partitions)]
            ends = [watcher.get_watermark_offsets(place)[1] for place in places]
            eventually(lambda: [place.offset for place in watcher.committed(places)] == ends, 600)

        def send_steadily(part: Sent) -> None:
            started = time.monotonic()
            for number, (topic, payload) in enumerate(part):
                time.sleep(max(started + number / rate - time.monotonic(), 0))
                producer.produce("quix", payload, topic.removeprefix("ruinwatch/"))
                bridge([Message(time.time(), topic, payload)])
            producer.flush()
            wait_for_worker()
            for peer in peers:
                int(peer.stdout.readline())

        for first in range(0, len(history), _MESSAGES_A_PORTION):
            bridge([Message(time.time(), *each) for each in history[first : first + _MESSAGES_A_PORTION]])
            wait_for_worker()
        send_steadily(warm_up)
        before, began = [cpu_seconds(side) for side in sides], time.monotonic()
        send_steadily(live)
        readings, reached = len(live) * len(SENSORS), len(live) / (time.monotonic() - began)
        own, quix, bare = (
            (cpu_seconds(side) - used) / readings * 1e6 for side, used in zip(sides, before, strict=True)
        )
        assert not any(watcher.get_watermark_offsets(TopicPartition(TOPICS.dead_letters, n))[1] for n in range(4))
        product.processes.pop().terminate()
        sides[0].wait()
    print(
        f"{reached:.0f} messages a second, {readings:,} readings: {own:.0f} µs each, "
        f"and Quix Streams {quix:.0f} µs, which is {own / quix:.1f} times. "
        f"A Faust app that does nothing takes {bare:.0f} µs, which is {bare / quix:.1f} times."
    )


if __name__ == "__main__":
    given = sys.argv[1:]
    for rate in [int(given[0])] if given else [25, 200]:
        measure(rate, int(given[1]) if given[1:] else 36, given[2] if given[2:] else sys.executable)
