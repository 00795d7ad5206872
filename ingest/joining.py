"""Joins batches. Cleaning costs something for each series in a batch, however few readings it has there."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from ingest.errors import InputError
from ingest.readings import Batch, Readings, Series

Key = TypeVar("Key")
_READINGS_A_SERIES = 200
_MOST_REJECTED = 10_000


def joined_readings(parts: Iterable[Mapping[Key, Readings]]) -> dict[Key, Readings]:
    """Keeps the order of arrival, and leaves out what is empty."""
    found = defaultdict(list)
    for part in parts:
        for key, readings in part.items():
            if len(readings.times):
                found[key].append(readings)
    return {
        key: its[-1]._replace(
            times=np.concatenate([some.times for some in its]), values=np.concatenate([some.values for some in its])
        )
        for key, its in found.items()
    }


def worthwhile(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Joins a file's batches while they hold little of each series. What came before a fault is still handed on.

    >>> thin = Batch({Series("ruin", "wall", "rain"): Readings("rain", np.arange(80), np.zeros(80))}, rows=80)
    >>> [batch.rows for batch in worthwhile([thin] * 4)]
    [240, 80]
    """
    held = _Held()
    try:
        for batch in batches:
            if not held.takes(batch):
                yield held.joined()
                held = _Held()
            held.add(batch)
    except InputError:
        yield held.joined()
        raise
    yield held.joined()


class _Held:
    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._stamped_at_end: dict[Series, bool] = {}
        self._readings = self._rejected = 0

    def takes(self, batch: Batch) -> bool:
        """Not once it has enough, nor a series that is now stamped otherwise, which one batch cannot hold."""
        stamps = self._stamped_at_end
        if self._readings > _READINGS_A_SERIES * len(stamps) or self._rejected > _MOST_REJECTED:
            return False
        return all(stamps.get(key, new.stamped_at_end) == new.stamped_at_end for key, new in batch.readings.items())

    def add(self, batch: Batch) -> None:
        self._batches.append(batch)
        self._stamped_at_end |= {series: readings.stamped_at_end for series, readings in batch.readings.items()}
        self._readings += sum(len(readings.times) for readings in batch.readings.values())
        self._rejected += len(batch.rejected)

    def joined(self) -> Batch:
        return Batch(
            joined_readings(batch.readings for batch in self._batches),
            [rejection for batch in self._batches for rejection in batch.rejected],
            sum((batch.undeclared for batch in self._batches), Counter()),
            sum(batch.rows for batch in self._batches),
            [note for batch in self._batches for note in batch.notes],
        )
