"""In a region, one site's model file or setting causes no work at the others."""

from types import SimpleNamespace

import numpy as np
import pytest

from forecasting import model_watch, worker
from forecasting.description import read_description
from ingest.readings import HOUR, Batch, Readings, Series
from ruinwatch.config.settings import settings_from
from ruinwatch.kafka import models
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.service.embedded_parts import _Forecasting
from ruinwatch.service.steps import ForecastingStep
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store
from ruinwatch.training.retraining import TrainingRequest, retrain
from ruinwatch.training.schedule import RetrainingSchedule
from tests.support.model_files import save_model
from tests.support.station import START

SITES, HOURS = ("east", "north", "west"), 22 * 24
END = START + HOURS * HOUR


@pytest.fixture
def region(tmp_path, stack, monkeypatch):
    """Three sites with enough history and a fresh model each. `read` has the site of each model file that is read."""
    settings, folder = settings_from({"data_dir": tmp_path}), DataFolder(tmp_path).created()
    runtime, hours = EmbeddedRuntime(stack.enter_context(Store(folder)), settings), np.arange(HOURS)
    readings = Readings("air_temperature", START + hours * HOUR, 15 + 5 * np.sin(hours * np.pi / 12))
    runtime.clean(Batch({Series(site, "wall", "air_temperature"): readings for site in SITES}), END)
    paths, read = {site: save_model(folder.models, site, END) for site in SITES}, []
    site_of = {path: site for site, path in paths.items()}
    for module in (model_watch, worker):
        monkeypatch.setattr(
            module, "read_description", lambda path: read.append(site_of[path]) or read_description(path)
        )
    return SimpleNamespace(settings=settings, runtime=runtime, models=folder.models, paths=paths, read=read)


def test_the_schedule_reads_each_file_once_and_trains_only_the_site_whose_file_is_damaged(region, monkeypatch):
    schedule, trained, looked_at, series = RetrainingSchedule(region.settings), [], [], Store.series
    monkeypatch.setattr(schedule, "_train", lambda request: trained.append(request.site) or True)
    monkeypatch.setattr(Store, "series", lambda store, site: looked_at.append(site) or series(store, site))
    for _ in range(4):
        schedule.train_due_sites()
    assert (sorted(region.read), looked_at, trained) == ([*SITES], [*SITES], [])
    region.paths["north"].write_bytes(b"damaged")
    for _ in range(2):
        schedule.train_due_sites()
    assert trained == ["north"]


def test_a_training_loads_only_its_own_sites_models(region):
    request = TrainingRequest(data_dir=region.settings.data_dir, site="north", settings=region.settings.forecast)
    assert list(retrain(request)) == ["air_temperature: kept, as it is too recent to be put on trial"]
    assert region.read == ["north"]


def test_a_changed_model_has_only_its_own_site_forecast_again(region, monkeypatch):
    step, sites = ForecastingStep(region.runtime, Forecaster(region.models, region.settings)), []
    monkeypatch.setattr(region.runtime, "forecast", lambda _, windows: sites.append([each.site for each in windows]))
    step()
    save_model(region.models, "north", END + HOUR)
    step()
    region.paths["west"].unlink()
    step()
    assert sites == [[*SITES], ["north"], ["west"]]


def test_a_changed_model_has_only_its_own_sites_windows_sent_to_the_workers(region, monkeypatch):
    sent = []
    monkeypatch.setattr(models, "Sender", lambda cluster: SimpleNamespace(send=sent.extend))
    cluster = SimpleNamespace(topics=SimpleNamespace(models="models", windows="windows"))
    publisher = models.ModelPublisher(cluster, region.runtime, region.models, region.settings.forecast)

    def published():
        sent.clear()
        publisher()
        return [site for record in sent if record.topic == "windows" for site in SITES if site.encode() in record.key]

    assert (published(), published()) == ([*SITES], [])
    save_model(region.models, "north", END + HOUR)
    assert published() == ["north"]
    region.paths["west"].unlink()
    assert published() == ["west"]
    assert sorted(region.read) == ["east", "north", "north", "west"]


@pytest.mark.parametrize(
    ("changed", "sites"),
    [
        ({"notify": [{"url": "json://127.0.0.1"}]}, []),
        ({"sites": {"north": {"hazards": {"frost": {"below": 2}}}}}, ["north"]),
        ({"hazards": {"frost": {"below": 2}}}, [*SITES]),
    ],
)
def test_a_changed_setting_has_only_the_sites_that_it_concerns_forecast_again(region, stack, changed, sites):
    make_part, store = _Forecasting(), region.runtime.store
    make_part(region.settings, stack)
    store.mark_forecast(store.series())
    make_part(settings_from({"data_dir": region.settings.data_dir} | changed), stack)
    assert [known.series.site for known in store.due_forecasts()] == sites
