"""Scenarios: possible courses of all of a station's series through the next 48 hours, each equally likely.

A band says how far one hour may stray. A rule such as "wind for two hours" or "rain with wind" also needs to know how
hours and sensors stray together. So the scenarios keep each hour's own quantiles, and take their dependence from the
station's recent errors, through a Gaussian copula. The random numbers are fixed, so the same forecast always gives the
same scenarios, and a chance does not flicker from hour to hour.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from forecasting.series import HORIZON, MEDIAN, QUANTILES, Array, Indices
from forecasting.weather.guidance import SOAKING
from forecasting.weather.rain import DAYS, WET_HOUR, RainOutlook
from forecasting.weather.regression import Values, known_mean, last_known

COUNT = 60

_LEVELS = (np.arange(COUNT) + 0.5) / COUNT
_STRAY = np.log(_LEVELS / (1 - _LEVELS)) / np.log(QUANTILES[-1] / QUANTILES[0])
"""Each scenario's distance from the median, in half bands. The tails are logistic, which is wider than normal."""
_STRAY_BY_SIDE = np.array([_STRAY.clip(max=0), _STRAY.clip(min=0)])
_STEPS = np.arange(HORIZON)[:, None]
_LAGS = np.abs(_STEPS - _STEPS.T)
_USUAL_PERSISTENCE = 0.92 ** np.arange(HORIZON)
_LASTING_SHARE = 0.12
"""Of an error's variance: the part that lasts through a forecast, which two weeks less their mean cannot show."""
_PRIOR_HOURS = 24
"""The usual persistence, and independence between sensors, count as this many hours of errors."""
_STILL_ANCHORED = np.exp(-np.arange(1, HORIZON + 1) / 18)

_FINE_LEVELS = np.linspace(0.002, 0.998, 250)
_NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in _FINE_LEVELS])
_SHOWERINESS = np.array([0.5, 1, 1.5, 2, 3, 4.5])
_SMALLEST_HOUR, _DRIZZLE = 0.1, 0.3
"""In mm: what a gauge can count, and the total of a day with some rain that is not wet."""


class SeriesScenarios:
    """The scenarios of some forecasts of the same sensors. A sensor's are drawn only when they are asked for."""

    def __init__(self, forecasts: Sequence[Mapping[str, Array]], errors: Callable[[Sequence[str]], Values]) -> None:
        """`forecasts` has each one's quantiles by sensor.

        `errors` returns a recent hourly run of the given sensors' errors, NaN where unknown: [forecasts, sensors,
        hours]. Only their correlations matter.
        """
        self._rows = {sensor: row for row, sensor in enumerate(sorted(forecasts[0]))}
        self._errors = errors
        stacked = np.array([[quantiles[sensor] for quantiles in forecasts] for sensor in self._rows], float)
        stacked = stacked.reshape(-1, len(forecasts), HORIZON, len(QUANTILES))
        low, self._median, high = stacked.transpose(3, 0, 1, 2)  # each [sensors, forecasts, HORIZON]
        self._below, self._above = self._median - low, high - self._median

    def extremes(self) -> dict[str, Values]:
        """Returns [2, HORIZON] for each sensor: the lowest value that any scenario has in each hour, and the highest.

        They follow from the quantiles alone, because the random numbers decide only which scenario has which value.
        """
        ends = np.array([self._median + _STRAY[0] * self._below, self._median, self._median + _STRAY[-1] * self._above])
        both = np.array([np.fmin.reduce(ends, axis=(0, 2)), np.fmax.reduce(ends, axis=(0, 2))])
        return dict(zip(self._rows, both.swapaxes(0, 1), strict=True))

    def draw(self, sensor: str) -> Values:
        """Returns one sensor's scenarios: [HORIZON, forecasts, COUNT]."""
        row = self._rows[sensor]
        samples, trusts, sensor_factors = self._dependence
        forecasts, trust = len(samples), trusts[:, row]
        padded = np.concatenate([samples[:, row], np.zeros((forecasts, HORIZON - 1))], axis=1)
        at_each_lag = np.array([np.correlate(errors, errors[: 1 - HORIZON]) for errors in padded])
        persistence = trust * at_each_lag + (1 - trust) * _USUAL_PERSISTENCE
        persistence = (1 - _LASTING_SHARE) * persistence + _LASTING_SHARE
        noise = (sensor_factors[:, row] @ _station_noise(len(self._rows))).reshape(forecasts, HORIZON, COUNT)
        courses = np.linalg.cholesky(persistence.take(_LAGS, axis=1)) @ noise  # [forecasts, HORIZON, COUNT]

        # In each hour, the scenario with the lowest course gets the lowest value, and so on.
        half_bands = np.stack([self._below[row], self._above[row]], axis=-1).reshape(-1, 2)
        ascending = (half_bands @ _STRAY_BY_SIDE).reshape(courses.shape)
        ascending += self._median[row, ..., None]
        places = courses.argsort(axis=2)
        places += COUNT * np.arange(HORIZON * forecasts).reshape(HORIZON, forecasts).T[..., None]
        scenarios = np.empty(courses.size)
        scenarios[places.ravel()] = ascending.ravel()
        return scenarios.reshape(HORIZON, forecasts, COUNT)

    @cached_property
    def _dependence(self) -> tuple[Values, Values, Values]:
        """The errors at unit length, the trust in each sensor's, and the Cholesky factor of their correlation."""
        sample = self._errors(list(self._rows))
        is_unknown = np.isnan(sample)
        known_hours = sample.shape[2] - is_unknown.sum(axis=2, keepdims=True)
        sample = sample - known_mean(sample, axis=2)[..., None]
        sample[is_unknown] = 0
        sample /= np.sqrt((sample**2).sum(axis=2, keepdims=True)) + 1e-12
        trust = known_hours / (known_hours + _PRIOR_HOURS) * sample.any(axis=2, keepdims=True)
        shrunk = sample * np.sqrt(trust)
        between_sensors, diagonal = shrunk @ shrunk.swapaxes(1, 2), np.arange(len(self._rows))
        between_sensors[:, diagonal, diagonal] = 1
        return sample, trust, np.linalg.cholesky(between_sensors)


def departures_from_usual_day(windows: Array) -> Values:
    """Returns each hour less that hour's mean over its window. These hang together much as a model's errors do."""
    days = windows.reshape(len(windows), -1, 24).astype(float)
    return (days - known_mean(days, axis=1)[:, None]).reshape(windows.shape)


def anchored(quantiles: Array, window: Array) -> Array:
    """Returns the seasonal baseline's quantiles, made to start from the last measured hour and to widen from there.

    The baseline repeats yesterday from its first hour on. A check would take that leap for sudden weather.
    """
    median, last = quantiles[:, MEDIAN], last_known(window[None].astype(float))[0]
    usual_day = known_mean(window.reshape(-1, 24).astype(float), axis=0)
    shift = (last + np.nan_to_num(usual_day[0] - usual_day[-1]) - median[0]) * _STILL_ANCHORED
    widening = np.sqrt(1 - _STILL_ANCHORED**2)
    return ((median + shift)[:, None] + widening[:, None] * (quantiles - median[:, None])).astype(np.float32)


def rain_scenarios(outlooks: Sequence[RainOutlook]) -> Values:
    """Returns [outlooks, COUNT, HORIZON] of hourly rain. The gauges of one station are wet in the same scenarios."""
    any_chance, wet_chance, root_mean, root_spread = np.array([each[:4] for each in outlooks]).swapaxes(0, 1)[..., None]
    timing = np.array([each.timing for each in outlooks]).reshape(-1, DAYS, 24)
    levels, shower_noise = _rain_noise()
    wet_level = (levels - 1) / wet_chance.clip(min=1e-9) + 1  # [outlooks, DAYS, COUNT]
    has_rain = (wet_level > 0) | (levels > 1 - any_chance)
    showeriness = _showeriness(timing, np.array([each.peak_share for each in outlooks]))

    outlook, day, scenario = has_rain.nonzero()  # from here on, there is a row for each day of a scenario with rain
    wet_level = wet_level[has_rain]
    is_wet, normal_score = wet_level > 0, np.interp(wet_level, _FINE_LEVELS, _NORMAL_SCORES)
    root = root_mean[outlook, day, 0] + root_spread[outlook, day, 0] * normal_score
    totals = np.where(is_wet, np.maximum(root**3, WET_HOUR + _SMALLEST_HOUR), _DRIZZLE)
    shares = timing[outlook, day] * shower_noise[day, showeriness[outlook, day], scenario]
    shares /= shares.sum(axis=1, keepdims=True)
    rain = np.zeros((len(outlooks), COUNT, DAYS, 24))
    rain[outlook, scenario, day] = _countable(totals[:, None] * shares, is_wet)
    return rain.reshape(-1, COUNT, HORIZON)


def soaked(moisture: Values, rain: Values, wetting: Values) -> Values:
    """Returns a soil probe's scenarios, wetter in those with more rain than most. A band alone shows no sudden rise.

    The scenarios are [HORIZON, forecasts, scenarios], and `wetting` has a value for each forecast.
    """
    fallen = rain.copy()
    for before, now in pairwise(fallen):
        now += before
    np.minimum(fallen, SOAKING, out=fallen)
    ordered, count = np.sort(fallen), fallen.shape[2]
    median = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return moisture + wetting[:, None] * (fallen - median[..., None])


def _showeriness(timing: Values, peak_shares: Values) -> Indices:
    """Returns [outlooks, DAYS]: which `_SHOWERINESS` spreads a day's rain as unevenly as the gauge's usually is."""
    shares = timing.transpose(2, 0, 1)[..., None] * _shower_noise_by_hour()  # [24, outlooks, DAYS, showeriness · COUNT]
    peaks = (shares.max(axis=0) / shares.sum(axis=0)).reshape(len(timing), DAYS, -1, COUNT)
    return np.abs(peaks.mean(axis=3) - peak_shares[:, None, None]).argmin(axis=2)


def _countable(rain: Values, is_wet: np.ndarray) -> Values:
    """Moves what no gauge could count into each day's wettest hour, and sees that a wet day has a wet hour."""
    rows, wettest = np.arange(len(rain)), rain.argmax(axis=1)
    counted = np.where(rain < _SMALLEST_HOUR, 0, rain)
    peak = counted[rows, wettest] + (rain - counted).sum(axis=1)
    counted[rows, wettest] = np.where(is_wet, np.maximum(peak, WET_HOUR + _SMALLEST_HOUR), peak)
    return counted.round(2)


@cache
def _station_noise(sensors: int) -> Values:
    """Returns [sensors, HORIZON · COUNT]: the random numbers of so many sensors."""
    return np.array([_noise(place).ravel() for place in range(sensors)])


def _noise(seed: int) -> Values:
    """Returns [HORIZON, COUNT] of standard normal numbers, with no chance correlation between the hours.

    NumPy promises that this generator never changes.
    """
    drawn = np.random.RandomState(seed).standard_normal((HORIZON, COUNT))
    drawn -= drawn.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(drawn @ drawn.T / COUNT), drawn)


@cache
def _rain_noise() -> tuple[Values, Values]:
    """Returns each scenario's level of rain, [DAYS, COUNT], and each hour's factor: [DAYS, showeriness, COUNT, 24]."""
    levels, factors = [], []
    for day in range(DAYS):
        random = np.random.RandomState(10_000 + day)
        showers = random.standard_normal((COUNT, 24)) @ np.linalg.cholesky(0.7 ** _LAGS[:24, :24]).T
        levels.append(random.permutation(_LEVELS))
        factors.append(np.exp(_SHOWERINESS[:, None, None] * showers))
    return np.array(levels), np.array(factors)


@cache
def _shower_noise_by_hour() -> Values:
    """Returns the factors of `_rain_noise` as [24, 1, DAYS, showeriness · COUNT]."""
    _, factors = _rain_noise()
    return factors.transpose(3, 0, 1, 2).reshape(24, 1, DAYS, -1).copy()
