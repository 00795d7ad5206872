"""Operations along the last axis of a check's values, which is time.

The values of scenarios lie in memory hour by hour, so that NumPy handles all scenarios of an hour in one sweep. Its
own `take` and `accumulate` go scenario by scenario, which takes several times as long.
"""

from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ingest.readings import Times

_Number = TypeVar("_Number", bound=np.generic)

_MANY_ROWS = 200
"""From this many rows on, a call for each time costs less than `accumulate`."""


def at(values: NDArray[_Number], positions: Times) -> NDArray[_Number]:
    """Returns `values[..., positions]`."""
    return values.T.take(positions, 0).T


def accumulate_in_place(operation: np.ufunc, values: NDArray[_Number]) -> NDArray[_Number]:
    """Replaces the values by their running sum, maximum or the like, and returns them.

    >>> accumulate_in_place(np.maximum, np.array([[1, 3, 2], [5, 4, 6]])).tolist()
    [[1, 3, 3], [5, 5, 6]]
    """
    if values.ndim == 1 or len(values) < _MANY_ROWS:
        return operation.accumulate(values, axis=-1, out=values)
    for before, now in pairwise(values.T):
        operation(before, now, out=now)
    return values
