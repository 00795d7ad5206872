"""A site goes from one serve to another with all its history, and no record is lost or applied twice."""

import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest

from forecasting.model_store import descriptions, model_files
from ingest.errors import InputError
from ingest.readings import Series
from ruinwatch.history.rebuilding import rebuild_results
from ruinwatch.history.replaying import ReplayOptions, replay_files
from ruinwatch.kafka import site_move
from ruinwatch.kafka.models import ModelMirror, ModelPublisher
from ruinwatch.kafka.site_move import move_in, move_out
from ruinwatch.pipeline.diagnosis import Mark
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.inspections import Inspection
from ruinwatch.storage.journal import Journal
from ruinwatch.storage.logbook import Logbook
from ruinwatch.storage.photos import Photos
from ruinwatch.storage.selection import Selection
from ruinwatch.storage.store import Store
from ruinwatch.storage.uploads import Upload
from tests import formats
from tests.support.region import settings_of
from tests.support.weather import messages, weather, with_gale

BEFORE, AFTER = {"north": ["fort"]}, {"north": ["fort", "ruin"]}


def parts(count):
    """Returns the messages of three sites, a day to a part. Each day has a gale and a bad message."""
    frame = weather(count, "30min")
    for day in range(count):
        frame = with_gale(frame, 48 * day + 10)
    return [
        [
            message
            for site in ("ruin", "fort", "tomb")
            for message in (*messages(frame[48 * day : 48 * day + 48], site=site), (f"ruinwatch/{site}/wall", "{"))
        ]
        for day in range(count)
    ]


def holdings(machine, sites):
    """Returns what a data folder has of each of these sites. It must have nothing of any other."""
    frames = {kind: machine.export(kind) for kind in ("readings", "hourly", "alerts")}
    with Store(DataFolder(machine.data)) as store, Journal(DataFolder(machine.data)) as journal:
        sent, rejected = list(journal.messages()), list(store.rejections.all())
        notices = {site: store.notices.queued("json", site) for site, *_ in store.notices.queued_groups("json")}
        incidents = store.incidents.between(0, 2e9)
    assert {*frames["readings"]["site"], *notices, *(message.topic.split("/")[1] for message in sent)} == set(sites)
    return {
        site: (
            [frame[frame["site"] == site].to_csv(index=False) for frame in frames.values()],
            [message for message in sent if f"/{site}/" in message.topic],
            [rejection for rejection in rejected if f"/{site}/" in rejection.source],
            [(each.rule, each.onset, each.ended) for each in incidents if each.site == site],
            [(notice.incident.site, notice.incident.onset) for notice in notices[site]],
        )
        for site in sites
    }


def test_after_moves_to_serves_that_are_new_behind_or_ahead_each_site_is_as_if_never_split(region, tmp_path):
    def move(site, source, target, **table):
        old, new = region.serve(source, source, **table), region.serve(target, target, **table)
        move_out(settings_of(old), site, parcel := tmp_path / f"{site} to {target}")
        assert move_in(settings_of(new), parcel) == site

    whole, main, north = region.serve("whole"), region.serve("main"), region.serve("north", "north", **BEFORE)
    first, second, third = parts(3)
    region.send(first)
    region.catch_up(main)
    move("fort", "main", "north", **BEFORE)
    region.send(second)
    region.epoch += 1  # main then knows of a newer epoch than that of the records which it must go back to
    region.send(second[::49])
    region.catch_up(main)
    move("ruin", "main", "north", **AFTER)
    move("fort", "north", "main", north=["ruin"])
    region.send(third)
    region.catch_up(whole, main, north)
    expected = holdings(whole, ["ruin", "fort", "tomb"])
    assert all(len(expected[site][3]) >= 3 for site in expected)
    assert holdings(main, ["fort", "tomb"]) | holdings(north, ["ruin"]) == expected


def test_files_marks_acknowledgements_and_inspections_move_with_their_site(region, tmp_path):
    main, north = region.serve("main", **BEFORE), region.serve("north", "north", **BEFORE)
    region.send(parts(1)[0])
    region.catch_up(main, north)
    for machine, site in ((main, "ruin"), (north, "fort")):
        path, folder = machine.folder / machine.write("a.csv", "time,rain\n1714521600,1\n"), DataFolder(machine.data)
        replay_files([path], settings_of(machine), ReplayOptions(site=site, station="mast", forecast=False))
        with Store(folder) as store, Journal(folder) as journal, Logbook(folder) as logbook:
            (gale,) = store.incidents.select("site = ? AND rule = 'gale'", site)
            store.incidents.acknowledge(gale.id, f"keeper of {site}", "", time.time())
            store.marks.add(Mark(0, Series(site, "mast", "rain"), 0, 1, True, 0, "me", site))
            photo, (file,) = Photos(folder.photos).add(site.encode(), b"small"), journal.stored_files()
            logbook.inspections.add(Inspection(0, site, "wall", 0, "me", "", gale.id, "gale", [photo]))
            fields = {"name": "a.csv", "digest": file.file.path.stem, "station": "mast", "received": 0}
            logbook.uploads.add(Upload(state="done", site=site, journal_id=file.id, **fields))

    main, north = region.serve("main", **AFTER), region.serve("north", "north", **AFTER)
    assert 'for the serve "north"' in main.run("move-out", "ruin", str(tmp_path / "parcel")).stdout
    assert "Moved ruin in" in north.run("move-in", str(tmp_path / "parcel")).stdout
    assert [path for name in ("files", "photos") for path in (main.data / name).iterdir()] == []
    folder = DataFolder(north.data)
    with Store(folder) as store, Journal(folder) as journal, Logbook(folder) as logbook:
        (inspection,) = logbook.inspections.select(Selection("ruin"))
        assert store.incidents.get(inspection.alert).acknowledged_by == "keeper of ruin"
        assert Photos(folder.photos).find(inspection.photos[0], small=False).read_bytes() == b"ruin"
        assert sorted(mark.note for mark in store.marks.select()) == ["fort", "ruin"]
        uploads = {upload.journal_id: upload.site for upload in logbook.uploads.newest(0, 9)}
        assert uploads == {file.id: file.site for file in journal.stored_files()} == {1: "fort", 2: "ruin"}
        assert [file.after_message for file in journal.stored_files()] == [49, 98]
    before = [machine.csv("readings") for machine in (main, north)]
    for machine in (main, north):
        rebuild_results(settings_of(machine))
    assert [machine.csv("readings") for machine in (main, north)] == before


def test_the_last_serve_does_not_withdraw_the_models_of_a_site_that_has_moved(region, tmp_path):
    def publish_models(machine):
        settings, folder = settings_of(machine), DataFolder(machine.data)
        with Store(folder) as store:
            ModelPublisher(region.cluster, EmbeddedRuntime(store, settings), folder.models, settings.forecast)()

    main = region.serve("main")
    shutil.unpack_archive(Path(formats.__file__).with_name("models-2.tar.xz"), main.data)
    path = main.folder / main.write("a.csv", "time,rain\n1714521600,1\n")
    replay_files([path], settings_of(main), ReplayOptions("probed", forecast=False))
    stored = {path.name: model.site for path, model in descriptions(main.data / "models").items()}
    publish_models(main)
    main, north = region.serve("main", north=["probed"]), region.serve("north", "north", north=["probed"])
    move_out(settings_of(main), "probed", tmp_path / "parcel")
    move_in(settings_of(north), tmp_path / "parcel")
    publish_models(north)
    publish_models(main)
    (mirrored := tmp_path / "mirrored").mkdir()
    with closing(ModelMirror(region.cluster, mirrored)) as mirror:
        mirror.catch_up()
    folders = main.data / "models", north.data / "models", mirrored
    moved = {name for name, site in stored.items() if site == "probed"}
    assert moved
    assert [{path.name for path in model_files(folder)} for folder in folders] == [{*stored} - moved, moved, {*stored}]


def test_a_move_in_the_wrong_order_is_refused_and_an_interrupted_one_is_finished(region, tmp_path, monkeypatch):
    main, parcel = region.serve("main"), tmp_path / "parcel"
    region.send(parts(1)[0])
    region.catch_up(main)
    expected = holdings(main, ["ruin", "fort", "tomb"])

    def refused(text, function, *arguments):
        with pytest.raises(InputError, match=text):
            function(*arguments)

    def interrupted(step, function, *arguments):
        do_step = getattr(site_move, step)

        def step_and_fail(*given):
            do_step(*given)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(site_move, step, step_and_fail)
            function(*arguments)

    refused("The settings give ruin to this serve", move_out, settings_of(main), "ruin", parcel)
    main, north = region.serve("main", north=["ruin", "typo"]), region.serve("north", "north", north=["ruin", "typo"])
    old, new = settings_of(main), settings_of(north)
    refused('holds the site ruin, which belongs to the serve "north"', region.catch_up, main)
    refused("has no readings of typo", move_out, old, "typo", parcel)
    refused("is already there", move_out, old, "ruin", north.folder)
    interrupted("remove_site", move_out, old, "ruin", parcel)
    refused("The move of ruin was interrupted", region.catch_up, main)
    refused("was begun with another folder", move_out, old, "ruin", tmp_path / "other")
    move_out(old, "ruin", parcel)

    refused("is not a folder that `ruinwatch move-out` has written", move_in, new, main.data)
    refused('belongs to the serve "north"', move_in, old, parcel)
    with monkeypatch.context() as patch:
        patch.setenv("RUINWATCH_SITES__RUIN__TIMEZONE", "Asia/Tokyo")
        refused(r"\[sites.ruin\] is not as in its last serve's settings", move_in, settings_of(north), parcel)
    interrupted("copy_site", move_in, new, parcel)
    refused("Run the same `ruinwatch move-in` again", region.catch_up, north)
    move_in(new, parcel)
    refused("already has readings of ruin", move_in, new, parcel)
    move_in(new, parcel, force=True)
    region.catch_up(main, north)
    assert holdings(main, ["fort", "tomb"]) | holdings(north, ["ruin"]) == expected
