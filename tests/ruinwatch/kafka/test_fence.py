"""What a stream worker sends after it has been replaced changes nothing."""

import copy
import os
import time
from contextlib import closing

import psutil
import pytest
from confluent_kafka import TopicPartition

from ingest.readings import DAY, HOUR
from ruinwatch.config.settings import load_settings
from ruinwatch.kafka import wire
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.forecast import ForecastRole
from ruinwatch.kafka.reader import Reader
from ruinwatch.kafka.serve import ServeRole, followed_topics
from ruinwatch.kafka.stream import StreamWork
from ruinwatch.service.parts import open_journal, open_runtime
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store
from streaming.changelog import Changelog, Epoch
from streaming.table_pages import TablePages
from tests.ruinwatch.kafka.test_stream import days, event
from tests.support.comparing import assert_equals_a_replay, troubled_messages
from tests.support.product import publish
from tests.support.region import ends
from tests.support.roles import SHORT_SESSIONS, partitions, process_tree, ready
from tests.support.waiting import eventually

_FREEZING = """
if "ruinwatch.kafka.faust_process" in sys.orig_argv:
    import os, pathlib, signal
    from ruinwatch.kafka.sender import Sender

    send, trigger = Sender.send, pathlib.Path("freeze")

    def freeze_and_send(sender, records):
        if (records := list(records)) and ".results." in records[0].topic and trigger.exists():
            trigger.unlink()
            signal.raise_signal(signal.SIGSTOP)
        return send(sender, records)

    Sender.send = freeze_and_send
"""


def results(product):
    return {kind: product.csv(kind) for kind in ("readings", "hourly", "alerts", "forecasts", "rejected")}


def recovered_after_compaction(cluster):
    """Returns each partition's pages, as a worker would recover them once Kafka has kept each key's last record."""
    last, changelogs = {}, [Changelog(number) for number in range(4)]
    with closing(Reader(cluster, "test", [cluster.topics.pages], {})) as reader:
        end = reader.ends()
        while not reader.has_reached(end):
            last |= {record.key: record for record in reader.read(500)}
    for record in sorted(last.values(), key=lambda record: record.offset):
        changelogs[record.partition].read(record.offset, record.key, record.value)
    return [changelog.pages.by_key for changelog in changelogs]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGSTOP")
def test_a_worker_that_is_frozen_in_mid_batch_until_its_partition_has_moved_does_no_harm(
    product, mosquitto, deployment, stack
):
    product.write("sitecustomize.py", SHORT_SESSIONS + _FREEZING)
    _, sleeper = machines = deployment("serve", "serve", "bridge", "forecast"), deployment("sleeper", "stream")
    cluster, sent = Cluster(load_settings(product.folder / "ruinwatch.toml", None).kafka), troubled_messages(days=4)
    ready(*machines)
    publish(mosquitto.url, sent[:200])
    product.wait_for_readings(3 * 200)

    _, child = process_tree(sleeper)
    stack.callback(lambda: child.is_running() and child.kill())
    sleeper.write("freeze", "")
    publish(mosquitto.url, sent[200:220])  # these close hours that the late backlog then revises
    eventually(lambda: child.status() == psutil.STATUS_STOPPED)
    successor = deployment("successor", "stream")
    publish(mosquitto.url, sent[220:])
    assert_equals_a_replay(product, sent, forecasts=True)
    assert len(partitions(successor)) == 4

    def at_rest():
        """Returns the results and the state, once `serve` has stored all that Kafka has."""
        with Store(DataFolder(product.data)) as store:
            eventually(lambda: ends(cluster, cluster.topics.results).items() <= store.kafka_offsets().items())
        return results(product), product.status()["series"], recovered_after_compaction(cluster)

    eventually(lambda: not any(product.status()["kafka"]["lag"].values()))
    before = at_rest()
    sent_before = {topic: ends(cluster, topic) for topic in (cluster.topics.results, cluster.topics.pages)}
    child.resume()
    eventually(lambda: all(ends(cluster, topic) != old for topic, old in sent_before.items()))
    assert at_rest() == before
    eventually(lambda: "another worker has taken partition" in sleeper.log)
    assert "from a stream worker that has been replaced" in product.log


@pytest.fixture
def settings(product, kafka):
    product.configure(kafka.settings)
    DataFolder(product.data).created()
    return load_settings(product.folder / "ruinwatch.toml", product.data)


def test_stale_results_forecasts_and_dead_letters_are_dropped_by_roles_that_have_just_started(product, settings, stack):
    cluster, runtime = Cluster(settings.kafka), open_runtime(settings, stack)
    work, pages, (*first_days, late, last) = StreamWork(cluster, settings), TablePages(), map(event, days(5))

    def forecast_and_serve():
        """Has new roles take what has come. The forecast worker reads on from where the last one stopped."""
        forecast, end = ForecastRole(cluster, settings, stack), ends(cluster, cluster.topics.windows)
        ((place, last_offset),) = end.items()  # there is one station
        consumer, _ = forecast._connect()
        consumer.unsubscribe()  # it would wait for the group
        consumer.assign([start := TopicPartition(*place, taken.get(place, 0))])
        eventually(lambda: not forecast() and consumer.position([start])[0].offset == last_offset, pause=0)
        taken.update(end)
        with closing(ServeRole(cluster, runtime, open_journal(settings, stack), settings)) as serve:
            end = ends(cluster, *followed_topics(cluster))
            eventually(lambda: not serve() and runtime.store.kafka_offsets() == end, pause=0)
        return results(product)

    taken, unfinished = {}, [last, ("offset 4", b"junk")]
    work.process(pages, first_days, Epoch(0, 1))
    stale_pages = copy.deepcopy(pages)
    work.process(pages, unfinished, Epoch(0, 2))
    work.process(pages, [late], Epoch(0, 2))
    before = forecast_and_serve()
    assert (len(product.export("rejected")), product.export("forecasts").empty) == (1, False)
    work.process(stale_pages, unfinished, Epoch(0, 1))
    assert forecast_and_serve() == before


def test_a_forecast_from_a_finished_batch_is_kept_though_the_successors_results_overtake_it(product, settings, stack):
    cluster, pages, events = Cluster(settings.kafka), TablePages(), list(map(event, days(4)))
    work, forecast = StreamWork(cluster, settings), ForecastRole(cluster, settings, stack)
    work.process(pages, events, Epoch(0, 1))
    work.process(pages, events[-1:], Epoch(0, 2))  # repeats, which move no window
    runtime = open_runtime(settings, stack)
    with closing(ServeRole(cluster, runtime, open_journal(settings, stack), settings)) as serve:
        eventually(
            lambda: not forecast() and not serve() and not product.export("forecasts").empty, seconds=30, pause=0
        )


def test_a_stale_settle_event_closes_no_hour_of_a_station_that_has_reported_since(settings, monkeypatch):
    work, pages, (first, second) = StreamWork(Cluster(settings.kafka), settings), TablePages(), map(event, days(2))
    work.process(pages, [first])
    later = time.time() + DAY
    monkeypatch.setattr(time, "time", lambda: later)
    work.process(pages, [second])
    pages.take_changes()
    work.process(pages, [("", wire.encode_settle(wire.Settle("ruin", "wall", later)))])
    assert not pages.take_changes()
    work.process(pages, [("", wire.encode_settle(wire.Settle("ruin", "wall", later + 4 * HOUR)))])
    assert pages.take_changes()
