"""Stage 6: resamples readings to UTC hours."""

from functools import reduce
from operator import add

import numpy as np

from ingest.quantities import Quantity
from ingest.readings import HOUR, Floats, Times
from streaming.records import HOURLY, Quality, Rows


def resample(quantity: Quantity, times: Times, values: Floats) -> Rows:
    """Returns one row for each hour that holds a reading, labelled by the hour's start.

    >>> from ingest.quantities import QUANTITIES
    >>> hours = resample(QUANTITIES["wind_direction"], np.array([0, 1800, 3600]), np.array([350, 10, 90.0]))
    >>> hours[["time", "value", "count"]].tolist()
    [(0, 0.0, 2), (3600, 90.0, 1)]
    """
    if not len(times):
        return np.empty(0, HOURLY)
    labels = times // HOUR * HOUR
    opens_an_hour = np.empty(len(times), bool)
    opens_an_hour[0] = True
    opens_an_hour[1:] = labels[1:] != labels[:-1]
    (firsts,) = opens_an_hour.nonzero()
    hour_index = opens_an_hour.cumsum() - 1
    counts = np.bincount(hour_index)
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    hours = np.zeros(len(firsts), HOURLY)
    hours["time"] = labels[firsts]
    hours["count"] = counts
    hours["min"], hours["max"] = low, high
    # bincount adds strictly in order, so an hour's last digit does not depend on its place in a batch.
    if quantity.hourly == "max":
        hours["value"] = high
    elif quantity.hourly == "circle":
        radians = np.radians(values)
        east, north = np.bincount(hour_index, np.sin(radians)), np.bincount(hour_index, np.cos(radians))
        hours["value"] = np.round(np.degrees(np.arctan2(east, north)) % 360, 9) % 360
    elif quantity.is_rain:
        hours["value"] = np.round(np.bincount(hour_index, values), 9)
    else:
        means = np.bincount(hour_index, values) / counts
        hours["value"] = np.minimum(np.maximum(means, low), high)  # rounding could put a mean just outside
    return hours


def one_hour(quantity: Quantity, start: int, values: list[float]) -> Rows:
    """Returns what `resample` makes of the values of one hour. For a mean, it takes a small part of the time."""
    if quantity.hourly != "mean" or 0 in values:  # numpy has its own way with 0 and -0
        return resample(quantity, np.full(len(values), start), np.array(values))
    low, high = min(values), max(values)
    mean = reduce(add, values) / len(values)  # `sum` makes up for rounding, and `resample` does not
    return np.array([(start, min(max(mean, low), high), low, high, len(values), Quality.MEASURED.value)], HOURLY)
