"""Every check gets a chance from the scenarios, the chances are calibrated, and warnings follow from them."""

import copy
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from alerts.chance_calibration import ChanceCalibration, page_key
from alerts.check import condition_met, transitions
from alerts.forecast_alerts import StationWarnings
from alerts.hazards.settings import Hazards
from alerts.hazards.temperature import Frost
from alerts.outcomes import Outcomes
from alerts.rules import Rule
from alerts.scenario_runs import run_checks
from alerts.scenario_views import Scenarios
from ingest.errors import InputError
from ingest.readings import DAY, HOUR, Readings
from streaming.cleaner import Cleaner
from streaming.pages import MemoryPages
from streaming.series_rows import Accepted
from streaming.settings import CleaningSettings
from streaming.windows import Window
from tests.support.station import START

UTC, PLACE, AIR = ZoneInfo("UTC"), ("ruin", "wall"), "air_temperature"
RANGES = {
    AIR: (0, 9),
    "surface_temperature": (0, 9),
    "relative_humidity": (75, 12),
    "wind_speed": (6, 3),
    "soil_moisture": (0.2, 0.03),
    "rain": (-1, 3),
}
WET_GALE = Rule(name="wet gale", quantity="wind_speed", above=7, hold="3h", also=[{"quantity": "rain", "above": 0}])


def window_of(past):
    hours = {sensor: np.asarray(values, np.float32) for sensor, values in past.items()}
    return Window(*PLACE, START, list(past), {sensor: sensor for sensor in past}, hours, {})


def scenarios_of(window, courses):
    return Scenarios([window], courses, courses.get, len(next(iter(courses.values()))), UTC)


@pytest.mark.parametrize("check", [*(h for h in Hazards().enabled() if h.is_forecast), WET_GALE], ids=lambda c: c.name)
def test_all_scenarios_at_once_give_what_each_gives_alone(check):
    random, past, courses = np.random.default_rng(1), {}, {}
    for sensor, (mean, spread) in RANGES.items():
        drift = np.convolve(random.normal(size=72 + 40 * 48 + 7), np.ones(8) / 8**0.5, "valid")
        values = (mean + spread * drift).clip(min=0 if sensor == "rain" else None).round(2).astype(np.float32)
        past[sensor], courses[sensor] = values[:72], values[72:].reshape(40, 48).astype(float)
        past[sensor][random.integers(72, size=3)] = np.nan
    window = window_of(past)
    (sensor,) = check.watched_sensors(window.quantities)
    ((result,),) = run_checks([check], scenarios_of(window, courses))
    run, hold = result.runs[sensor], max(check.hold - HOUR, 0)

    met, begins = [], []
    for row in range(40):

        def values(name, row=row):
            hours = np.r_[past[name], courses[name][row]].astype(float).round(6)
            return Accepted(START + (np.flatnonzero(~np.isnan(hours)) - 72) * HOUR, hours[~np.isnan(hours)])

        signal = check.signal(SimpleNamespace(values=values, quantities=window.quantities, zone=UTC), sensor)
        days = (signal.times[condition_met(signal, hold)[0]] - START) // DAY
        met.append([0 in days, 1 in days])
        onsets = [change.onset for change in transitions(signal, hold, 0, 2**40, None) if change.firing]
        begins.append(any(abs(onset - START - 20 * HOUR) <= 12 * HOUR for onset in onsets))
    assert result.shares == np.mean(met, axis=0).tolist()
    assert run.share_beginning_near(START + 20 * HOUR) == np.mean(begins)
    assert np.any(met)


RULES = [
    WET_GALE,
    Rule(name="cold", quantity=AIR, below=-1),
    Rule(name="cooling", quantity=AIR, below=-6, change="6h"),
    Rule(name="soaking", quantity="rain", above=4, sum="12h"),
]
CALM = {AIR: 6, "surface_temperature": 5, "relative_humidity": 60, "wind_speed": 3, "soil_moisture": 0.2, "rain": 0}


@pytest.mark.parametrize("check", [*(h for h in Hazards().enabled() if h.is_forecast), *RULES], ids=lambda c: c.name)
def test_the_extremes_rule_a_check_out_in_calm_weather_and_never_when_a_scenario_trips(check):
    window, random = window_of({sensor: [level] * 72 for sensor, level in CALM.items()}), np.random.default_rng(2)
    (sensor,) = check.watched_sensors(window.quantities)
    verdicts = set()
    course = random.random(48) * [[0], [1]]  # a calm scenario, and one in which some sensors stray further and further
    for straying in [*([name] for name in CALM), CALM]:
        for unrest in np.linspace(-2, 2, 9) ** 3:
            courses = {name: CALM[name] + (name in straying) * unrest * RANGES[name][1] * course for name in CALM}
            scenarios = scenarios_of(window, courses | {"rain": courses["rain"].clip(min=0)})
            trips = check.signal(scenarios.every, sensor).trips.any()
            verdicts.add((check.may_trip_between(scenarios.extremes, sensor), bool(trips)))
    assert {(False, False), (True, True)} <= verdicts
    assert (False, True) not in verdicts


def test_a_further_condition_is_met_by_a_sensor_with_a_forecast_beside_one_without():
    past = {"mast": [0] * 72, "gauge": [0] * 72, "dead gauge": [0] * 72}
    window = window_of(past)._replace(quantities={"mast": "wind_speed", "gauge": "rain", "dead gauge": "rain"})
    courses = {"mast": np.full((2, 48), 9.0), "gauge": np.array([[0.0] * 48, [1.0] * 48])}
    ((result,),) = run_checks([WET_GALE], scenarios_of(window, courses))
    assert result.shares == [0.5, 0.5]


def issued(check, courses, basis="model"):
    window, pages = window_of({sensor: [5] * 72 if sensor == AIR else [0] * 72 for sensor in courses}), MemoryPages()
    (results,) = run_checks([check], scenarios_of(window, courses))
    return StationWarnings(pages, PLACE, [check], UTC).update(window, dict.fromkeys(courses, basis), results)


def test_a_rule_on_two_quantities_needs_both_in_the_same_scenario_and_for_long_enough():
    wind, rain = np.zeros((2, 10, 48))
    wind[:6, 30:34] = 9
    rain[3:, 30:34] = 1
    rain[5, 32] = 0
    assert issued(WET_GALE, {"wind_speed": wind, "rain": rain}).chances == {"wet gale": [0, 0.2]}


def frost_in(share, hour=10):
    courses = np.full((100, 48), 5.0)
    courses[: round(100 * share), hour : hour + 3] = -2
    return {AIR: courses}


@pytest.mark.parametrize(
    ("settings", "share", "warns"),
    [
        ({}, 0.7, True),
        ({}, 0.4, False),
        ({"warn": "possible"}, 0.2, True),
        ({"warn": "possible"}, 0.05, False),
        ({"chance": 0.9}, 0.8, False),
        ({"chance": 0.2}, 0.4, True),
        ({"chance": 0.2, "warn": "never"}, 1, False),
    ],
)
def test_the_settings_say_how_sure_a_warning_must_be(settings, share, warns):
    result = issued(Frost(**settings), frost_in(share))
    assert result.chances == {"frost": [share, 0]}
    assert bool(result.alerts) == warns


def test_a_warning_gives_its_chance_and_the_time_by_which_it_will_have_begun():
    (alert,) = issued(Frost(), frost_in(0.8)).alerts
    assert (alert.entry.onset, alert.facts["by"], alert.entry.value) == (START + 10 * HOUR, START + 11 * HOUR, -2)
    assert 0.7 < alert.facts["chance"] < 0.8


def test_a_warn_that_the_user_set_outranks_the_default_chance_of_heavy_rain():
    hazards = [Hazards().overridden(Hazards(heavy_rain=given)) for given in ({}, {"warn": "likely"}, {"chance": 0.7})]
    assert [each.heavy_rain.warning_chance for each in hazards] == [0.3, 0.5, 0.7]


@pytest.mark.parametrize(
    ("settings", "share", "basis", "warns"),
    [
        ({}, 0.95, "weather", True),
        ({}, 0.7, "weather", False),
        ({}, 0.95, "model", False),
        ({"ahead": "24h"}, 0.95, "weather", False),
        ({"ahead": "48h"}, 0.7, "model", True),
    ],
)
def test_a_weather_service_lets_a_sure_frost_be_foretold_on_the_second_day(settings, share, basis, warns):
    assert bool(issued(Frost(**settings), frost_in(share, hour=40), basis).alerts) == warns


@pytest.fixture(scope="module")
def every_fifth_night_freezes():
    pages, times = MemoryPages(), START + np.arange(100 * 24) * HOUR
    air = 6 - 4 * np.cos(np.arange(len(times)) / 24 * 2 * np.pi - 1) - 3 * (times // DAY % 5 == 0)
    kept = (times < START + 97 * DAY) | (times % DAY < 10 * HOUR)
    cleaner = Cleaner(pages, CleaningSettings())
    cleaner.feed(*PLACE, {AIR: Readings(AIR, times[kept], air[kept])}, now=0)
    cleaner.settle(*PLACE)
    return pages


def test_a_day_is_judged_on_its_readings_and_not_at_all_if_too_few_came(every_fifth_night_freezes):
    starts = START + np.arange(92, 99) * DAY
    outcomes = Outcomes(every_fifth_night_freezes, PLACE, {AIR: AIR}, UTC, starts[0], starts[-1] + DAY)
    expected = [*(starts[:5] // DAY % 5 == 0), np.nan, np.nan]
    np.testing.assert_array_equal(outcomes.of(Frost(), starts), expected)
    np.testing.assert_array_equal(outcomes.of_onsets(Frost(), starts, starts + DAY), expected)


@pytest.mark.parametrize("share", [0.0, 0.7])
def test_a_share_that_keeps_proving_wrong_is_moved_to_how_often_it_happens(every_fifth_night_freezes, share):
    pages, frost = copy.deepcopy(every_fifth_night_freezes), Frost()
    for time in range(START, START + 95 * DAY, 6 * HOUR):
        calibration = ChanceCalibration(pages, PLACE, [frost])
        assert calibration.advance(time, {AIR: AIR}, UTC)
        calibration.follow_up(frost, "day", "model", share, time, time + DAY)
        calibration.save()
    learnt = ChanceCalibration(pages, PLACE, [frost])
    assert learnt.chance(frost, "day", "model", share) == pytest.approx(0.25, abs=0.1)
    assert learnt.chance(frost, "day", "weather", share) == share
    assert not learnt.advance(START + DAY, {AIR: AIR}, UTC)  # a dead sensor's last hour is forecast again
    assert learnt.chance(frost, "day", "model", share) == share
    learnt.advance(START + 95 * DAY, {AIR: AIR}, UTC)
    assert learnt.chance(frost, "day", "model", share) == pytest.approx(0.25, abs=0.1)
    assert ChanceCalibration(pages, PLACE, [Frost(below=1)]).chance(frost, "day", "model", share) == share


def test_a_calibration_from_a_newer_version_is_refused():
    pages = MemoryPages()
    pages.write(page_key(PLACE), [(0, b'{"format": 2}')])
    with pytest.raises(InputError, match="format 2, from a newer Ruinwatch"):
        ChanceCalibration(pages, PLACE, [])
