"""Scenarios keep each hour's band, and hang together as the station's errors do."""

import numpy as np
import pytest

from forecasting.scenarios import SeriesScenarios, anchored, soaked
from forecasting.series import HORIZON

BAND = np.tile(np.float32([7, 10, 11]), (HORIZON, 1))
NOISE = np.random.default_rng(0).normal(size=(2, 400))
LASTING = np.convolve(NOISE[0], np.ones(65), "valid")


def series_scenarios(quantiles, errors):
    scenarios = SeriesScenarios([quantiles], lambda sensors: np.array([[errors[sensor] for sensor in sensors]]))
    return {sensor: scenarios.draw(sensor)[:, 0].T for sensor in quantiles}


def test_the_extremes_are_known_before_the_scenarios_are_drawn():
    quantiles = {"air": BAND * np.linspace(1, 2, HORIZON)[:, None], "soil": BAND / 2}
    extremes = SeriesScenarios([quantiles], errors=None).extremes()
    for sensor, courses in series_scenarios(quantiles, {"air": LASTING, "soil": NOISE[1, :336]}).items():
        np.testing.assert_array_equal(extremes[sensor], [courses.min(axis=0), courses.max(axis=0)])


def test_each_hour_keeps_its_quantiles():
    scenarios = series_scenarios({"air": BAND}, {"air": LASTING})["air"]
    for threshold, share in zip(BAND[0], (0.1, 0.5, 0.9), strict=True):
        assert (scenarios < threshold).mean(axis=0).tolist() == [share] * HORIZON


def test_errors_that_last_give_scenarios_that_stay_out_of_the_band_together():
    scenarios = series_scenarios({"slow": BAND, "quick": BAND}, {"slow": LASTING, "quick": NOISE[1, :336]})
    ever_low = {sensor: (courses < 7).any(axis=1).mean() for sensor, courses in scenarios.items()}
    assert ever_low["slow"] < 0.5 < 0.8 < ever_low["quick"]


@pytest.mark.parametrize("sign", [1, -1])
def test_sensors_whose_errors_go_together_do_so_in_the_scenarios(sign):
    scenarios = series_scenarios({"a": BAND, "b": BAND}, {"a": LASTING, "b": sign * LASTING})
    assert sign * np.corrcoef(scenarios["a"].ravel(), scenarios["b"].ravel())[0, 1] > 0.7


@pytest.mark.parametrize("errors", [np.zeros(336), np.full(336, np.nan), np.r_[np.full(335, np.nan), 1]])
def test_errors_that_say_nothing_still_give_scenarios(errors):
    scenarios = series_scenarios({"a": BAND, "b": BAND}, {"a": errors, "b": errors})
    assert np.isfinite(scenarios["b"]).all()


def test_the_baseline_starts_from_the_last_hour_and_not_from_yesterday():
    window = np.r_[np.full(330, 10), np.full(6, -10)].astype(np.float32)
    low, median, high = anchored(BAND, window).T
    assert median[0] < -7 < 8 < median[-1]
    assert high[0] - low[0] < (high[-1] - low[-1]) / 2


def test_soil_is_wetter_in_the_scenarios_with_rain():
    rain = np.zeros((HORIZON, 1, 3))
    rain[10, 0, 0] = 10
    moisture = soaked(np.full(rain.shape, 0.1), rain, np.array([0.01]))
    assert moisture[[9, 10], 0].T.tolist() == [[0.1, 0.2], [0.1, 0.1], [0.1, 0.1]]
