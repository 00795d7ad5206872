"""The chance and the amount of rain at one gauge, in each of the next two days.

A day here is 24 hours from the issue time. Rain has two parts, as in most statistical post-processing: logistic
regressions say whether it falls, and a regression on the cube root of the total says how much. Both start from round
values that take the service nearly at its word, and move toward the gauge's own record as that grows. With no weather
service they have only the gauge, and give little more than how often it rains there.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.series import HORIZON, HOUR, WINDOW, Array, History, Indices
from forecasting.weather.archive import NO_WEATHER, WeatherArchive
from forecasting.weather.hindcasts import LONGEST_HISTORY
from forecasting.weather.known import AT_ISSUE, KnownWeather
from forecasting.weather.predictors import HUMIDITY, RAIN, RAIN_CHANCE, TEMPERATURE, WIND
from forecasting.weather.regression import Values, as_table, known_mean, logistic, logistic_ridge

NAME = "weather-rain"
WET_HOUR = 0.5
"""A day is wet if more than this many millimetres fall in one of its hours."""
DAYS = HORIZON // 24
FEWEST_HOURS = 22
"""Of a day, that must be measured for it to be learnt from, or forecast for it to count as covered."""

_ORIGIN_SPACING = 7
_WEIGHT = _ORIGIN_SPACING / HORIZON
"""Of one example. Each day's rain is seen from several origins, and must count only once."""
_HALF_LIFE = 365 * 24
_MARGIN = 6
"""Hours on each side of a day, from which its rain may come early or late."""
_BLUR = np.hanning(2 * _MARGIN + 3)[1:-1] ** 3
_GOING_ON = np.exp(-np.arange(1, HORIZON + 1) / 2)
"""How much of the rain that is under way still counts in each hour ahead."""
_SECOND_DAY = np.arange(DAYS, dtype=float)
_DAY_EDGES = np.arange(-WINDOW, 1, 24)
_USUAL_SPREAD, _USUAL_PEAK_SHARE, _PRIOR_DAYS = 0.6, 0.5, 3


class _Term(NamedTuple):
    """A predictor's starting weights, and how many days of evidence it takes to move them."""

    wet_prior: float = 0
    amount_prior: float | None = None
    """None leaves the predictor out of the amount, which has far fewer days to learn from."""
    stiffness: float = 8


_GAUGE_TERMS = {
    "raining now": _Term(1, 0, 3),
    "rain of the last 6 hours": _Term(),
    "share of wet days lately": _Term(),
}
_WITHOUT_SERVICE = {"constant": _Term(-2, 1.7, 0.3), **_GAUGE_TERMS}
_WITH_SERVICE = {
    "constant": _Term(-2.5, 1, 0.3),
    "amount": _Term(1.5, 0.5, 2),
    "large amount": _Term(0, 0, 4),
    "amount on the second day": _Term(0, 0),
    "second day": _Term(),
    "amount in warm weather": _Term(),
    "change since the run of 12 hours before": _Term(0, 0),
    "highest chance": _Term(),
    "mean chance": _Term(),
    "heaviest hour": _Term(),
    "rain just outside the day": _Term(),
    "humidity": _Term(),
    "temperature": _Term(),
    "wind": _Term(),
    **_GAUGE_TERMS,
}


class RainOutlook(NamedTuple):
    """The distribution of one gauge's rain, from one origin. The first five have one value for each day."""

    any_chance: Values
    """That any rain is measured."""
    wet_chance: Values
    """That an hour has over `WET_HOUR`."""
    root_mean: Values
    root_spread: Values
    """The cube root of a wet day's total is normal, with this mean and standard deviation."""
    informed: np.ndarray
    """Whether the weather service covered the day."""
    timing: Values
    """[HORIZON]: how likely each hour is to get a day's rain, on any scale."""
    peak_share: float
    """The share of a wet day's total that usually falls in its wettest hour."""


class _DayModel(NamedTuple):
    any_weights: Values
    wet_weights: Values
    amount_weights: Values
    spread: float


class RainModel:
    """One gauge's rain, learnt from its hours up to `history.end`."""

    def __init__(self, history: History, sensor: str, archive: WeatherArchive) -> None:
        start, end = history.start // HOUR, history.end // HOUR
        issues = np.arange(end - 24, max(start, end - LONGEST_HISTORY), -_ORIGIN_SPACING)[::-1]
        measured = np.where(history.measured[sensor], history.hours[sensor], np.nan).astype(float)
        padded = np.pad(measured, (WINDOW, HORIZON), constant_values=np.nan)
        after = sliding_window_view(padded[WINDOW:], HORIZON)[issues - start]
        days = after.reshape(len(issues), DAYS, 24)
        is_measured = (~np.isnan(days)).sum(axis=2) >= FEWEST_HOURS
        days[np.isnan(days)] = 0
        totals, peaks = days.sum(axis=2), days.max(axis=2)
        weights = _WEIGHT * 0.5 ** ((end - issues[:, None]) / _HALF_LIFE) * is_measured

        gauge = _gauge_predictors(_fallen(padded), ends=issues - start + WINDOW)
        self._alone = _fitted(_WITHOUT_SERVICE, _table(_WITHOUT_SERVICE, gauge, len(issues)), totals, peaks, weights)
        if archive is NO_WEATHER:
            informed, covered = np.empty((len(issues), DAYS, len(_WITH_SERVICE))), np.zeros(weights.shape, bool)
        else:
            service = ServiceRain(KnownWeather(archive, issues))
            informed, covered = _table(_WITH_SERVICE, service.predictors | gauge, len(issues)), service.covered
        self._informed = _fitted(_WITH_SERVICE, informed, totals, peaks, weights * covered)
        wet_weights = weights * (peaks > WET_HOUR) * totals
        shares = (wet_weights * peaks / totals.clip(min=WET_HOUR)).sum() + 5 * _PRIOR_DAYS * _USUAL_PEAK_SHARE
        self._peak_share = float(shares / (wet_weights.sum() + 5 * _PRIOR_DAYS))

    def outlooks(self, service: "ServiceRain", before: Array) -> list[RainOutlook]:
        """Returns the outlook from each of the service's issues. `before` is [issues, WINDOW], NaN if not measured."""
        past = _fallen(before)
        gauge = _gauge_predictors(past.ravel(), ends=WINDOW * np.arange(1, len(past) + 1))
        alone = _table(_WITHOUT_SERVICE, gauge, len(past))
        informed = _table(_WITH_SERVICE, service.predictors | gauge, len(past))
        by_day = np.where(service.covered, _predicted(self._informed, informed), _predicted(self._alone, alone))
        timing = service.timing + (0.02 + past[:, -1:] * _GOING_ON)  # no hour is ruled out
        fields = zip(*by_day, service.covered, timing, strict=True)
        return [RainOutlook._make((*row, self._peak_share)) for row in fields]


class ServiceRain:
    """What the weather service says of the rain from some issues. It is the same for all of a site's gauges."""

    def __init__(self, weather: KnownWeather) -> None:
        known = weather.around([RAIN, RAIN_CHANCE, HUMIDITY, TEMPERATURE, WIND]).astype(float)
        known = known[:, AT_ISSUE - _MARGIN : AT_ISSUE + HORIZON + _MARGIN]
        earlier = weather.earlier_rain.reshape(-1, DAYS, 24)
        by_quantity = known[:, _MARGIN:-_MARGIN].transpose(2, 0, 1).reshape(5, -1, DAYS, 24)
        rain, chance, humidity, temperature, wind = by_quantity
        self.covered = (~np.isnan(rain)).sum(axis=2) >= FEWEST_HOURS
        """[issues, DAYS]: whether the service covers the day."""

        widened = _fallen(known[..., 0])
        self.timing = sliding_window_view(widened, len(_BLUR), axis=1) @ (_BLUR / _BLUR.sum())
        """[issues, HORIZON]: the service's rain, blurred by a few hours."""

        around = sliding_window_view(widened, 24 + 2 * _MARGIN, axis=1)[:, ::24].sum(axis=2)
        rain, chance = _fallen(rain), np.nan_to_num(chance)
        total = rain.sum(axis=2)
        warmth = (known_mean(temperature, axis=2) - 15) / 10
        self.predictors: dict[str, Values | float] = {
            "amount": np.cbrt(total),
            "large amount": np.sqrt((total - 10).clip(min=0)) / 2,
            "amount on the second day": np.cbrt(total) * _SECOND_DAY,
            "second day": _SECOND_DAY,
            "amount in warm weather": np.cbrt(total) * warmth,
            "change since the run of 12 hours before": np.cbrt(earlier.sum(axis=2)) - np.cbrt(total),
            "highest chance": chance.max(axis=2),
            "mean chance": 2 * chance.mean(axis=2),
            "heaviest hour": np.sqrt(rain.max(axis=2)),
            "rain just outside the day": np.cbrt((around - total).clip(min=0).round(6)),
            "humidity": (known_mean(humidity, axis=2) - 75) / 15,
            "temperature": warmth,
            "wind": ((known_mean(wind, axis=2) - 2.5) / 1.5).clip(-2, 2),
        }
        """Each broadcasts to [issues, DAYS]."""


def _fallen(rain: Array | Values) -> Values:
    """Returns the rain, with none where it is unknown or negative."""
    return np.fmax(rain, 0, dtype=float)


def _gauge_predictors(fallen: Values, ends: Indices) -> dict[str, Values | float]:
    """Returns the predictors that need no weather service, from the `WINDOW` hours of rain before each end."""
    wet_hours_before = np.concatenate(([0], (fallen > WET_HOUR).cumsum()))
    wet_days = (np.diff(wet_hours_before[ends[:, None] + _DAY_EDGES]) > 0).mean(axis=1, keepdims=True)
    recent = fallen[ends[:, None] + np.arange(-6, 0)]
    return {
        "constant": 1,
        "raining now": np.sqrt(recent[:, -1:]) * (1 - _SECOND_DAY),
        "rain of the last 6 hours": np.cbrt(recent.sum(axis=1, keepdims=True)) * (1 - _SECOND_DAY),
        "share of wet days lately": 3 * wet_days - 1,
    }


def _table(terms: dict[str, _Term], predictors: dict[str, Values | float], issues: int) -> Values:
    """Returns the predictors of these terms: [issues, DAYS, terms]."""
    return as_table([predictors[name] for name in terms], (issues, DAYS))


def _fitted(terms: dict[str, _Term], table: Values, totals: Values, peaks: Values, weights: Values) -> _DayModel:
    seen = weights > 0
    rows, totals, peaks, weights = table[seen], totals[seen], peaks[seen], weights[seen]
    prior, stiffness = np.array([(term.wet_prior, term.stiffness) for term in terms.values()], float).T
    wet = peaks > WET_HOUR
    wet_weights = logistic_ridge(rows, wet, weights, prior, stiffness)
    any_weights = logistic_ridge(rows, totals > 0, weights, prior, stiffness)

    used = np.array([term.amount_prior is not None for term in terms.values()])
    amount_weights = np.array([term.amount_prior or 0 for term in terms.values()], float)
    rows, roots, weights = rows[wet], np.cbrt(totals[wet]), weights[wet]
    weighted = rows[:, used].T * weights
    products = weighted @ rows[:, used] + 2 * np.diag(stiffness[used])
    amount_weights[used] += np.linalg.solve(products, weighted @ (roots - rows @ amount_weights))
    squares = (weights * (roots - rows @ amount_weights) ** 2).sum() + _PRIOR_DAYS * _USUAL_SPREAD**2
    return _DayModel(any_weights, wet_weights, amount_weights, float(np.sqrt(squares / (weights.sum() + _PRIOR_DAYS))))


def _predicted(model: _DayModel, table: Values) -> Values:
    """Returns the first four fields of `RainOutlook`, as [4, issues, DAYS]."""
    wet_chance, root_mean = logistic(table @ model.wet_weights), table @ model.amount_weights
    any_chance = np.maximum(logistic(table @ model.any_weights), wet_chance)
    return np.array([any_chance, wet_chance, root_mean, np.full_like(root_mean, model.spread)])
