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
    running = _running_millionths(values)
    return (at(running, last) - at(running, first)) / _MILLION


def _running_millionths(values: Floats) -> Times:
    """Returns the sum of the values before each index, in millionths."""
    running = np.empty((values.shape[-1] + 1, *values.shape[:-1]), np.int64).T
    running[..., 0], running[..., 1:] = 0, _millionths(values)
    return accumulate_in_place(np.add, running)


def _millionths(values: Floats) -> Floats:
    scaled = values.clip(-1e9, 1e9)
    scaled *= _MILLION
    return np.rint(scaled, out=scaled)


def _sums_from(values: Floats, first: Times) -> Floats:
    """Returns the sum from `first` up to and including each value."""
    if np.array_equal(first, np.arange(len(first))):
        alone = _millionths(values)
        alone /= _MILLION
        alone += 0.0  # a sum is never -0.0
        return alone
    running = _running_millionths(values)
    before = at(running, first)
    return np.subtract(running[..., 1:], before, out=before) / _MILLION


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
    totals = _sums_from(readings.values, first)
    return np.divide(totals, np.arange(1.0, len(first) + 1) - first, out=totals)


def rolling_extreme(readings: Accepted, period: int, pick: np.ufunc) -> Floats:
    """Returns the lowest or highest value of the period that ends with each reading. The period includes its start.

    `pick` is `np.minimum` or `np.maximum`. Each period is covered by two spans of readings, one from each end. The
    spans double in length on each pass, so dense readings need few passes.

    >>> rolling_extreme(Accepted(np.arange(5), np.array([1.0, 5, 3, 4, 6])), 2, np.minimum).tolist()
    [1.0, 1.0, 1.0, 3.0, 3.0]
    """
    first = readings.times.searchsorted(readings.times - period)
    counts = np.arange(len(first)) - first + 1
    if readings.values.ndim > 1 and (reach := _even_reach(first)):
        return _extreme_of_last(readings.values.T, reach + 1, pick).T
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


def _even_reach(first: Times) -> int | None:
    """Returns how many readings back every period starts, as far as there are any, or None if that varies."""
    reach = len(first) - 1 - int(first[-1]) if len(first) else 0
    return reach if np.array_equal(first, np.maximum(np.arange(len(first)) - reach, 0)) else None


def _extreme_of_last(by_time: Floats, count: int, pick: np.ufunc) -> Floats:
    """Returns the extreme of the `count` values that end with each one, along the first axis."""
    buffers, covered = [np.empty_like(by_time), np.empty_like(by_time)], 1
    while covered < count:
        step, result = min(covered, count - covered), buffers[0]
        result[:step] = by_time[:step]
        pick(by_time[step:], by_time[:-step], out=result[step:])
        by_time, covered = result, covered + step
        buffers.reverse()
    return by_time


def rolling_change(readings: Accepted, period: int, rising: bool) -> Floats:
    """Returns each reading's rise above the period's lowest value, or else its (negative) fall below the highest."""
    change = readings.values - rolling_extreme(readings, period, np.minimum if rising else np.maximum)
    return rounded_in_place(change, 9)


def rounded_in_place(values: Floats, decimals: int) -> Floats:
    """Rounds the values, and returns them. A rounded copy would not keep their order in memory."""
    return values.round(decimals, out=values)
