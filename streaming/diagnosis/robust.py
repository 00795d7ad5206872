"""Statistics that a few wild values do not move, and that pass over NaN."""

import numpy as np

from ingest.readings import Floats

_MAD_TO_SIGMA = 1.4826


def median(values: Floats) -> Floats:
    """Returns the median along the last axis, or NaN where no value is known. It is far quicker than `np.nanmedian`.

    >>> median(np.array([[1, np.nan, 3, 9], [np.nan] * 4])).tolist()
    [3.0, nan]
    """
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    count = (ordered == ordered).sum(axis=-1)
    row_starts = np.arange(0, ordered.size, ordered.shape[-1]).reshape(count.shape)
    return (ordered.take(row_starts + np.maximum(count - 1, 0) // 2) + ordered.take(row_starts + count // 2)) / 2


def spread(values: Floats) -> Floats:
    """Returns the standard deviation along the last axis, as the median absolute deviation estimates it."""
    return _MAD_TO_SIGMA * median(np.abs(values - median(values)[..., None]))


def mean(values: Floats, fewest: int = 1) -> Floats:
    """Returns the mean along the last axis, or NaN where fewer than `fewest` values are known."""
    known = values == values
    count = np.count_nonzero(known, axis=-1)
    return np.where(count >= fewest, np.where(known, values, 0).sum(axis=-1) / np.maximum(count, 1), np.nan)


def change_point(values: Floats, before: float, after: float) -> int:
    """Returns the position at which the values most probably went from one level to the other.

    >>> change_point(np.array([0.2, 9, -0.1, 0.3, np.nan, 2.8, 3.1, 2.9]), before=0, after=3)
    5
    """
    nearer_after = np.nan_to_num(np.clip((values - before) / (after - before), 0, 1) - 0.5)
    return len(values) - 1 - int(np.round(nearer_after[::-1].cumsum(), 9).argmax())


def sharp_steps(values: Floats) -> Floats:
    """Returns each value's step from the one before, less the usual step of those around it.

    >>> sharp_steps(np.array([0, 1, 2, 3, 7, 8, 9, 10.0])).tolist()
    [nan, 0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 0.0]
    """
    steps = np.diff(values, prepend=np.nan)
    padded = np.pad(steps, 2, constant_values=np.nan)
    return steps - median(np.stack((padded[:-4], padded[1:-3], padded[3:-1], padded[4:]), axis=-1))
