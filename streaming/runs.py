"""Runs of readings: one after another, with no gap between them."""

import numpy as np

from ingest.readings import Mask, Times
from streaming.records import MAX_GAP


def run_starts(times: Times, goes_on: Mask) -> Times:
    """For each reading, the position at which its run starts. `goes_on` has one entry for each but the first.

    >>> run_starts(np.array([0, 60, 120, 180, 10**6]), np.array([True, False, True, True])).tolist()
    [0, 0, 2, 2, 4]
    """
    first = np.arange(len(times))
    first[1:][goes_on & (times[1:] - times[:-1] <= MAX_GAP)] = 0
    return np.maximum.accumulate(first)
