"""The chance and amount of rain, on a simulated gauge."""

import numpy as np
import pytest

from forecasting.scenarios import COUNT, rain_scenarios
from forecasting.series import HOUR
from forecasting.weather.archive import NO_WEATHER
from forecasting.weather.known import KnownWeather
from forecasting.weather.rain import WET_HOUR, RainModel, ServiceRain
from tests.support.fronts import FIRST_HOUR, Fronts


@pytest.fixture(scope="module")
def fronts():
    return Fronts(400)


def outlooks(fronts, archive, days_learnt=200):
    """Returns the outlooks of the last 198 days, and what fell: [origins, days, 24]."""
    history, origins = fronts.history, np.arange(200 * 24, 398 * 24, 24)
    model = RainModel(history.until((FIRST_HOUR + days_learnt * 24) * HOUR), "rain", archive)
    fell = history.truth("rain", origins).reshape(-1, 2, 24)
    return model.outlooks(
        ServiceRain(KnownWeather(archive, FIRST_HOUR + origins)), history.windows("rain", origins)
    ), fell


def skill(found, fell):
    chances, wet = np.array([outlook.wet_chance for outlook in found]), fell.max(axis=2) > WET_HOUR
    return 1 - ((chances - wet) ** 2).mean() / wet.var()


def test_rain_is_foretold_from_the_first_day_and_better_once_the_gauge_has_a_record(fronts):
    at_first, later = (skill(*outlooks(fronts, fronts.archive, days)) for days in (1, 200))
    assert 0.3 < at_first < later - 0.05


def test_amounts_are_the_gauges_although_the_service_gives_half_of_them(fronts):
    found, fell = outlooks(fronts, fronts.archive)
    assert rain_scenarios(found).mean() == pytest.approx(fell.mean(), rel=0.2)


def test_without_a_service_the_chance_is_about_how_often_it_rains(fronts):
    found, fell = outlooks(fronts, NO_WEATHER)
    assert not any(outlook.informed.any() for outlook in found)
    assert np.mean([o.wet_chance for o in found]) == pytest.approx((fell.max(axis=2) > WET_HOUR).mean(), abs=0.08)


def test_the_scenarios_are_wet_as_often_as_the_chance_says(fronts):
    for outlook in outlooks(fronts, fronts.archive)[0]:
        days = rain_scenarios([outlook]).reshape(COUNT, 2, 24)
        assert (days >= 0).all()
        assert (days.max(axis=2) > WET_HOUR).mean(axis=0) == pytest.approx(outlook.wet_chance, abs=0.51 / COUNT)
