"""Stage 6: UTC hours."""

import numpy as np

from ingest.quantities import Quantity
from ingest.readings import HOUR, Floats, Times
from streaming.records import HOURLY, Rows


def resample(quantity: Quantity, times: Times, values: Floats) -> Rows:
    """One row for each hour that holds a reading, labelled by the hour's start.

    >>> from ingest.quantities import QUANTITIES
    >>> hours = resample(QUANTITIES["wind_direction"], np.array([0, 1800, 3600]), np.array([350, 10, 90.0]))
    >>> hours[["time", "value", "count"]].tolist()
    [(0, 0.0, 2), (3600, 90.0, 1)]
    """
    if not len(times):
        return np.empty(0, HOURLY)
    labels = times // HOUR * HOUR
    opens = np.empty(len(times), bool)
    opens[0], opens[1:] = True, labels[1:] != labels[:-1]
    (firsts,), hour = opens.nonzero(), opens.cumsum() - 1
    counts = np.bincount(hour)
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    hours = np.zeros(len(firsts), HOURLY)
    hours["time"], hours["count"], hours["min"], hours["max"] = labels[firsts], counts, low, high
    # bincount adds strictly in order, so an hour's last digit does not depend on its place in a batch.
    if quantity.hourly == "max":
        hours["value"] = high
    elif quantity.hourly == "circle":
        east, north = np.bincount(hour, np.sin(np.radians(values))), np.bincount(hour, np.cos(np.radians(values)))
        hours["value"] = np.round(np.degrees(np.arctan2(east, north)) % 360, 9) % 360
    elif quantity.is_rain:
        hours["value"] = np.round(np.bincount(hour, values), 9)
    else:
        hours["value"] = np.minimum(np.maximum(np.bincount(hour, values) / counts, low), high)
    return hours
