"""Carries model files to workers on other machines, through a compacted topic that is keyed by file name.

The same topic carries the recent weather forecasts of each site whose models may see them, keyed `weather/SITE`,
and the settings, for which see `shared_settings`.
"""

import logging
import re
from collections.abc import Collection
from pathlib import Path

from forecasting.model_watch import ModelIndex
from forecasting.settings import ForecastSettings
from forecasting.weather.archive import NO_WEATHER, WeatherArchive
from forecasting.weather_inputs import WEATHER_PAST
from ingest.errors import Unreadable
from ingest.readings import DAY, HOUR
from ruinwatch.kafka import wire
from ruinwatch.kafka.archive_bytes import archive_from_bytes, archive_to_bytes
from ruinwatch.kafka.cluster import Cluster
from ruinwatch.kafka.keyed_records import FACT_PREFIX
from ruinwatch.kafka.reader import Reader
from ruinwatch.kafka.sender import KafkaRecord, Sender
from ruinwatch.kafka.shared_settings import SETTINGS_KEY
from ruinwatch.kafka.topic_settings import LARGEST_RECORD
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.storage.scan_pace import ScanPace
from ruinwatch.storage.store import Store

log = logging.getLogger(__name__)

_WEATHER_KEY = "weather/"
_PUBLISHED = "models_published"
_LONGEST_LAG = 2 * DAY
"""How far a station may be behind its site's newest hour, and still find all the weather that its networks read."""
_LONGEST_LEAD = 14 * DAY
"""How far the stream may be ahead of the store, when both take in a backlog."""


def forget_published(store: Store, names: Collection[str]) -> None:
    """Keeps the publisher from withdrawing these model files once they are gone. Another `serve` publishes them."""
    store.set_fact(_PUBLISHED, " ".join(name for name in (store.fact(_PUBLISHED) or "").split() if name not in names))


class ModelPublisher:
    """Sends each changed model file, and then its site's newest windows, to be forecast again. It runs in `serve`."""

    def __init__(self, cluster: Cluster, runtime: EmbeddedRuntime, folder: Path, settings: ForecastSettings) -> None:
        self._has_pretrained = settings.pretrained is not None
        self._topics, self._sender, self._runtime, self._folder = cluster.topics, Sender(cluster), runtime, folder
        names = runtime.store.fact(_PUBLISHED) or ""
        self._sent: dict[str, tuple[int, int] | None] = dict.fromkeys(names.split())
        """Each published file's modification time and inode, or None if an earlier run published it."""
        self._models, self._pace = ModelIndex(folder), ScanPace(runtime.store)
        self._is_first_call = True
        self._weather_sent: dict[str, object] = {}
        """The version of what was last published, for each site whose models may see the weather."""
        self._latest_run: int | None = None

    def __call__(self) -> bool:
        store = self._runtime.store
        self._models.refresh()
        versions, latest_run = self._models.watch.versions, store.weather.latest_addition()
        has_changes = versions != self._sent
        if has_changes or latest_run != self._latest_run or self._pace.take_turn():
            self._send_weather()  # first, so that a new model finds it
            self._latest_run = latest_run
        if has_changes:
            changed = [name for name in versions if versions[name] != self._sent.get(name)]
            gone = self._sent.keys() - versions.keys()
            self._sender.send(KafkaRecord(self._topics.models, name.encode(), None) for name in gone)
            self._sender.send(map(self._record, changed))
            store.set_fact(_PUBLISHED, " ".join(versions))
            self._send_windows({self._models.site_by_name.get(name) for name in (*changed, *gone)})
            self._sent = dict(versions)
        self._is_first_call = False
        return False

    def _send_windows(self, sites: set[str | None]) -> None:
        """Sends the newest windows of these sites.

        It sends every site's if a file's site is unknown, and at the start, when the settings may be new too.
        """
        runtime, to_all = self._runtime, None in sites or self._is_first_call
        chosen = [site for site in runtime.store.stations.sites() if to_all or site in sites]
        self._sender.send(
            KafkaRecord(self._topics.windows, wire.station_key(site, window.station), wire.encode_window(window))
            for site in chosen
            for window in runtime.newest_windows(runtime.store.series(site))
        )

    def _sites_that_see_weather(self) -> set[str]:
        store = self._runtime.store
        if self._has_pretrained:
            return {site for site in store.stations.sites() if store.weather.newest(site)}
        sites = set(self._models.site_by_name.values())
        return {site for site in sites if any(model.weather_parts for model in self._models.forecasters(site))}

    def _send_weather(self) -> None:
        """Sends each site's runs around its newest hour, if they have changed. The data's clock decides, as ever."""
        store = self._runtime.store
        self._weather_sent = {site: self._weather_sent.get(site) for site in self._sites_that_see_weather()}
        reach = store.stations.site_reach() if self._weather_sent else {}
        for site, sent in self._weather_sent.items():
            today = reach[site].closed // DAY * DAY if site in reach else 0
            start, end = today - _LONGEST_LAG - WEATHER_PAST * HOUR, today + _LONGEST_LEAD
            version = today, store.weather.version(site, start - 4 * DAY, end)
            if version != sent:
                name, content = _WEATHER_KEY + site, archive_to_bytes(store.weather.archive(site, start, end))
                value = wire.encode_model(wire.ModelFile(name, content))
                self._sender.send([KafkaRecord(self._topics.models, name.encode(), value)])
                self._weather_sent[site] = version

    def _record(self, name: str) -> KafkaRecord:
        value = wire.encode_model(wire.ModelFile(name, (self._folder / name).read_bytes()))
        if len(value) > LARGEST_RECORD:
            raise OSError(f"{name} is too large to send through Kafka")
        return KafkaRecord(self._topics.models, name.encode(), value)


class ModelMirror:
    """Keeps a folder of model files, and the sites' weather, equal to the topic. It runs in each forecast worker."""

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self._reader, self._folder = Reader(cluster, "models", [cluster.topics.models], {}), folder
        self.weather: dict[str, WeatherArchive] = {}
        """By site."""

    def catch_up(self) -> None:
        """Reads the topic to its end, and writes or deletes files to match."""
        while self._reader.is_behind():
            for record in self._reader.read(10):
                try:
                    self._apply(record.key.decode(errors="replace"), record.value)
                except Unreadable as fault:
                    log.warning("Passing over offset %d of %s: %s", record.offset, record.topic, fault)

    def _apply(self, name: str, value: bytes) -> None:
        if name.partition("/")[0] == SETTINGS_KEY or name.startswith(FACT_PREFIX):
            return
        is_weather = name.startswith(_WEATHER_KEY)
        if not is_weather and not re.fullmatch(r"[\w.+-]{1,200}\.safetensors", name):
            raise Unreadable("its key is not the name of a model file")
        content = wire.decode(value, wire.ModelFile).content if value else None
        if is_weather:
            self.weather[name.removeprefix(_WEATHER_KEY)] = archive_from_bytes(content) if content else NO_WEATHER
            return
        (self._folder / name).unlink(missing_ok=True)
        if content is not None:
            (self._folder / name).write_bytes(content)

    def close(self) -> None:
        self._reader.close()
