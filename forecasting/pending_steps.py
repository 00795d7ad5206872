"""The forecast steps that wait for their outcomes, as track records and mixes keep them: rows with an `hour`.

NumPy joins and masks structured arrays field by field, which is slow. These functions move whole rows.
"""

from collections.abc import Sequence

import numpy as np

from forecasting.series import HOUR, Array, Indices

_UNKNOWN = np.full(1, np.nan, np.float32)


def appended(pending: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Returns the pending steps, followed by further ones of the same layout."""
    return np.frombuffer(bytearray(pending.tobytes() + steps.tobytes()), pending.dtype)


def split_off_measured(pending: np.ndarray, issued: int, measured: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    """Returns the steps that still lie ahead, those whose hour has been measured, and what was measured in each.

    `measured` is the hours before `issued`, NaN where they were not measured. A step of such an hour is dropped.

    >>> steps = np.array([(7,), (8,), (9,), (10,)], [("hour", "<i4")])
    >>> [part.tolist() for part in split_off_measured(steps, 10 * HOUR, np.array([np.nan, 2.5]))]
    [[(10,)], [(9,)], [2.5]]
    """
    hours_ahead = pending["hour"] - issued // HOUR
    passed = np.flatnonzero((hours_ahead < 0) & (hours_ahead >= -len(measured)))
    truth = measured[hours_ahead[passed]]
    was_measured = ~np.isnan(truth)
    return pending.compress(hours_ahead >= 0), pending.take(passed[was_measured]), truth[was_measured]


def split_off_measured_by(
    pending: np.ndarray, issues: Sequence[int], measured: Sequence[Array]
) -> tuple[np.ndarray, np.ndarray, Array, Indices]:
    """Does what `split_off_measured` would at each of some ascending issue times, each with its own `measured`.

    It also returns, for each measured step, the position of the issue time at which it was split off.
    """
    if len(issues) == 1:
        ahead, due, truth = split_off_measured(pending, issues[0], measured[0])
        return ahead, due, truth, np.zeros(len(due), np.int64)
    hours, issue_hours, lengths = pending["hour"], np.array(issues) // HOUR, np.array([*map(len, measured)])
    passed = np.flatnonzero(hours < issue_hours[-1])
    issue = issue_hours.searchsorted(hours[passed], side="right")
    hours_back = issue_hours[issue] - hours[passed]
    places = np.where(hours_back <= lengths[issue], lengths.cumsum()[issue] - hours_back, -1)
    truth = np.concatenate([*measured, _UNKNOWN])[places]
    was_measured = ~np.isnan(truth)
    ahead = pending.compress(hours >= issue_hours[-1])
    return ahead, pending.take(passed[was_measured]), truth[was_measured], issue[was_measured]
