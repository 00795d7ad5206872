"""How a site's weather forecasts reach the networks in a forecast worker."""

from contextlib import closing

import numpy as np
import pytest

from forecasting.weather.archive import WeatherArchive
from ingest.errors import Unreadable
from ruinwatch.config.settings import load_settings
from ruinwatch.kafka import wire
from ruinwatch.kafka.archive_bytes import archive_from_bytes, archive_to_bytes
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.forecast import ForecastRole
from ruinwatch.kafka.models import ModelPublisher
from ruinwatch.kafka.reader import Reader
from ruinwatch.kafka.sender import KafkaRecord, Sender
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.pipeline.progress_reports import no_progress
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.store import Store
from ruinwatch.training.jobs import train_models
from tests.forecasting.foretold import foretold, store_air, store_runs, train_briefly
from tests.support.pretrained import tiny_chronos_2
from tests.support.waiting import eventually


def test_a_worker_gives_the_forecast_with_weather_of_the_embedded_runtime(product, kafka, stack, monkeypatch):
    train_briefly(monkeypatch)
    product.configure(f"[forecast]\nbudget_minutes = 0.01\n{kafka.settings}")
    settings, folder = load_settings(product.folder / "ruinwatch.toml", product.data), DataFolder(product.data)
    product.data.mkdir()
    runtime, history = EmbeddedRuntime(stack.enter_context(Store(folder)), settings), foretold(30)
    store_air(runtime, history)
    store_runs(runtime.store, history.weather, slice(60))  # the run of the newest hour has yet to come
    train_models(runtime.store, settings, None, None, no_progress)
    (window,) = runtime.newest_windows(runtime.store.series())

    cluster = Cluster(settings.kafka)
    publisher, worker = (
        ModelPublisher(cluster, runtime, folder.models, settings.forecast),
        ForecastRole(cluster, settings, stack),
    )
    results = stack.enter_context(closing(Reader(cluster, "serve", [cluster.topics.results], {})))

    def in_both_runtimes():
        (record,) = eventually(lambda: not worker() and results.read(1))
        (remote,) = wire.decode(record.value, wire.WindowOutputs).outputs
        (local,) = Forecaster(folder.models, settings).predict([window], runtime.weather_guide.archives([window]))
        assert remote.forecast.weather_model == "mpformer"
        np.testing.assert_array_equal(remote.forecast.with_weather, local.forecast.with_weather)
        return remote.forecast.with_weather

    publisher()
    first = in_both_runtimes()
    store_runs(runtime.store, history.weather, slice(60, None))
    publisher()
    damaged = wire.encode_model(wire.ModelFile("weather/ruin", b"\x01junk"))
    Sender(cluster).send(
        [
            KafkaRecord(cluster.topics.models, b"weather/ruin", damaged),
            KafkaRecord(cluster.topics.windows, wire.station_key("ruin", "wall"), wire.encode_window(window)),
        ]
    )
    assert not np.allclose(first, in_both_runtimes())


def test_a_worker_gives_the_pretrained_forecasts_of_the_embedded_runtime(product, kafka, stack):
    product.configure(f'[forecast]\npretrained = "{tiny_chronos_2(product.folder / "tiny")}"\n{kafka.settings}')
    settings, folder = load_settings(product.folder / "ruinwatch.toml", product.data), DataFolder(product.data)
    product.data.mkdir()
    runtime, history = EmbeddedRuntime(stack.enter_context(Store(folder)), settings), foretold(16)
    store_air(runtime, history)
    store_runs(runtime.store, history.weather)
    (window,) = runtime.newest_windows(runtime.store.series())
    cluster, embedded = Cluster(settings.kafka), Forecaster(folder.models, settings)
    ModelPublisher(cluster, runtime, folder.models, settings.forecast)()
    worker = ForecastRole(cluster, settings, stack)
    worker.forecaster.wait_for_pretrained()
    embedded.wait_for_pretrained()

    results = stack.enter_context(closing(Reader(cluster, "serve", [cluster.topics.results], {})))
    record = KafkaRecord(cluster.topics.windows, wire.station_key("ruin", "wall"), wire.encode_window(window))
    Sender(cluster).send([record])
    (result,) = eventually(lambda: not worker() and results.read(1))
    (remote,) = wire.decode(result.value, wire.WindowOutputs).outputs
    (local,) = embedded.predict([window], runtime.weather_guide.archives([window]))
    assert (remote.forecast.model, remote.forecast.pretrained_model) == ("damped-baseline", "tiny")
    assert remote.forecast.pretrained_with_weather.tolist() == local.forecast.pretrained_with_weather.tolist()


def test_runs_of_one_hour_travel_as_one_that_says_the_same():
    archive = WeatherArchive.of([(7, {"rain": np.float32([1, 1, 1])}), (7, {"rain": np.float32([np.nan, 2])})])
    received = archive_from_bytes(archive_to_bytes(archive))
    assert len(received.issued) == 1
    assert received.known_at(np.array([7]), np.arange(7, 10), ["rain"]).ravel().tolist() == [1, 2, 1]


def test_weather_of_a_newer_format_is_refused():
    with pytest.raises(Unreadable, match="newer Ruinwatch"):
        archive_from_bytes(b"\x02" + archive_to_bytes(WeatherArchive.of([]))[1:])
