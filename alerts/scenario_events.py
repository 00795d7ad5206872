"""Finds when alerts fire in scenarios, and gathers the firings that begin at about the same time into events.

A *run* is one check on one sensor in the scenarios of one forecast. Many runs are handled in each array operation.
Times count from the run's issue time, in seconds.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alerts.check import Signal
from alerts.scenario_views import DAYS_AHEAD
from alerts.time_axis import accumulate_in_place
from ingest.readings import DAY, HOUR, Floats, Mask, Times
from streaming.records import MAX_GAP

SAME_EVENT = 12 * HOUR
"""Two onsets this close belong to one event. Tomorrow night's frost is further than this from tonight's."""

_HOURS = DAYS_AHEAD * 24
_APART = np.abs(np.arange(_HOURS)[:, None] - np.arange(_HOURS)) * HOUR
_CLOSENESS = (1 - _APART / SAME_EVENT).clip(min=0)
"""How much an onset in each hour ahead counts toward an event in each."""
_ROUNDING = 1e-6


class Firings(NamedTuple):
    """Each period for which an alert fires, in the order of the rows and then of time. A row is a scenario of a run."""

    row: Times
    onset: Times
    fired: Times
    end: Times


NO_FIRINGS = Firings(*[np.empty(0, np.int64)] * len(Firings._fields))


class Cluster(NamedTuple):
    """The firings of one run that make an event: at most one of each scenario."""

    onset: int
    """The middle one of their onsets."""
    members: Times
    """Their positions among the firings."""


def firings_of(signal: Signal, hold: int) -> tuple[Firings, Mask]:
    """Returns the periods from where an alert fires, until it is resolved or its scenario ends.

    It also returns whether the condition is met at some time of each day ahead: [days, rows].
    """
    times, trips = signal.times, np.ascontiguousarray(signal.trips.T)  # [times, rows], as are the other masks
    fires = trips
    if hold:
        run_start = _run_starts(times, trips)
        starts_long_enough_ago = times.searchsorted(times - hold, side="right").astype(run_start.dtype)
        fires = trips & (run_start < starts_long_enough_ago[:, None])
    days = times.searchsorted(np.arange(DAYS_AHEAD + 1) * DAY).tolist()
    met = np.array([fires[start:end].any(axis=0) for start, end in pairwise(days)])

    changes = _changes(fires, goes_on=(signal.trips | ~signal.clears).T)
    column, row = np.divmod(np.flatnonzero(changes), trips.shape[1])
    row, column = np.divmod(np.sort(row * len(changes) + column), len(changes))
    row, first, last = row[::2], column[::2], column[1::2] - 1  # in each row, starts and ends take turns
    fired = times[first]
    return Firings(row, times[run_start[first, row]] if hold else fired, fired, times[last] + HOUR), met


def _run_starts(times: Times, trips: Mask) -> Times:
    """Returns the position at which each unbroken stretch of trips began: [times, rows]."""
    begins = np.ones_like(trips)
    begins[1:] = ~(trips[1:] & trips[:-1])
    begins[1:][times[1:] - times[:-1] > MAX_GAP] = True
    positions = np.arange(len(times), dtype=np.min_scalar_type(len(times)))
    return accumulate_in_place(np.maximum, (begins * positions[:, None]).T).T


def _changes(fires: Mask, goes_on: Mask) -> Mask:
    """Returns where an alert starts or stops firing: [times + 1, rows]. After the last time, all have stopped.

    Each pass carries the firings twice as far forward as the pass before. Eight rows share a byte meanwhile.
    """
    is_firing, goes_on_through_span = np.packbits(fires, axis=1), np.packbits(goes_on[1:], axis=1)
    span = 1
    while span < len(fires):
        is_firing[span:] |= is_firing[:-span] & goes_on_through_span
        goes_on_through_span = goes_on_through_span[span:] & goes_on_through_span[:-span]
        span *= 2
    changes = np.zeros((len(fires) + 1, is_firing.shape[1]), np.uint8)
    changes[:-1] = is_firing
    changes[1:] ^= is_firing
    return np.unpackbits(changes, axis=1, count=fires.shape[1]).view(bool)


def clusters(firings: Firings, count: int, fewest: Floats) -> dict[int, list[Cluster]]:
    """Returns, by run, the events that have yet to fire. Each run has `count` rows.

    `fewest` is the number of scenarios that must show an event, for each run. Each pass takes the likeliest event out
    of every run's firings that are left.
    """
    found: dict[int, list[Cluster]] = {}
    left = np.flatnonzero(firings.fired >= 0)
    while True:
        run = firings.row[left] // count
        has_enough = np.bincount(run, minlength=len(fewest)) >= np.maximum(fewest, 1)
        runs, left = np.flatnonzero(has_enough), left[has_enough[run]]
        if not len(runs):
            return found
        row, hour = firings.row[left], np.maximum(firings.onset[left], 0) // HOUR
        run = (has_enough.cumsum() - 1)[row // count]  # now a position in `runs`
        is_near = np.abs(hour - _likeliest_hours(run, hour, len(runs))[run]) <= SAME_EVENT // HOUR
        near = np.flatnonzero(is_near)
        near = near[_is_first_of_its_kind(row[near])]
        sizes = np.bincount(run[near])
        starts = sizes.cumsum() - sizes
        middles = np.sort(run[near] * _HOURS + hour[near])[starts + sizes // 2] % _HOURS * HOUR
        members = left[near]
        for number, start, size, onset in np.array([runs, starts, sizes, middles]).T[sizes >= fewest[runs]].tolist():
            found.setdefault(number, []).append(Cluster(onset, members[start : start + size]))
        left = left[~is_near]


def _is_first_of_its_kind(ordered: Times) -> Mask:
    """Returns where a value differs from the one before."""
    is_first = np.ones(len(ordered), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return is_first


def _likeliest_hours(run: Times, hour: Times, runs: int) -> Times:
    """Returns, for each run, the hour among those of its onsets that has most of them close to it."""
    onsets = np.bincount(run * _HOURS + hour, minlength=runs * _HOURS).reshape(runs, _HOURS)
    support = (onsets @ _CLOSENESS) * (onsets > 0)
    is_best = support > support.max(axis=1, keepdims=True) - _ROUNDING
    likeliest = is_best.argmax(axis=1)
    # Rounding decides a tie. Each is added up by itself, so that it does not depend on the other runs.
    tied = np.flatnonzero(is_best.sum(axis=1) > 1)
    for number, start, end in np.array([tied, run.searchsorted(tied), run.searchsorted(tied + 1)]).T.tolist():
        (best,) = is_best[number].nonzero()
        likeliest[number] = best[_CLOSENESS.take(best, 0).take(hour[start:end], 1).sum(axis=1).argmax()]
    return likeliest
