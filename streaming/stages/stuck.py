"""Stage 4: finds frozen loggers and frozen sensors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ingest.quantities import Quantity
from ingest.readings import HOUR, Floats, Mask, Times
from streaming.records import MAX_GAP, Flag
from streaming.runs import run_starts
from streaming.stages.trace import Trace

FROZEN_AFTER = 3 * HOUR
_FEWEST_REPEATS = 3


def stuck(station: Sequence[Trace]) -> list[Times]:
    """Returns the times of each sensor's stuck readings. They start once the evidence is enough, and not before.

    A logger is frozen when all its normally varying sensors have not moved for 3 hours, and at least two of them stand
    at a value where they would not rest. Everything on it that has not moved is then stuck. One sensor alone is stuck
    once it has not moved for its quantity's `longest_rest`.

    >>> from ingest.quantities import QUANTITIES
    >>> def trace(name, value): return Trace(QUANTITIES[name], np.arange(5) * HOUR, np.full(5, value))
    >>> stuck([trace("air_temperature", 12.5), trace("relative_humidity", 60.0)])[0].tolist()
    [10800, 14400]
    >>> stuck([trace("air_temperature", 12.5), trace("relative_humidity", 100.0)])[0].tolist()  # fog
    []
    """
    seconds_of_varying = {
        index: _seconds_unchanged(trace) for index, trace in enumerate(station) if trace.quantity.varies
    }
    varying = [(station[index], seconds >= FROZEN_AFTER) for index, seconds in seconds_of_varying.items()]
    may_be_frozen = len([trace for trace, unmoved in varying if np.count_nonzero(unmoved)]) >= 2
    stuck_times = []
    for index, trace in enumerate(station):
        is_stuck = np.zeros(len(trace.times), bool)
        longest_rest = trace.quantity.longest_rest
        if may_be_frozen or longest_rest:
            seconds = seconds_of_varying[index] if index in seconds_of_varying else _seconds_unchanged(trace)
            if may_be_frozen:
                unmoved = seconds >= FROZEN_AFTER
                is_stuck[unmoved] = _logger_frozen(trace.times[unmoved], varying)
            if longest_rest and np.count_nonzero(too_long := seconds >= longest_rest):
                is_stuck |= too_long & ~_resting(trace.quantity, trace.values)
        stuck_times.append(trace.times[is_stuck])
    return stuck_times


def is_traced(flags: NDArray[np.uint8]) -> Mask:
    """Returns a mask of the readings that this stage looks at: those that no earlier stage has flagged."""
    return (flags == Flag.GOOD.value) | (flags == Flag.STUCK.value) | (flags == Flag.CONTRADICTED.value)


def has_rested_too_long(quantity: Quantity, value: float, seconds: int) -> bool:
    """Returns False if a sensor that has kept a value for so many seconds cannot be stuck by itself."""
    if not quantity.longest_rest or seconds < quantity.longest_rest:
        return False
    return not _resting(quantity, value)


def _seconds_unchanged(trace: Trace) -> Times:
    """Returns, for each reading, how long its value has been repeated. It is zero for the first few repeats."""
    quantity, times, values = trace
    same = values[1:] == values[:-1]
    if quantity.hourly == "counter":  # a midnight reset is made by the clock, and is no sign of life
        same |= values[1:] == 0
    if not np.count_nonzero(same[1:] & same[:-1]):
        return np.zeros(len(times), np.int64)
    first = run_starts(times, same)
    repeats = np.arange(len(times)) - first
    return np.where(repeats >= _FEWEST_REPEATS, times - times[first], 0)


def _resting(quantity: Quantity, values: Floats | float) -> Mask:
    """Returns a mask of the values at which a working sensor may stay for any time, as in calm air or fog."""
    low, high = quantity.rests or (np.inf, np.inf)
    return np.logical_and(values >= low, values <= high)


def _logger_frozen(times: Times, varying: Sequence[tuple[Trace, Mask]]) -> Mask:
    """Returns, for each of the times, whether the logger was frozen then.

    `varying` holds each normally varying sensor, with a mask of the readings at which it had not moved for
    `FROZEN_AFTER`.
    """
    moving, not_resting_count = np.zeros(len(times), bool), np.zeros(len(times), int)
    for trace, unmoved in varying:
        if len(trace.times):
            latest = trace.times.searchsorted(times, side="right") - 1
            reporting = (latest >= 0) & (times - trace.times[latest] <= MAX_GAP)
            moving |= reporting & ~unmoved[latest]
            not_resting_count[reporting & ~_resting(trace.quantity, trace.values[latest])] += 1
    return ~moving & (not_resting_count >= 2)
