"""Composes the settings from `ruinwatch.toml` and the environment."""

import tomllib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_core import ErrorDetails
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from alerts.check import Check
from alerts.hazards.settings import Hazards
from alerts.notify.route import Route
from alerts.rules import Rule
from alerts.translations import Language
from alerts.watchlist import Watchlist
from forecasting.settings import ForecastSettings
from ingest.errors import InputError
from ingest.mqtt.settings import MqttSettings
from ingest.setting_types import Address, Listen, Name, Section
from ingest.sites import Site, Station
from ingest.weather.settings import WeatherSettings
from ruinwatch.config.estimates import ForecastSensor
from ruinwatch.config.influx import InfluxSettings
from ruinwatch.config.kafka import KafkaSettings
from ruinwatch.config.retention import Retention
from streaming.settings import CleaningSettings

DEFAULT_FILE = Path("ruinwatch.toml")
FORMAT = 1
"""The version of the settings file's layout that this Ruinwatch reads."""
SIMULATED_SITE = "simulated-desert"
"""The demo's site. Pages and reports of it say that its data is simulated."""


class WebSettings(Section):
    """The web server, which serves the dashboard, the JSON API, `/healthz` and `/metrics`."""

    listen: Listen = Address("127.0.0.1", 8080)
    """The address to listen on, as `host:port`. An address beyond loopback needs a `token`."""
    token: SecretStr | None = Field(None, min_length=12)
    """The secret that programs, and people without an account, must give for everything but `/healthz` and the login
    page. It has at least 12 characters, and gives an administrator's rights. It can also be set in the environment
    variable `RUINWATCH_WEB__TOKEN`."""

    @model_validator(mode="after")
    def _has_token_beyond_loopback(self) -> Self:
        if not self.listen.is_loopback and not self.token:
            raise ValueError(f"listening on {self.listen} reaches beyond this machine, so set a token")
        return self


class StationSettings(Station):
    """One station of a site: a logger or gateway, with its sensors. It needs an entry only for these settings."""

    hazards: Hazards = Hazards()
    """Hazard settings for this station alone. They override those of its site, and the top-level `[hazards]`."""


class SiteSettings(Site):
    """One site: a ruin, with its stations and sensors."""

    hazards: Hazards = Hazards()
    """Hazard settings for this site alone. They override the top-level `[hazards]`."""
    stations: dict[Name, StationSettings] = {}  # type: ignore[assignment]
    """The site's stations, by name. One that is listed here can be reported as silent even if it has never sent a
    reading."""
    sensors: dict[Name, ForecastSensor] = {}  # type: ignore[assignment]
    """The site's sensors, keyed by the name of their column or field. One that is named like a quantity, such as
    `air_temperature`, is read without an entry."""


_UNDECLARED_SITE = SiteSettings()


class Settings(Section):
    """The top level of `ruinwatch.toml`. Every section is optional, and an unknown key is an error."""

    format: int = FORMAT
    """The version of this file's layout. A file of another version is refused."""
    data_dir: Path = Path("ruinwatch-data")
    """The folder that holds the journal, the results and the models. A relative path starts at the working directory,
    and `--data-dir` overrides it."""
    sites: dict[Name, SiteSettings] = {}
    """The sites, by name. Data from a site that is not listed is read with the default site settings."""
    language: Language = "en"
    """The language of alerts, notifications, the dashboard and the report: `en` for English, or `zh` for Simplified
    Chinese. A notification route or a reader may choose the other."""
    rules: list[Rule] = []
    """Your own alert rules, each with a name of its own. A rule takes the place of a built-in hazard of the same
    name."""
    hazards: Hazards = Hazards()
    """The built-in hazards' settings, for all sites. A site or a station can override them."""
    notify: list[Route] = []
    """The notification routes: where messages are sent, and for which alerts. With none, no message is sent."""
    cleaning: CleaningSettings = CleaningSettings()
    """How readings are checked and flagged."""
    forecast: ForecastSettings = ForecastSettings()
    """Which models forecast, and how they are trained."""
    weather: WeatherSettings | None = None
    """The weather service to fetch forecasts from. Without this section, nothing is fetched."""
    mqtt: MqttSettings = MqttSettings()
    """The MQTT broker that gateways publish to: an external one, or the built-in one."""
    influx: InfluxSettings | None = None
    """The InfluxDB server that results are also written to. Without this section, none is used."""
    kafka: KafkaSettings = KafkaSettings()
    """The Kafka cluster, for running on several machines."""
    retention: Retention = Retention()
    """How long readings, hours and forecasts are kept."""
    web: WebSettings = WebSettings()
    """Where the dashboard and the API listen, and the token that guards them."""

    @field_validator("format")
    @classmethod
    def _not_newer(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this Ruinwatch reads settings of format {FORMAT}, not {version}")
        return version

    @field_validator("rules")
    @classmethod
    def _names_are_unique(cls, rules: list[Rule]) -> list[Rule]:
        names = [rule.name for rule in rules]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'two rules are named "{repeated[0]}"')
        return rules

    @field_validator("weather")
    @classmethod
    def _has_a_position(cls, weather: WeatherSettings | None, info: ValidationInfo) -> WeatherSettings | None:
        sites = info.data.get("sites")  # absent if they are wrong themselves
        if weather and sites is not None and not any(site.position for site in sites.values()):
            table = f"[sites.{next(iter(sites), '<site>')}]"
            raise ValueError(f"no site has a position to fetch forecasts for. Set latitude and longitude under {table}")
        return weather

    def replacing(self, **sections: Any) -> "Settings":
        """Returns a copy with other values for these sections. Unlike `model_copy`, it copies nothing cached."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return Settings.model_construct(**kept | sections)

    def site(self, name: str) -> SiteSettings:
        """Returns a site's settings, or the defaults if the site is not declared."""
        return self.sites.get(name, _UNDECLARED_SITE)

    @property
    def served_sites(self) -> dict[str, SiteSettings]:
        """The declared sites that belong in this data folder. That is all of them, unless `serve` is split."""
        return {name: site for name, site in self.sites.items() if self.kafka.serves(name)}

    def hazards_at(self, site: str, station: str) -> Hazards:
        """Returns the hazard settings in force at a station: the top-level ones, then its site's, then its own."""
        if (key := self._declared(site, station)) not in self._hazards_cache:
            site_settings = self.site(site)
            station_settings = site_settings.stations.get(station)
            at_site = self.hazards.overridden(site_settings.hazards)
            self._hazards_cache[key] = at_site.overridden(station_settings.hazards if station_settings else Hazards())
        return self._hazards_cache[key]

    def checks(self, site: str, station: str) -> list[Check]:
        """Returns the rules, and the hazards that are on at this station.

        A rule takes the place of a hazard with its name.
        """
        hazards = self.hazards_at(site, station).enabled()
        if not self.rules:
            return [*hazards]
        rule_names = {rule.name for rule in self.rules}
        return [*self.rules, *[hazard for hazard in hazards if hazard.name not in rule_names]]

    def watchlist(self, site: str, station: str) -> Watchlist:
        """Returns a station's `checks`, in the form that is quick to ask about each message."""
        if (key := self._declared(site, station)) not in self._watchlists:
            self._watchlists[key] = Watchlist(self.checks(site, station))
        return self._watchlists[key]

    def _declared(self, site: str, station: str) -> tuple[str | None, str | None]:
        """Returns the key of a cache. Undeclared names share one, so a gateway that invents names cannot grow it."""
        return site if site in self.sites else None, station if station in self.site(site).stations else None

    @cached_property
    def _watchlists(self) -> dict[tuple[str | None, str | None], Watchlist]:
        return {}

    @cached_property
    def _hazards_cache(self) -> dict[tuple[str | None, str | None], Hazards]:
        return {}

    @cached_property
    def routes(self) -> dict[str, Route]:
        """The notification routes, by name.

        A route without a name is known by its URL's scheme, as in `mailto` and `mailto-2`.
        """
        routes: dict[str, Route] = {}
        for route in self.notify:
            scheme, is_url, _ = route.url.get_secret_value().partition("://")
            name = route.name or (scheme if is_url else "notify")
            if name in routes:
                namesakes = [key for key in routes if key.startswith(name)]
                name = f"{name}-{len(namesakes) + 1}"
            routes[name] = route
        return routes


class _WithEnvironment(BaseSettings, Settings):
    """Settings in which `RUINWATCH_` environment variables override the values that are passed in."""

    model_config = SettingsConfigDict(env_prefix="RUINWATCH_", env_nested_delimiter="__", env_ignore_empty=True)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings


def load_settings(config: Path | None, data_dir: Path | None) -> Settings:
    """Returns a command's settings: those of `config`, or else of `ruinwatch.toml` if there is one.

    The environment overrides the file, and `data_dir` overrides both.
    """
    path = config or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)
    return with_environment(read_toml(path) if path else {}, f"{path}: " if path else "Settings: ", data_dir)


def with_environment(values: Mapping[str, Any], error_prefix: str, data_dir: Path | None) -> Settings:
    """Returns the settings of a file's values, overridden by the environment and then by `data_dir`."""
    settings = _validated(_WithEnvironment, values, error_prefix)
    return settings.model_copy(update={"data_dir": data_dir}) if data_dir else settings


def environment_values() -> dict[str, Any]:
    """Returns what the `RUINWATCH_` variables set, unchecked and in the shape of the settings file."""
    return EnvSettingsSource(_WithEnvironment)()


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Returns settings with exactly these values. The environment is not read."""
    return _validated(Settings, values, "Settings: ")


class CannotOpen(InputError):
    """The settings file is missing, forbidden, or locked by another program."""


def read_toml(path: Path) -> dict[str, Any]:
    """Returns a settings file's values, unchecked. Raises InputError if it cannot be read as TOML."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise CannotOpen(f"The settings file {path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _validated(model: type[Settings], values: Mapping[str, Any], error_prefix: str) -> Settings:
    if hidden := [key for key in values if key.startswith("_")]:  # pydantic-settings would take these as its options
        raise InputError(f"{error_prefix}{hidden[0]} is not a setting.")
    try:
        return model(**values)
    except ValidationError as error:
        raise InputError(error_prefix + "; ".join(map(_error_text, error.errors())) + ".") from None
    except SettingsError as error:
        raise InputError(f"A RUINWATCH_ environment variable is wrong: {error}.") from None


def _error_text(error: ErrorDetails) -> str:
    """Returns one validation error in plain words. It never repeats the value, which may be a secret."""
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"{key} is not a setting"
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table"
    return f"{key}: {error['msg'].removeprefix('Value error, ').replace('Input should', 'must')}"
