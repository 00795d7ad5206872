"""`rebuild` applies today's settings to the journal, and changes nothing unless it finishes."""

import json
import time

import pytest

from ingest.errors import InputError
from ingest.readings import Message
from ruinwatch.config.settings import load_settings
from ruinwatch.history.rebuilding import rebuild_results
from ruinwatch.history.replaying import ReplayOptions, replay_files
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.service.silence_watch import SilenceWatch
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.journal import Journal
from ruinwatch.storage.store import Store
from tests.support.product import Product
from tests.support.weather import GALE, message_log, messages, weather, with_gale

KINDS = ("readings", "hourly", "alerts", "rejected")
LATER = """
[sites.ruin.sensors]
crack = { quantity = "crack_width" }
[[sites.ruin.corrections]]
sensor = "wind_speed"
gain = 0.5
"""


def configured(product, toml):
    product.configure(toml)
    return load_settings(product.folder / "ruinwatch.toml", product.data)


def load(product, toml, forecast=False):
    """A file and a log that overlap and disagree, and whose originals are then deleted."""
    frame = with_gale(weather(2), 100).assign(crack=1.5)
    names = (
        product.write("wall.csv", frame[:200].to_csv() + "never,1,2,3,4\n"),
        product.write("log.jsonl", message_log(messages(frame[150:] + 0.1, "main")) + "junk\n"),
    )
    paths = [product.folder / name for name in names]
    replay_files(paths, configured(product, toml), ReplayOptions("ruin", forecast=forecast))
    for path in paths:
        path.unlink()


def exports(product):
    return {kind: sorted(product.csv(kind).splitlines()) for kind in KINDS}


def test_a_rebuild_gives_what_the_new_settings_would_have_given_from_the_start(product, tmp_path):
    load(product, GALE)
    before = exports(product)
    product.configure(GALE + LATER)
    assert "ruin/main/crack" in product.run("rebuild").stdout
    fresh = Product(tmp_path / "fresh")
    load(fresh, GALE + LATER)
    assert exports(product) == exports(fresh) != before
    assert product.status()["undeclared"] == []
    rebuild_results(configured(product, GALE))
    assert exports(product) == before


def test_forecasts_stay_and_live_messages_are_cleaned_once(product):
    load(product, "", forecast=True)
    forecasts = product.csv("forecasts")
    with Journal(DataFolder(product.data)) as journal:
        journal.append([Message(time.time() - 86400, "ruinwatch/ruin/gate", json.dumps({"crack": 2}).encode())])
    rebuild_results(configured(product, LATER))
    assert product.csv("forecasts") == forecasts
    assert product.export("hourly").query("station == 'gate'")["value"].tolist() == [2]
    with Store(DataFolder(product.data)) as store, Journal(DataFolder(product.data)) as journal:
        assert journal.count_after(store.fact("journal_position")) == 0


def test_influxdb_is_sent_what_changed_and_what_vanished(product):
    influx = '[influx]\nurl = "http://127.0.0.1:9"\n'
    load(product, GALE + influx)
    pause = '[[sites.ruin.maintenance]]\nsensor = "wind_speed"\nfrom = 2024-05-01T12:00:00\nto = 2024-05-01T20:00:00\n'
    settings = configured(product, GALE + influx + pause)
    with Store(DataFolder(product.data)) as store:
        store.execute("DELETE FROM outbox")
        rebuild_results(settings)
        lines = store.point_outbox.oldest().lines
    words = ('flag="maintenance"', 'quality="missing"', 'state="withdrawn"')
    assert [sum(word in line for line in lines) for word in words] == [48, 8, 2]
    assert len(lines) == 58


def test_a_silence_and_what_a_conservator_wrote_survive(product):
    load(product, GALE)
    settings = configured(product, GALE + LATER)
    with Store(DataFolder(product.data)) as store:
        watch = SilenceWatch(EmbeddedRuntime(store, settings), settings)
        for hours in (24, 25):
            watch.check(store.series()[0].newest + hours * 3600)
        (gale,) = store.incidents.select("rule = 'gale'")
        store.incidents.acknowledge(gale.id, "a conservator", "Covers secured", time.time())
        rebuild_results(settings)
        assert store.incidents.get(gale.id).note == "Covers secured"
        assert "silent" in [incident.rule for incident in store.incidents.open()]


def test_an_interrupted_rebuild_changes_nothing(product, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    load(product, GALE)
    before = exports(product)
    monkeypatch.setattr("ruinwatch.history.rebuilding.replace_rejections", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rebuild_results(configured(product, GALE + LATER))
    assert exports(product) == before
    assert not (product.data / "rebuilding").exists()


def test_a_rebuild_refuses_beside_the_service_and_when_it_would_drop_a_file(product):
    path = product.folder / product.write("a.csv", "time,crack\n2024-05-01,1\n")
    replay_files([path], configured(product, LATER), ReplayOptions(forecast=False))
    with DataFolder(product.data).claimed(), pytest.raises(InputError, match="Stop it"):
        rebuild_results(configured(product, LATER))
    with pytest.raises(InputError, match=r"a\.csv: no column is a known sensor.*Nothing was changed"):
        rebuild_results(configured(product, ""))
    assert len(product.export("readings")) == 1
    assert len(rebuild_results(configured(product, ""), force=True).gone) == 1
    assert len(rebuild_results(configured(product, LATER)).new) == 1


def test_an_old_file_is_still_read_after_the_file_settings_have_moved_on(product):
    path = product.folder / product.write("a.csv", "time,Box,rain\n03/04/2024,north,1\n")
    files = '[sites.ruin.files]\nstation_column = "{}"\ndayfirst = true\n'
    replay_files([path], configured(product, files.format("Box")), ReplayOptions(forecast=False))
    before = exports(product)
    assert "of its replay" in str(rebuild_results(configured(product, files.format("Logger"))).read.notes)
    assert exports(product) == before


def test_a_replay_moves_the_journal_on_only_as_far_as_a_live_message_that_waits(product):
    load(product, "")
    with Store(DataFolder(product.data)) as store, Journal(DataFolder(product.data)) as journal:
        assert store.fact("journal_position") == (replayed := journal.count()) > 0
        journal.append([Message(time.time(), "ruinwatch/ruin/gate", b'{"rain": 1}')])
        log = product.folder / product.write("later.jsonl", message_log(messages(weather(1), "tower")))
        replay_files([log], configured(product, ""), ReplayOptions("ruin", forecast=False))
        assert store.fact("journal_position") == replayed < journal.count() - 1
