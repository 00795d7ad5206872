"""The intake acknowledges a message only once it is stored."""

import threading
from types import SimpleNamespace

import pytest

from ingest.mqtt.intake import Intake
from ingest.readings import Message
from tests.support.waiting import eventually


def test_a_message_is_acknowledged_only_once_it_is_stored():
    events, has_room = [], threading.Event()

    def keep(messages):
        if not has_room.is_set():
            raise OSError("disk full")
        events.extend(message.topic for message in messages)

    intake = Intake(keep)
    intake.start()
    intake.submit(Message(0, "kept", b""), lambda: events.append("acknowledged"))
    assert "disk full" in eventually(lambda: intake.problem)
    assert events == []
    has_room.set()
    eventually(lambda: len(events) == 2)
    intake.stop()
    assert (events, intake.problem) == (["kept", "acknowledged"], None)


@pytest.fixture
def groups():
    """An intake, and the sizes of the groups that it has stored."""
    sizes = []
    intake = Intake(lambda messages: sizes.append(len(messages)))
    intake.start()
    yield intake, sizes
    intake.stop()


def test_a_first_message_is_stored_at_once_and_those_soon_after_it_share_a_flush(groups, monkeypatch):
    monkeypatch.setattr("ingest.mqtt.intake._LONGEST_WAIT", 600)
    intake, sizes = groups
    for _ in range(21):
        intake.submit(Message(0, "topic", b""), lambda: None)
        eventually(lambda: sizes)
        threading.Event().wait(0.002)
    assert sizes[0] == 1
    assert min(eventually(lambda: sizes[1:])) >= 10


@pytest.mark.parametrize("in_flight", [1, 3])
def test_a_sender_that_waits_for_its_acknowledgements_is_kept_waiting_only_once(groups, monkeypatch, in_flight):
    intake, sizes = groups
    monkeypatch.setattr("ingest.mqtt.intake._SMALLER_FOR", 600)
    room = threading.Semaphore(in_flight)
    for _ in range(30):
        if intake._group_size == in_flight:  # a further wait would now be the end of the test
            monkeypatch.setattr("ingest.mqtt.intake._LONGEST_WAIT", 600)
        assert room.acquire(timeout=20)
        intake.submit(Message(0, "topic", b""), room.release)
    assert intake._group_size == in_flight
    assert sum(sizes) >= 30 - in_flight


def test_a_backlog_is_gathered_for_as_long_as_it_keeps_coming(monkeypatch):
    monkeypatch.setattr("ingest.mqtt.intake._LONGEST_WAIT", 600)
    monkeypatch.setattr("ingest.mqtt.intake._LULL", 1)
    sizes, may_store = [], threading.Event()
    intake = Intake(lambda messages: (sizes.append(len(messages)), may_store.wait()))
    intake.start()
    for number in range(300):
        intake.submit(Message(0, "topic", b""), lambda: None)
        eventually(lambda: sizes)
        if number >= 200:
            may_store.set()
            threading.Event().wait(0.001)
    eventually(lambda: sum(sizes) == 300)
    intake.stop()
    assert sizes == [1, 299]


def test_messages_may_be_held_back_only_while_a_steady_group_fills(monkeypatch):
    now, sizes = [0.0], []
    monkeypatch.setattr("ingest.mqtt.intake.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr("ingest.mqtt.intake._LONGEST_WAIT", 600)
    intake = Intake(lambda messages: sizes.append(len(messages)))
    intake.start()

    def slacks(count, apart):
        found, groups = [], len(sizes)
        for _ in range(count):
            now[0] += apart
            found.append(intake.submit(Message(0, "topic", b""), lambda: None))
        eventually(lambda: len(sizes) > groups)
        return found

    assert slacks(1, 1) + slacks(10, 1) == [0] * 11, "no rate is known yet"
    assert slacks(10, 1) == [8, 7, 6, 5, 4, 3, 2, 1, 0, 0]
    assert slacks(10, 0) == [9] * 9 + [0], "the message that fills a group must not delay its acknowledgements"
    assert slacks(10, 0) == [0] * 10, "a backlog is not held back"
    intake.stop()


def test_a_sender_that_waits_for_a_few_acknowledgements_is_never_held_back(groups):
    intake, _ = groups
    room = threading.Semaphore(3)
    for _ in range(30):
        assert room.acquire(timeout=20)
        assert intake.submit(Message(0, "topic", b""), room.release) == 0
