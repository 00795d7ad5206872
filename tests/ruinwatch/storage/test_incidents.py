"""Forecast and observed alerts are gathered into incidents, which follow late data and keep their notes."""

import pytest

from alerts.warning_scores import WarningScore, warning_scores
from ruinwatch.service.silence_watch import SilenceWatch
from tests.support.site import HOUR, Site
from tests.support.station import START


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path).read(0, air_temperature=[8, 9, 8, 7])


def night(onset, low=-0.8):
    return [6] * onset + [low] * 4 + [6] * (20 - 4)


def test_each_forecast_updates_one_warning_which_is_then_observed_acknowledged_and_resolved(site):
    site.forecast(3, night(10)).forecast(4, night(10)).forecast(5, night(7, low=-0.9), spread=0)
    (frost,) = site.incidents("frost")
    assert (frost.state, frost.onset, frost.facts["value"]) == ("foretold", START + 12 * HOUR, -0.9)
    assert (frost.foretold_at, frost.foretold_onset, frost.facts["sure"]) == (
        START + 3 * HOUR,
        START + 13 * HOUR,
        "very likely",
    )
    assert site.store.value("SELECT count(*) FROM alerts WHERE rule = 'frost'") == 1

    site.read(12, air_temperature=[2, -0.5]).store.incidents.acknowledge(
        frost.id, "Site office", "Covered it", site.now
    )
    assert [(i.id, i.state, i.note) for i in site.incidents("frost")] == [(frost.id, "observed", "Covered it")]
    site.read(14, air_temperature=[0.5, 3])
    assert [(i.state, i.ended) for i in site.incidents("frost")] == [("resolved", START + 15 * HOUR)]
    assert warning_scores(site.incidents("frost")) == {"frost": WarningScore(1, 0, 0, 10, 1)}


def test_a_warning_that_comes_with_its_event_is_no_hit(site):
    site.forecast(4, night(0)).read(4, air_temperature=[-0.5]).settle()
    assert warning_scores(site.incidents("frost")) == {"frost": WarningScore(0, 1, 0, None, 0)}


def test_tomorrows_frost_is_another_event_than_tonights(site):
    site.forecast(3, night(4) + night(4), spread=0)
    assert [period.start for period in site.store.incidents.outlook()] == [START + 7 * HOUR, START + 31 * HOUR]
    site.read(4, air_temperature=[5, 3, 1, -0.5, -0.8, -0.6]).forecast(9, [-0.6, -0.5, *night(20)])
    assert [(i.state, (i.onset - START) / HOUR) for i in site.incidents("frost")] == [("observed", 7), ("foretold", 31)]


def test_a_wavering_forecast_keeps_one_warning_and_a_cleared_one_is_a_false_alarm(site):
    site.forecast(3, night(10)).forecast(4, night(9, low=0.5))
    assert [i.state for i in site.incidents("frost")] == ["foretold"]
    site.forecast(5, [6]).forecast(6, night(7)).forecast(7, [6])
    assert warning_scores(site.incidents("frost")) == {"frost": WarningScore(0, 0, 1, None, 0)}


@pytest.mark.parametrize(("warn", "sure"), [("likely", []), ("possible", ["possible"])])
def test_a_rule_chooses_the_median_or_the_bands_edge(tmp_path, warn, sure):
    site = Site(tmp_path, rules=[{"name": "hot", "quantity": "air_temperature", "above": 30, "warn": warn}])
    site.read(0, air_temperature=[20, 21]).forecast(1, [22, 28, 22])
    assert [incident.facts["sure"] for incident in site.incidents("hot")] == sure


def test_missing_data_never_resolves_an_alert(site):
    site.read(4, air_temperature=[3, 1, -0.5]).read(100, rain=[0, 0]).settle()
    assert [incident.state for incident in site.incidents("frost")] == ["observed"]


def test_a_note_survives_late_data_that_moves_the_onset(site):
    site.read(8, air_temperature=[-0.5]).store.incidents.acknowledge(1, "", "Seen", site.now)
    site.read(6, air_temperature=[1, -0.2])
    assert [(i.onset, i.note) for i in site.incidents("frost")] == [(START + 7 * HOUR, "Seen")]


def test_a_silent_station_is_noticed_by_the_clock_even_if_it_never_reported(tmp_path):
    site = Site(tmp_path, sites={"ruin": {"stations": {"new": {}}}}).read(0, rain=[0])
    watch = SilenceWatch(site.runtime, site.settings)

    def silent(hour):
        watch.check(START + hour * HOUR)
        return {incident.station: incident.state for incident in site.incidents("silent")}

    assert silent(1) == silent(3.9) == {}
    assert silent(4.1) == {"wall": "observed"}
    assert silent(5.1) == silent(50) == {"wall": "observed", "new": "observed"}
    site.read(51, rain=[0])
    assert silent(51) == {"wall": "resolved", "new": "observed"}


def test_silence_begins_and_ends_on_time_between_two_surveys(tmp_path):
    site = Site(tmp_path).read(0, rain=[0])
    watch = SilenceWatch(site.runtime, site.settings)

    def states(seconds):
        watch.check(START + 4 * HOUR + seconds)
        return [incident.state for incident in site.incidents("silent")]

    assert states(-3 * HOUR) == states(-100) == states(-1) == []
    assert states(0) == states(5) == ["observed"]
    site.read(4, rain=[0])
    assert states(10) == ["resolved"]
    site.read(-1, "gate", rain=[0])
    assert states(15) == ["resolved"]
    assert sorted(states(60)) == ["observed", "resolved"]


def test_a_backlog_on_its_way_in_is_not_silence(tmp_path):
    site = Site(tmp_path)
    watch = SilenceWatch(site.runtime, site.settings)
    for step in range(10):
        site.read(step, rain=[0])
        watch.check(START + 100 * HOUR + 20 * step)
    assert site.incidents("silent") == []


def test_an_earlier_forecast_that_comes_late_leaves_the_outlook_and_the_warning_alone(site):
    site.forecast(3, night(10)).forecast(5, night(7), spread=0).forecast(4, night(11))
    assert [period.start for period in site.store.incidents.outlook()] == [START + 12 * HOUR]
    assert [incident.onset for incident in site.incidents("frost")] == [START + 12 * HOUR]


def test_a_frost_of_weeks_that_returns_within_the_hour_is_the_same_event(site):
    site.read(4, air_temperature=[3, *[-0.5, -0.7] * 200, 1.5, -0.5, -0.6])
    assert [(i.state, i.onset) for i in site.incidents("frost")] == [("observed", START + 5 * HOUR)]


def test_past_alerts_come_in_one_order_over_all_stations_and_rules(tmp_path):
    site = Site(tmp_path, rules=[{"name": "gale", "quantity": "wind_speed", "above": 15}])
    for hour, station in [(0, "west"), (10, "east"), (20, "west")]:
        site.read(hour, station, air_temperature=[2, -0.5, 3]).read(hour + 3, station, wind_speed=[7, 16, 6])
    incidents = site.read(30, "east", air_temperature=[2, -0.5]).store.incidents

    def hours(selected):
        return [(incident.onset - START) // HOUR for incident in selected if incident.rule in ("frost", "gale")]

    assert incidents.rules() == ["frost", "gale"]
    assert hours(incidents.past(None, 0, 50)) == [24, 21, 14, 11, 4, 1]
    assert (hours(incidents.past(None, 2, 3)), hours(incidents.past("frost", 1, 50))) == ([14, 11, 4], [11, 1])
    assert hours(incidents.between(START + 11 * HOUR, START + 31 * HOUR, "ruin")) == [11, 14, 21, 24]
    assert (hours(incidents.between(0, 2**40)), incidents.between(0, 2**40, "other")) == (
        [1, 4, 11, 14, 21, 24, 31],
        [],
    )
    assert sorted(hours(incidents.ended_heads(START + 14 * HOUR))) == [14, 21, 24]


def test_a_service_that_was_off_for_the_night_gives_its_stations_an_hour_to_report(tmp_path):
    site = Site(tmp_path).read(0, "alive", rain=[0]).read(0, "dead", rain=[0])
    watch = SilenceWatch(site.runtime, site.settings)
    for hour in (12, 12.1, 12.9):
        watch.check(START + hour * HOUR)
    assert site.incidents("silent") == []
    site.read(13, "alive", rain=[0])
    watch.check(START + 13 * HOUR)
    assert [(incident.station, incident.onset) for incident in site.incidents("silent")] == [("dead", START)]


def test_a_warning_that_stands_shows_its_newest_chance_when_that_has_fallen(site):
    (likely,) = site.forecast(3, night(10, low=-2)).incidents("frost")
    (fading,) = site.forecast(4, night(9, low=1)).incidents("frost")
    assert (fading.id, fading.state, fading.facts["sure"]) == (likely.id, "foretold", "possible")
    assert fading.facts["chance"] < 0.5 < likely.facts["chance"]
