"""Stage 1: order and dedup."""

from typing import NamedTuple

import numpy as np

from streaming.records import Rows, joined


class Merged(NamedTuple):
    rows: Rows
    repeats: int
    """Readings dropped because their time was taken."""
    conflicts: int
    """Those of the repeats whose value differed from the one kept."""


def merge(stored: Rows, arrived: Rows) -> Merged:
    """Sorts by time. Of two readings with one time, the first received stays.

    >>> layout = [("time", int), ("value", float)]
    >>> merged = merge(np.array([(60, 1.0)], layout), np.array([(60, 2.0), (0, 3.0), (0, 3.0)], layout))
    >>> merged.rows.tolist(), merged.repeats, merged.conflicts
    ([(0, 3.0), (60, 1.0)], 2, 1)
    """
    rows = joined(stored, arrived)
    times = rows["time"]
    if not np.count_nonzero(times[1:] <= times[:-1]):
        return Merged(rows, 0, 0)
    rows = rows.take(times.argsort(kind="stable"))
    first = np.concatenate(([True], np.diff(rows["time"]) > 0))
    kept = rows.compress(first)
    conflicts = np.count_nonzero(rows["value"] != kept["value"][first.cumsum() - 1])
    return Merged(kept, len(rows) - len(kept), int(conflicts))
