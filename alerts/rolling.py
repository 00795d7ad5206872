"""Rolling sums, means, extremes and changes, each over the `period` seconds that end with a reading.

Time is the last axis of the values. Before it there may be one of a forecast's scenarios.
"""

import numpy as np

from alerts.time_axis import accumulate_in_place, at
from ingest.readings import Floats, Times
from streaming.series_rows import Accepted

_MILLION = 1e6
ROUNDING = 1 / _MILLION
"""The most by which a mean, change or swing can differ from the exact one."""


def sums(values: Floats, first: Times, last: Times) -> Floats:
    """Returns the sum of `values[first:last]` for each pair of indices.

    It adds whole millionths. A running total of floats would make a sum's rounding depend on the values before it.
    """
    running = np.zeros((values.shape[-1] + 1, *values.shape[:-1]), np.int64).T
    running[..., 1:] = _millionths(values)
    accumulate_in_place(np.add, running)
    return (at(running, last) - at(running, first)) / _MILLION


def _millionths(values: Floats) -> Floats:
    scaled = values.clip(-1e9, 1e9)
    scaled *= _MILLION
    return np.rint(scaled, out=scaled)


def _sums_from(values: Floats, first: Times) -> Floats:
    """Returns the sum from `first` up to and including each value."""
    own = np.arange(len(first))
    if np.array_equal(first, own):
        return _millionths(values) / _MILLION + 0.0  # a sum is never -0.0
    return sums(values, first, own + 1)


def rolling_sum(readings: Accepted, period: int) -> Floats:
    """Returns the sum of the period that ends with each reading. The period leaves out its start.

    >>> rolling_sum(Accepted(np.array([0, 30, 60]), np.array([1.0, 2, 4])), 60).tolist()
    [1.0, 3.0, 6.0]
    """
    first = readings.times.searchsorted(readings.times - period, side="right")
    return _sums_from(readings.values, first)


def rolling_mean(readings: Accepted, period: int) -> Floats:
    """Returns the mean of the period that ends with each reading. The period leaves out its start."""
    first = readings.times.searchsorted(readings.times - period, side="right")
    return _sums_from(readings.values, first) / (np.arange(len(first)) + 1 - first)


def rolling_extreme(readings: Accepted, period: int, pick: np.ufunc) -> Floats:
    """Returns the lowest or highest value of the period that ends with each reading. The period includes its start.

    `pick` is `np.minimum` or `np.maximum`. Each period is covered by two spans of readings, one from each end. The
    spans double in length on each pass, so dense readings need few passes.

    >>> rolling_extreme(Accepted(np.arange(5), np.array([1.0, 5, 3, 4, 6])), 2, np.minimum).tolist()
    [1.0, 1.0, 1.0, 3.0, 3.0]
    """
    first = readings.times.searchsorted(readings.times - period)
    counts = np.arange(len(first)) - first + 1
    of_span = readings.values.T  # [times, ...]: the extreme of the `span` readings that start with each one
    result = of_span.copy()
    span = 1
    longest = counts.max(initial=0)
    while span < longest:
        covered = np.flatnonzero((counts > span) & (counts <= 2 * span))
        result[covered] = pick(of_span.take(first[covered], 0), of_span.take(covered - span + 1, 0))
        span *= 2
        if span < longest:
            of_span = pick(of_span[span // 2 :], of_span[: -span // 2])
    return result.T


def rolling_change(readings: Accepted, period: int, rising: bool) -> Floats:
    """Returns each reading's rise above the period's lowest value, or else its (negative) fall below the highest."""
    change = readings.values - rolling_extreme(readings, period, np.minimum if rising else np.maximum)
    return rounded_in_place(change, 9)


def rounded_in_place(values: Floats, decimals: int) -> Floats:
    """Rounds the values, and returns them. A rounded copy would not keep their order in memory."""
    return values.round(decimals, out=values)
