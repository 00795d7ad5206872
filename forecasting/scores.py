"""How good forecasts were. Hours that were not measured are NaN in `truth`, and never count."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from forecasting.series import QUANTILES, Array


class Scores(NamedTuple):
    mae: float
    rmse: float
    smape: float
    """In per cent. It means little for a quantity that passes through zero."""
    pinball: float
    coverage: float
    """The share of outcomes within the band, which should be 0.8."""
    skill: float | None
    """The share of the seasonal baseline's MAE that was saved. None where only the baseline made no error."""
    hours: int


class Ranks(NamedTuple):
    mean_ranks: dict[str, float]
    friedman_p: float | None
    """How likely such ranks are if all models are alike. The test needs three models."""
    critical_difference: float
    """Nemenyi's, at 5 %: two models differ if their mean ranks are further apart."""


def mae(quantiles: Array, truth: Array) -> float:
    return float(np.abs(quantiles[..., 1] - truth)[~np.isnan(truth)].mean())


def pinball(quantiles: Array, truth: Array) -> float:
    errors, levels = (truth[..., None] - quantiles)[~np.isnan(truth)], np.array(QUANTILES, np.float32)
    return float(np.maximum(levels * errors, (levels - 1) * errors).mean())


def score(quantiles: Array, baseline: Array, truth: Array) -> Scores | None:
    known = ~np.isnan(truth)
    if not known.any():
        return None
    (low, median, high), outcome = quantiles[known].astype(float).T, truth[known]
    size, error = np.abs(median) + np.abs(outcome), np.abs(median - outcome)
    return Scores(
        mae=float(error.mean()),
        rmse=float(np.sqrt((error**2).mean())),
        smape=float(200 * (error / np.where(size > 0, size, 1)).mean()),
        pinball=pinball(quantiles, truth),
        coverage=float(((low <= outcome) & (outcome <= high)).mean()),
        skill=_skill(mae(quantiles, truth), mae(baseline, truth)),
        hours=int(known.sum()),
    )


def _skill(error: float, to_beat: float) -> float | None:
    if to_beat:
        return 1 - error / to_beat
    return None if error else 0


def ranks(errors: Mapping[str, list[float]]) -> Ranks:
    """From each model's error on each series (Demšar, 2006)."""
    from scipy import stats

    table = np.array(list(errors.values()))
    models, series = table.shape
    testable = models >= 3 and np.ptp(table, axis=0).any()
    critical = stats.studentized_range.ppf(0.95, models, np.inf) / np.sqrt(2)
    return Ranks(
        dict(zip(errors, stats.rankdata(table, axis=0).mean(axis=1).tolist(), strict=True)),
        float(stats.friedmanchisquare(*table).pvalue) if testable else None,
        float(critical * np.sqrt(models * (models + 1) / (6 * series))),
    )
