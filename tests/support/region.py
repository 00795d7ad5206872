"""The Kafka roles within the test's own process, each taking a step only when it is told to."""

import time
from contextlib import ExitStack, closing

from confluent_kafka import TopicPartition
from confluent_kafka.admin import OffsetSpec

from ingest.readings import Message
from ruinwatch.config.settings import load_settings
from ruinwatch.kafka.bridge import Bridge
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.reader import Reader
from ruinwatch.kafka.serve import ServeRole, followed_topics
from ruinwatch.kafka.site_move import check_sites
from ruinwatch.kafka.stream import StreamWork
from ruinwatch.service.parts import open_journal, open_runtime
from ruinwatch.storage.folder import DataFolder
from streaming.changelog import Epoch
from streaming.table_pages import TablePages
from tests.support.product import Product
from tests.support.waiting import eventually
from tests.support.weather import GALE


def ends(cluster, *topics):
    """Returns the offset after the last record of each partition that has any."""
    places = [TopicPartition(topic, number) for topic in topics for number in range(cluster.partitions()[topic])]
    answers = cluster._admin.list_offsets(dict.fromkeys(places, OffsetSpec.latest()))
    offsets = {(place.topic, place.partition): answer.result().offset for place, answer in answers.items()}
    return {place: offset for place, offset in offsets.items() if offset}


def _has_reached(offsets, end):
    """A serve can get beyond the end, by reading a dead letter of its own."""
    return all(offsets.get(place, 0) >= offset for place, offset in end.items())


def settings_of(machine):
    return load_settings(machine.folder / "ruinwatch.toml", machine.data)


class Region:
    """A bridge and a stream worker, and any number of serves, each in a folder of its own."""

    def __init__(self, folder, kafka, stack, shared=GALE):
        self._folder, self._kafka, self._stack, self._shared = folder, kafka, stack, shared
        settings = settings_of(self.serve("workers"))
        self.cluster = cluster = Cluster(settings.kafka)
        self._bridge, self._work, self._pages = Bridge(cluster, settings), StreamWork(cluster, settings), TablePages()
        self._readings = stack.enter_context(closing(Reader(cluster, "test", [cluster.topics.readings], {})))
        self.epoch = 1

    def serve(self, folder, name="main", **serve_sites):
        """Returns the machine in this folder, after giving it these settings."""
        machine = Product(self._folder / folder)
        table = "".join(f"{serve} = {sites}\n" for serve, sites in serve_sites.items())
        machine.configure(f'{self._shared}{self._kafka.settings}serve_name = "{name}"\n[kafka.serve_sites]\n{table}')
        return machine

    def send(self, sent):
        """Takes (topic, payload) pairs through the bridge and the stream."""
        self._bridge([Message(time.time(), topic, payload.encode()) for topic, payload in sent])
        events, end = [], ends(self.cluster, self.cluster.topics.readings)
        while not self._readings.has_reached(end):
            events += [("", record.value) for record in self._readings.read(500)]
        self._work.process(self._pages, events, Epoch(0, self.epoch))

    def catch_up(self, *machines):
        """Starts each machine's serve, and stops it once it has stored all that Kafka has."""
        end = ends(self.cluster, *followed_topics(self.cluster))
        for settings in map(settings_of, machines):
            DataFolder(settings.data_dir).created()
            with ExitStack() as stack:
                runtime = open_runtime(settings, stack)
                check_sites(settings, store := runtime.store)
                serve = ServeRole(self.cluster, runtime, open_journal(settings, stack), settings)
                stack.callback(serve.close)
                eventually(lambda: not serve() and _has_reached(store.kafka_offsets(), end), pause=0)  # noqa: B023
