"""With more stations than fit on a page, what needs attention comes first, and any station can be found."""

import asyncio
import json
import re
from types import SimpleNamespace
from unittest import mock

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from ingest.readings import Batch, Readings, Series
from ruinwatch.cli.status_text import print_status, print_status_json
from ruinwatch.config.live import LiveSettings
from ruinwatch.pipeline.results import IssuedChances
from ruinwatch.query.status import read_status
from ruinwatch.service.web_server import WebServer, web_application
from ruinwatch.storage.folder import DataFolder
from ruinwatch.web.dashboard import request_context
from tests.ruinwatch.web.test_accessibility import faults_of
from tests.support.chances import ChanceSite
from tests.support.site import HOUR
from tests.support.station import START
from tests.support.waiting import free_port
from tests.support.web import dashboard_app

ODD = "<b>北墙 100%_'"
WALLS = [f"wall-{number}" for number in range(420)]
FROSTY, SILENT, FAULTY = WALLS[100:250], ["wall-98", "wall-99"], "wall-97"
FORTS = [f"fort-{number}" for number in range(30)]


def readings(values, last_hour=12):
    times = START + (last_hour - np.arange(len(values))[::-1]) * HOUR
    return Readings("air_temperature", times, np.array(values, float))


def built(path):
    """Returns the site `ruin` of 421 stations, 150 with frost and one with wind, and 30 frosty sites of one."""
    region = ChanceSite(path, web={"listen": f"127.0.0.1:{free_port()}"})
    region.store.skip_disk_sync()
    mild, cold = readings([5, 6]), readings([1, -1, -2])
    sent = {("ruin", name): cold if name in FROSTY else mild for name in (*WALLS, ODD)}
    sent |= {("ruin", name): readings([5, 6], last_hour) for name, last_hour in zip(SILENT, (-90, 2), strict=True)}
    sent |= {(site, "gate"): cold for site in FORTS}
    batch = Batch({Series(*place, "air_temperature"): values for place, values in sent.items()})
    batch.readings[Series("ruin", FAULTY, "soil_temperature")] = readings([999] * 13)._replace(
        quantity="soil_temperature"
    )
    batch.readings[Series("ruin", "wall-1", "wind_speed")] = readings([15, 16, 15, 17], 15)._replace(
        quantity="wind_speed"
    )
    region.now = START + 12 * HOUR
    region.runtime.clean(batch, region.now)
    chances = {name: number / 100 for number, name in enumerate(WALLS[:61])}
    region.store.chances.add([IssuedChances("ruin", name, "frost", region.now, 0, p) for name, p in chances.items()])
    return region


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    region = built(tmp_path_factory.mktemp("region"))
    web = httpx.AsyncClient(transport=httpx.ASGITransport(dashboard_app(region.settings)), base_url="http://localhost")

    def ask(address, language="en", form=None):
        with mock.patch("time.time", return_value=region.now):
            cookie = {"Cookie": f"ruinwatch-language={language}"}
            return asyncio.run(web.request("POST" if form else "GET", address, data=form, headers=cookie))

    region.get = ask  # one application for all requests, because making one takes longer than a page
    return region


def cards(region, address):
    """Returns the names on a page's cards of stations."""
    return re.findall(r'tight station".*?<h3><a [^>]*>(.*?)</a>', region.get(address).text, flags=re.S)


def form_of(region, address, action):
    """Returns the hidden fields of a page's first form with this action."""
    form = region.get(address).text.partition(f'action="{action}"')[2].partition("</form>")[0]
    fields = {}
    for name, value in re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', form):
        fields.setdefault(name, []).append(value)
    return fields


def test_the_first_page_counts_everything_and_shows_what_needs_attention_first(region):
    page = region.text()
    assert "32 alerts need your attention" in page and "Stations working: 448 of 451" in page
    assert "Frost: 180 stations" in page and "1–12 of 32 All open alerts" in page
    assert "Frost Warning 13 38 60 %" in page and "no up-to-date forecast for 390 of the 451 stations" in page
    assert re.findall(r"card stack tight alert.*?<h3>(.*?)</h3>", region.get("/").text, flags=re.S)[1] == "Erosive wind"
    shown = cards(region, "/")
    assert shown[:3] == [FAULTY, "wall-99", "wall-98"] and len(shown) == 12
    assert "451 个监测站中，有 390 个没有最新预报" in region.text(language="zh")


def test_a_small_site_of_a_region_has_its_own_first_page(region):
    page = region.text("/?site=fort-7")
    assert "1 alert needs your attention" in page and "There is no forecast yet" in page and "wall-" not in page
    assert region.get("/?site=nowhere").status_code == 404


def test_a_station_is_found_by_part_of_its_name_or_site_and_what_is_typed_stays_text(region):
    assert cards(region, "/stations?search=ＷＡＬＬ-41") == ["wall-41", *WALLS[410:]]
    assert cards(region, "/stations?search=gate+fort-29") == ["gate"]
    assert cards(region, "/stations?search=%25_'") == ["&lt;b&gt;北墙 100%_&#39;"]
    assert '"><b>' not in region.get('/stations?search="><b>').text
    assert cards(region, "/stations?health=silent") == SILENT[::-1]
    assert region.get("/names?of=station&site=ruin&search=L-41").json() == ["wall-41", *WALLS[410:]]


def test_paging_reaches_the_last_station_event_and_chance(region):
    assert cards(region, "/stations?site=ruin&rule=frost&page=99") == FROSTY[144:]
    assert "25–32 of 32" in region.text("/alerts?open_page=2")
    likeliest_first = re.findall(r"station=(wall-\d+)", region.get("/hazard?rule=frost&page=2").text)
    assert likeliest_first == WALLS[36:12:-1]
    assert [each["station"] for each in region.get("/api/v1/stations?site=ruin&offset=1&limit=2").json()] == WALLS[:2]


@pytest.mark.parametrize("path", ["/alerts", "/data", "/inspections", "/settings"])
def test_no_other_page_lists_every_station(region, path):
    answer = region.get(f"{path}?site=ruin")
    assert answer.status_code == 200 and len(set(re.findall(r"wall-\d+", answer.text))) <= 50


def test_the_form_asks_for_a_site_for_a_report_but_not_for_a_download(region):
    report, download = re.findall(r'<select name="site".*?</select>', region.get("/data").text, flags=re.S)
    assert ">All<" in download and ">All<" not in report


def test_among_many_sites_a_recipients_are_typed_and_a_mistyped_one_is_refused(tmp_path):
    sites, path = [f"锁阳城遗址{number}号" for number in range(1200)], tmp_path / "ruinwatch.toml"
    route = '[[notify]]\nurl = "json://127.0.0.1"\nsites = ["planned"]\n'
    path.write_text(route + "".join(f'[sites."{site}"]\n' for site in sites), encoding="utf-8")
    live = LiveSettings.from_file(path, DataFolder(tmp_path).created().path)
    app = web_application(live, dict, [], has_store=True)
    web = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")

    def save(lines, added=""):
        form = {"version": live.saved.version, "index": 0, "sites": "\r\n".join(lines), "site": added}
        return asyncio.run(web.post("/settings/recipients", data=form))

    assert "“plannde” was not found" in save(["plannde"]).text
    assert save(["planned", "", f" {sites[0]} ", *sites[:-1]], sites[-1]).status_code == 303
    assert live.current.notify[0].sites == sorted(["planned", *sites])
    page = asyncio.run(web.get("/settings/recipients")).text
    assert "1,201 sites" in page and "checkbox" not in page and f">planned\n{sites[0]}\n" in page
    assert save([]).status_code == 303 and live.current.notify[0].sites == []


def test_a_report_of_one_station_names_no_other(region):
    assert set(re.findall(r"wall-\d+", region.get("/report?site=ruin&station=wall-100").text)) == {"wall-100"}


def test_the_status_is_abridged_for_people_and_whole_on_request(region, capsys):
    print_status(read_status(region.settings, abridged=True))
    printed = capsys.readouterr().out
    assert "Series      453, which are not listed" in printed and printed.count("\n  frost at ") == 50
    assert "Open alerts: 180 frost, 1 erosive-wind. The 50 most urgent:" in printed
    print_status(whole := read_status(region.settings))
    assert len(re.findall(r"^ruin +wall-\d+ +air_temperature +2024", capsys.readouterr().out, flags=re.M)) == 420
    print_status_json(whole)
    assert capsys.readouterr().out == json.dumps(whole, indent=2) + "\n"


def test_one_form_silences_and_one_acknowledges_an_event_at_150_stations(region):
    page = "/alerts?open_site=ruin&open_rule=frost"
    region.get("/silence-place", form=form_of(region, page, "/silence-place") | {"hours": 2})
    assert [silence[1:4] for silence in region.store.silences.active(region.now)] == [("ruin", None, "frost")]
    assert region.text(page).count("Silenced until") == 2  # on the card, and among the silences
    region.get("/acknowledge", form=form_of(region, page, "/acknowledge") | {"note": "Covered"})
    acknowledged = [alert.station for alert in region.store.incidents.open() if alert.note == "Covered"]
    assert sorted(acknowledged) == FROSTY
    region.store.execute("UPDATE incidents SET acknowledged_at = NULL, note = NULL")


def test_a_typed_station_that_does_not_exist_is_not_silenced(region):
    answer = region.get("/silence-place", form={"site": "ruin", "station": "wall", "hours": 2})
    assert answer.status_code == 404 and "“wall” was not found" in answer.text


@pytest.mark.parametrize("page", ["phone"], indirect=True)
def test_on_a_phone_the_first_page_has_no_fault_and_a_typed_name_gets_suggestions(region, page, stack, monkeypatch):
    monkeypatch.setattr(request_context, "time", SimpleNamespace(time=lambda: region.now))
    server = WebServer(LiveSettings(region.settings), dict, [], has_store=True)
    server.start()
    stack.callback(server.stop)
    page.goto(f"http://{server.address}/")
    assert faults_of(page) == []
    page.goto(f"http://{server.address}/inspections?site=ruin")
    page.get_by_label("Station").fill("北")
    expect(page.locator("datalist option")).to_have_count(1)
    assert page.get_by_label("Station").evaluate("field => field.list.options[0].value") == ODD
