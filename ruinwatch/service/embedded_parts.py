"""The parts of the embedded runtime, which takes messages from MQTT to forecasts within one process."""

from contextlib import ExitStack
from functools import partial

from ingest.readings import Message
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.forecaster import Forecaster, forecaster_settings
from ruinwatch.service.assembly import Service
from ruinwatch.service.intake_parts import add_mqtt, add_weather
from ruinwatch.service.loop import Loop
from ruinwatch.service.parts import Part, model_problems, open_journal, open_runtime, open_store
from ruinwatch.service.steps import CleaningStep, ForecastingStep
from ruinwatch.service.store_parts import add_store_parts
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.journal import Journal

_NO_BEARING_ON_FORECASTS = ("notify", "mqtt", "influx", "retention", "web")


def add_embedded(service: Service) -> None:
    add_store_parts(service)
    cleaning = _Cleaning()
    service.add_group(_Forecasting())
    service.add_group(cleaning)

    def append_to_journal(journal: Journal, messages: list[Message]) -> None:
        journal.append(messages)
        cleaning.loop.wake()

    for_weather, for_mqtt = (open_journal(service.live.current, service.stack) for _ in range(2))
    add_weather(service, partial(append_to_journal, for_weather))
    facts = open_store(service.live.current, service.stack)
    add_mqtt(service, for_mqtt.client_id, facts, "journal", partial(append_to_journal, for_mqtt))


class _Cleaning:
    """Makes the cleaning part, and keeps the newest one at hand to be woken."""

    def __call__(self, settings: Settings, stack: ExitStack) -> dict[str, Part]:
        step = CleaningStep(open_runtime(settings, stack), open_journal(settings, stack), settings)
        self.loop = Loop("Cleaning", step, idle=1, pace=1)
        return {"cleaning": self.loop}


class _Forecasting:
    """Makes the forecasting part. Its models stay loaded through changes of the settings that do not concern them."""

    def __init__(self) -> None:
        self._loaded: tuple[object, Forecaster] | None = None
        self._settings: Settings | None = None

    def __call__(self, settings: Settings, stack: ExitStack) -> dict[str, Part]:
        runtime = open_runtime(settings, stack)
        if self._settings:  # so that chances and warnings follow the new thresholds before the next hour
            with runtime.store.transaction():
                for site in _sites_affected(self._settings, settings):
                    runtime.store.make_all_forecasts_due(site)
        self._settings = settings
        if self._loaded is None or self._loaded[0] != forecaster_settings(settings):
            self._loaded = forecaster_settings(settings), Forecaster(DataFolder(settings.data_dir).models, settings)
        _, forecaster = self._loaded
        loop = Loop("Forecasting", ForecastingStep(runtime, forecaster), idle=1)
        return {"forecast": loop, **model_problems(forecaster, settings)}


def _sites_affected(old: Settings, new: Settings) -> list[str | None]:
    """Returns the sites whose forecasts and warnings may differ under the new settings. None stands for all."""
    for_all_sites = Settings.model_fields.keys() - {"sites", *_NO_BEARING_ON_FORECASTS}
    if any(getattr(old, section) != getattr(new, section) for section in for_all_sites):
        return [None]
    return [site for site in old.sites | new.sites if old.site(site) != new.site(site)]
