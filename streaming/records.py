"""The rows that cleaning keeps. Their layouts are stored, so a change needs a new page format."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.readings import HOUR

Rows = NDArray[Any]
"""A structured array, sorted by its `time` field, in which no time repeats."""

READING = np.dtype([("time", "<i8"), ("value", "<f8"), ("flag", "u1"), ("at_end", "u1")])
HOURLY = np.dtype(
    [("time", "<i8"), ("value", "<f8"), ("min", "<f8"), ("max", "<f8"), ("count", "<u2"), ("quality", "u1")]
)

MAX_GAP = 4 * HOUR
"""Readings further apart say nothing about each other. This is 3 missing hours of an hourly logger."""


class Flag(IntEnum):
    GOOD = 0
    RANGE = 1
    SPIKE = 2
    STUCK = 3
    WAITING = 4
    """Suspicious, and held back from every output until the next reading decides."""
    MAINTENANCE = 5


class Quality(IntEnum):
    MEASURED = 0
    INTERPOLATED = 1
    ESTIMATED = 2


FLAG_NAMES = [flag.name.lower() for flag in Flag]
QUALITY_NAMES = [quality.name.lower() for quality in Quality]


def between(rows: Rows, start: int, end: int) -> Rows:
    """The rows from `start` up to, but not including, `end`."""
    first, last = rows["time"].searchsorted((start, end)).tolist()
    return rows[first:last]


def joined(*parts: Rows) -> Rows:
    """Concatenates, several times faster than numpy does for structured arrays."""
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), parts[0].dtype)


def in_order(*parts: Rows) -> Rows:
    rows = joined(*parts)
    times = rows["time"]
    return rows if (times[1:] > times[:-1]).all() else rows.take(times.argsort(kind="stable"))
