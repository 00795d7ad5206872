"""Which notifications, digests and reminders are written, for which route and when."""

import string
from pathlib import Path

import pytest
from babel.messages.extract import extract_from_dir

import alerts
from alerts.words import Words
from ruinwatch.config.settings import settings_from
from ruinwatch.sinks.notifications.route_changes import follow_routes
from tests.support.site import HOUR, Site
from tests.support.station import START

GALE = {"name": "gale", "quantity": "wind_speed", "above": 15, "clear": 12, "severity": "critical"}
WARNED = ["Warning: Frost at ruin"]


@pytest.fixture
def site(tmp_path):
    def make(*routes, **settings):
        return Site(
            tmp_path, rules=[GALE], notify=[{"url": "json://127.0.0.1"} | r for r in routes or [{}]], **settings
        )

    return make


def test_a_message_says_where_what_when_how_bad_how_sure_and_what_to_do(site):
    ruin = site({}, {"language": "zh"}, sites={"ruin": {"timezone": "Asia/Shanghai"}})
    english, chinese = ruin.read(0, air_temperature=[8, 9]).forecast(1, [6] * 17 + [-2, 9]).notifications()
    words, (frost,) = Words("en"), ruin.incidents("frost")
    assert english[1:] == (
        "Warning: Frost at ruin",
        "Frost (Warning)\nWhere: ruin, wall\n"
        f"{words.chance(frost.facts['chance'])} chance of air below 0 °C by early Thursday morning. "
        f"If so, expect it from Thu 2024-05-02 02:00, down to {frost.facts['value']:.1f} °C.\n"
        "How sure: Likely: the chance is even or better, but it may not come.\n"
        "What to do: Postpone wet repairs, and protect fresh ones.\n\nTimes are local to the site (Asia/Shanghai).",
    )
    assert "到周四凌晨，气温降至 0 °C 以下的概率为" in chinese[2]


def test_every_message_has_a_chinese_translation_with_the_same_blanks():
    def blanks(text):
        return {name for _, name, _, _ in string.Formatter().parse(text) if name}

    messages = [message for _, _, message, _, _ in extract_from_dir(Path(alerts.__file__).parent)]
    assert len(messages) > 100
    for message in messages:
        assert Words("zh").gettext(message) != message
        assert blanks(Words("zh").gettext(message)) == blanks(message)


def test_a_forecast_frost_is_notified_once_and_not_again_when_it_comes(site):
    ruin = site().read(0, air_temperature=[8, 9])
    assert ruin.forecast(1, [6] * 9 + [-0.8, 5]).titles() == WARNED
    assert ruin.forecast(2, [6] * 9 + [-0.9, 5]).titles() == []
    assert ruin.read(9, air_temperature=[2, -0.5]).titles() == []
    assert ruin.read(11, air_temperature=[3]).read(33, air_temperature=[2, -0.5]).titles() == WARNED


def test_the_thaw_after_a_nights_frost_is_no_second_message(site):
    ruin = site().read(0, air_temperature=[2, -2], soil_moisture=[0.3, 0.3])
    assert "The earth is wet" in ruin.notifications()[0][2]
    assert ruin.read(2, air_temperature=[-1, 2], soil_moisture=[0.3, 0.3]).titles() == []
    assert [incident.severity for incident in ruin.incidents("freeze-thaw")] == ["warning"]


def test_one_storm_over_twenty_stations_is_one_message_however_it_spreads(site):
    ruin = site()
    for number in range(12):
        ruin.read(0, f"wall-{number}", wind_speed=[7, 16])
    ((_, title, body),) = ruin.notifications()
    assert (title, body.count("wall-11")) == ("Critical: gale at ruin", 1)
    for number in range(12, 20):
        assert ruin.read(1, f"wall-{number}", wind_speed=[7, 16]).titles() == []
    assert ruin.read(2, "wall-0", wind_speed=[17, 18]).titles() == []  # now it is erosive wind too
    assert len(ruin.incidents("erosive-wind")) == 1


def test_a_backlog_that_moves_the_start_of_a_gale_is_no_second_message(site):
    ruin = site({"remind": 0}, hazards={"erosive-wind": False})
    assert len(ruin.read(6, wind_speed=[18]).titles()) == 1
    assert ruin.read(0, arrives=6.1, wind_speed=[9, 16, 17, 18, 17, 19]).titles() == []
    assert [incident.onset for incident in ruin.incidents("gale")] == [START + HOUR]


def test_a_dead_sensor_that_is_still_firing_does_not_hide_the_next_event(site):
    ruin = site(sites={"ruin": {"sensors": {"spare": {"quantity": "air_temperature"}}}})
    assert ruin.read(0, air_temperature=[2, -0.5]).titles() == WARNED
    assert ruin.read(24, spare=[2, -0.5]).titles() == WARNED


def test_a_clock_that_steps_back_holds_no_message(site):
    assert site().read(9, air_temperature=[2, -0.5]).titles(at=8) == WARNED


def test_routes_choose_by_site_and_severity(site):
    ruin = site(
        {"name": "here"}, {"name": "elsewhere", "sites": ["other"]}, {"name": "critical-only", "severity": "critical"}
    )
    assert [route for route, *_ in ruin.read(0, air_temperature=[2, -0.5]).notifications()] == ["here"]
    assert sorted(route for route, *_ in ruin.read(0, wind_speed=[7, 16]).notifications()) == ["critical-only", "here"]


def test_quiet_hours_hold_all_but_the_critical(site):
    ruin = site({"quiet": "22:00-06:00", "remind": 0}).read(0, air_temperature=[2, -0.5], wind_speed=[7, 16])
    assert (ruin.titles(), ruin.titles(at=5.9), ruin.titles(at=6)) == (["Critical: gale at ruin"], [], WARNED)


def test_a_silence_drops_what_ends_within_it_and_notifies_what_outlasts_it(site):
    ruin = site()
    ruin.store.silences.add("ruin", "wall", None, START + 5 * HOUR, "Scaffolding", START)
    assert ruin.read(0, air_temperature=[2, -0.5], wind_speed=[7, 16]).titles() == []
    assert ruin.read(2, wind_speed=[5]).titles() == []
    assert ruin.titles(at=5) == WARNED


def test_a_critical_alert_is_repeated_and_escalated_until_it_is_acknowledged(site):
    ruin = site({"name": "team", "remind": "2h"}, {"name": "director", "escalate_after": "1h", "remind": 0})
    ruin.read(0, wind_speed=[7, 16])

    def notified(at):
        return [(route, title.partition(":")[0]) for route, title, _ in ruin.notifications(at)]

    assert [notified(hour) for hour in (1, 1.9, 2, 3, 4)] == [
        [("team", "Critical")],
        [],
        [("director", "Not acknowledged")],
        [("team", "Not acknowledged")],
        [],
    ]
    ruin.store.incidents.acknowledge(ruin.incidents("gale")[0].id, "", "", ruin.now)
    assert notified(9) == []


def test_an_alert_acknowledged_in_time_is_never_escalated(site):
    ruin = site({"escalate_after": "1h"}).read(0, wind_speed=[7, 16])
    ruin.store.incidents.acknowledge(ruin.incidents("gale")[0].id, "", "", ruin.now + 60)
    assert ruin.titles(at=5) == []


def test_mild_news_waits_for_the_morning_digest(site):
    ruin = site().read(0, air_temperature=range(2, 32, 2))
    assert (ruin.titles(), ruin.titles(at=30.9)) == ([], [])
    assert (ruin.titles(at=31), ruin.titles(at=55)) == (["Daily digest: Temperature swing at ruin"], [])


def test_a_backlog_sends_one_summary(site):
    ruin = site().read(0, arrives=200, air_temperature=([4] * 9 + [2, -0.5, 2] + [4] * 12) * 6)
    ((_, title, body),) = ruin.notifications()
    assert (title, "Frost × 6, at wall" in body) == ("Earlier events: Frost at ruin", True)
    assert ruin.titles(at=300) == []


def test_a_reminder_comes_however_long_its_wait(site):
    ruin = site({"remind": "3d"}).read(0, wind_speed=[7, 16])
    assert (ruin.titles(), ruin.titles(at=72)) == (["Critical: gale at ruin"], [])
    assert (ruin.titles(at=73), ruin.titles(at=74)) == (["Not acknowledged: gale at ruin"], [])


def test_reminders_stop_after_the_fourth(site):
    ruin = site({"remind": "1h"}).read(0, wind_speed=[7, 16])
    assert [len(ruin.titles(at=hour)) for hour in range(1, 8)] == [1, 1, 1, 1, 1, 0, 0]


def test_mild_news_that_was_forecast_the_day_before_also_waits_for_the_morning_digest(site):
    ruin = site({"severity": "critical"}).read(0, air_temperature=[8, 9])
    assert ruin.forecast(1, [6] * 19 + [-0.8, 5]).titles() == []
    assert ruin.read(19, air_temperature=[2, -0.5]).titles() == []
    assert ruin.titles(at=31) == ["Daily digest: Frost at ruin"]


def test_a_frost_that_was_notified_and_spreads_through_the_quiet_hours_is_no_news_in_the_morning(site):
    ruin = site({"quiet": "22:00-07:00"})
    assert ruin.read(20, "north", air_temperature=[2, -0.5]).titles() == WARNED
    for hour, station in [(22, "east"), (24, "south"), (26, "west")]:
        assert ruin.read(hour, station, air_temperature=[2, -0.5]).titles() == []
    assert ruin.titles(at=31) == []


def test_the_digest_leaves_out_a_milder_alert_of_a_storm_that_was_notified(site):
    ruin = site({"severity": "critical", "remind": 0})
    assert ruin.read(8, wind_speed=[7, 16]).titles() == ["Critical: gale at ruin"]
    assert ruin.read(10, wind_speed=[17, 18]).titles() == []
    assert (len(ruin.incidents("erosive-wind")), ruin.titles(at=31)) == (1, [])


@pytest.mark.parametrize(
    "before", [[{"name": "old-name"}], [{"url": "json://127.0.0.2"}, {}]], ids=["renamed", "moved"]
)
def test_an_alert_in_the_moment_that_a_route_changes_its_name_is_notified(site, before):
    ruin = site()
    earlier = settings_from({"notify": [{"url": "json://127.0.0.1"} | route for route in before]})
    follow_routes(ruin.store, earlier.routes, START)
    ruin.read(0, air_temperature=[2, -0.5])
    follow_routes(ruin.store, ruin.settings.routes, ruin.now)
    assert ruin.titles() == WARNED


def written_by(ruin, hour, seconds):
    """Returns how many notifications have been written by so many seconds after this hour."""
    ruin.dispatcher.write_notifications(START + hour * HOUR + seconds)
    return ruin.store.notification_outbox.waiting()


def test_an_escalation_and_a_reminder_come_on_the_second_between_two_surveys(site):
    ruin = site({"escalate_after": "3620s", "remind": "3610s"}, hazards={"erosive-wind": False})
    ruin.read(0, wind_speed=[7, 16])
    assert [written_by(ruin, 2, seconds) for seconds in (0, 27, 28)] == [0, 0, 1]
    assert [written_by(ruin, 3, seconds) for seconds in (0, 37, 38)] == [1, 1, 2]


def test_a_notice_that_waits_for_the_digest_goes_out_as_soon_as_it_is_severe_enough(site):
    ruin = site({"severity": "critical"}).read(0, air_temperature=[2, -0.5])
    assert written_by(ruin, 1, 10) == 0
    ruin.store.execute("UPDATE incidents SET severity = 'critical'")
    ruin.dispatcher.queue([incident.id for incident in ruin.incidents("frost")], START + HOUR + 11)
    assert written_by(ruin, 1, 12) == 1


def test_a_silence_that_is_ended_lets_its_notices_go_at_once(site):
    ruin = site({"remind": 0, "quiet": "00:00-07:00"}, hazards={"erosive-wind": False}).read(0, wind_speed=[7, 16])
    silence = ruin.store.silences.add("ruin", None, None, START + 9 * HOUR, "", START)
    assert written_by(ruin, 1, 10) == 0
    ruin.store.silences.end(silence, START + HOUR + 11)
    assert written_by(ruin, 1, 12) == 1
