"""A folder of many model files is followed without listing it each time."""

import os
from types import SimpleNamespace

from forecasting import model_watch
from forecasting.model_store import file_versions, store_model_file


def test_a_large_folder_is_listed_at_once_when_it_changes_and_otherwise_seldom(tmp_path, monkeypatch):
    clock, listed = SimpleNamespace(now=0), []
    monkeypatch.setattr(model_watch, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(model_watch, "file_versions", lambda folder: listed.append(clock.now) or file_versions(folder))
    monkeypatch.setattr(model_watch, "_FILES_A_SECOND", 1)
    for number in range(10):
        (tmp_path / f"{number}.safetensors").touch()
    os.utime(tmp_path, (0, 0))
    watch = model_watch.ModelWatch(tmp_path)

    def changes(now):
        clock.now = now
        return watch.changes()

    assert (len(changes(0)), changes(3)) == (10, [])
    os.utime(tmp_path / "1.safetensors", (1, 1))  # as a write in place does
    assert (changes(4), changes(12), changes(13)) == ([], [], ["1.safetensors"])
    store_model_file(tmp_path / "2.safetensors", b"new")
    assert changes(14) == ["2.safetensors"]
    assert listed == [0, 3, 13, 14]
