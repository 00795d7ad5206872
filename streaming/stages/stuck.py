"""Stage 4: frozen loggers and frozen sensors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ingest.quantities import Quantity
from ingest.readings import HOUR, Floats, Mask, Times
from streaming.records import MAX_GAP
from streaming.runs import run_starts

FROZEN_AFTER = 3 * HOUR
_FEWEST_REPEATS = 3


class Trace(NamedTuple):
    """One sensor's readings."""

    quantity: Quantity
    times: Times
    values: Floats


def stuck(station: Sequence[Trace]) -> list[Times]:
    """The times of each sensor's stuck readings: from the moment that the evidence is enough, and not before.

    A logger is frozen when all its normally varying sensors have not moved for 3 hours, and at least two of them
    stand at a value where they would not rest. Everything on it that has not moved is then stuck.

    >>> from ingest.quantities import QUANTITIES
    >>> def trace(name, value): return Trace(QUANTITIES[name], np.arange(5) * HOUR, np.full(5, value))
    >>> stuck([trace("air_temperature", 12.5), trace("relative_humidity", 60.0)])[0].tolist()
    [10800, 14400]
    >>> stuck([trace("air_temperature", 12.5), trace("relative_humidity", 100.0)])[0].tolist()  # fog
    []
    """
    varying = {at: _still_for(trace) for at, trace in enumerate(station) if trace.quantity.varies}
    still = [(station[at], seconds >= FROZEN_AFTER) for at, seconds in varying.items()]
    may_be_frozen = sum(np.count_nonzero(mask) > 0 for _, mask in still) >= 2
    found = []
    for at, trace in enumerate(station):
        flag, longest_rest = np.zeros(len(trace.times), bool), trace.quantity.longest_rest
        if may_be_frozen or longest_rest:
            seconds = varying[at] if at in varying else _still_for(trace)
            if may_be_frozen:
                unmoved = seconds >= FROZEN_AFTER
                flag[unmoved] = _logger_frozen(trace.times[unmoved], still)
            if longest_rest and np.count_nonzero(too_long := seconds >= longest_rest):
                flag |= too_long & ~_resting(trace)
        found.append(trace.times[flag])
    return found


def _still_for(trace: Trace) -> Times:
    """For each reading, how long its value has been repeated. Zero until it has been so a few times."""
    quantity, times, values = trace
    same = values[1:] == values[:-1]
    if quantity.hourly == "counter":  # a midnight reset is made by the clock, and is no sign of life
        same |= values[1:] == 0
    if not np.count_nonzero(same[1:] & same[:-1]):
        return np.zeros(len(times), np.int64)
    first = run_starts(times, same)
    return np.where(np.arange(len(times)) - first >= _FEWEST_REPEATS, times - times[first], 0)


def _resting(trace: Trace) -> Mask:
    low, high = trace.quantity.rests or (np.inf, np.inf)
    return (trace.values >= low) & (trace.values <= high)


def _logger_frozen(moments: Times, varying: Sequence[tuple[Trace, Mask]]) -> Mask:
    moving, witnesses = np.zeros(len(moments), bool), np.zeros(len(moments), int)
    for trace, still in varying:
        if len(trace.times):
            latest = trace.times.searchsorted(moments, side="right") - 1
            reporting = (latest >= 0) & (moments - trace.times[latest] <= MAX_GAP)
            moving |= reporting & ~still[latest]
            witnesses += reporting & ~_resting(trace)[latest]
    return ~moving & (witnesses >= 2)
