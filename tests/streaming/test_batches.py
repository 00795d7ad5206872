"""A stream worker's batches are committed in an order that a crash cannot harm."""

from collections import defaultdict

import pytest

from streaming.batches import commit, take_on
from streaming.changelog import Changelog, Fenced
from streaming.pages import PageKey

KEY = PageKey("ruin", "wall", "readings")


class Topic:
    """A changelog in memory."""

    def __init__(self):
        self.records, self.is_down = defaultdict(list), False

    def append(self, records):
        if self.is_down:
            raise ConnectionError("down")
        for number, own in records.items():
            self.records[number] += own
        return {number: len(self.records[number]) - 1 for number in records}

    def read(self, partition, start, end):
        return [(offset, *record) for offset, record in enumerate(self.records[partition])][start:end]

    def taken_on(self):
        """Returns both partitions, as a new worker finds them."""
        changelogs = [Changelog(0), Changelog(1)]
        for number, changelog in enumerate(changelogs):
            for record in self.read(number, 0, None):
                changelog.read(*record)
        return list(take_on(changelogs, self, now=0).values())


class Work:
    """Writes the events to a page, and notes them as its output."""

    def __init__(self, fails_in=None):
        self.output, self._fails_in = [], fails_in

    def process(self, pages, events, epoch):
        self.output.append(b"".join(value for _, value in events))
        pages.write(KEY, [(0, self.output[-1])])
        if epoch.partition == self._fails_in:
            raise ConnectionError("down")


def with_events(partitions, *values):
    for partition in partitions:
        partition.events += [("", value) for value in values]
    return partitions


def state(partitions):
    return [(each.done, each.begun, each.changelog.pages.read(KEY, 0, 0)) for each in partitions]


def test_a_batch_that_fails_keeps_nothing_and_is_cut_at_the_same_event_again():
    topic, work = Topic(), Work()
    partitions = with_events(topic.taken_on(), b"a", b"b")
    with pytest.raises(ConnectionError):
        commit(partitions, Work(fails_in=1), topic)
    _, failed = successors = topic.taken_on()
    assert state(partitions) == state(successors) == [(2, 2, [b"ab"]), (0, 2, [])]
    assert not with_events([failed], b"a")[0].has_batch_ready(1, is_time=True)
    commit(with_events([failed], b"b", b"c"), work, topic)
    assert (work.output, failed.events) == ([b"ab"], [("", b"c")])


def test_a_worker_that_was_replaced_sends_no_output():
    topic, work = Topic(), Work()
    replaced = with_events(topic.taken_on(), b"a")
    topic.taken_on()
    with pytest.raises(Fenced):
        commit(replaced, work, topic)
    assert work.output == []


def test_a_write_to_the_changelog_that_fails_is_not_one_to_try_again():
    topic = Topic()
    partitions, topic.is_down = with_events(topic.taken_on(), b"a"), True
    with pytest.raises(RuntimeError, match="changelog cannot be used: down"):
        commit(partitions, Work(), topic)


@pytest.mark.parametrize(
    ("size", "end", "is_time", "is_ready"),
    [(1, 2, True, True), (1, 2, False, False), (1, 9, True, False), (2_000_000, 9, False, True)],
)
def test_a_batch_is_ready_when_it_is_full_or_has_caught_up_and_it_is_time(size, end, is_time, is_ready):
    partition, _ = with_events(Topic().taken_on(), bytes(size), b"a")
    assert partition.has_batch_ready(end, is_time=is_time) is is_ready
