"""Settings of a site: its timezone, sensors, stations, sources, logger files and corrections."""

import io
from datetime import date, datetime
from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from ingest.errors import Unreadable, quoted
from ingest.quantities import QUANTITIES
from ingest.readings import Floats, Mask, Readings, Times
from ingest.setting_types import Name, Section
from ingest.sources import Source, Stamps
from ingest.times import Timezone, possible_times
from ingest.units import unit_for

_ALWAYS = -(2**62)


def _known_quantity(name: str) -> str:
    if name not in QUANTITIES:
        close = get_close_matches(name, QUANTITIES) or QUANTITIES
        raise ValueError(f"{quoted(name)} is not a quantity. Use one of: {', '.join(close)}")
    return name


def _moment(given: object) -> str:
    text = given.isoformat() if isinstance(given, date | datetime) else str(given)
    try:
        if "-" not in text:
            raise Unreadable
        possible_times(text, ZoneInfo("UTC"))
    except Unreadable:
        raise ValueError(f"{quoted(text)} is not a time such as 2024-05-01 or 2024-05-01T10:00:00") from None
    return text


QuantityName = Annotated[str, AfterValidator(_known_quantity)]
Moment = Annotated[str, BeforeValidator(_moment)]


class Sensor(Section):
    quantity: QuantityName
    unit: str | None = None

    @field_validator("unit")
    @classmethod
    def _unit_fits(cls, unit: str | None, info: ValidationInfo) -> str | None:
        quantity = QUANTITIES[info.data.get("quantity", "other")]
        if unit is None or quantity.name == "other":
            return unit
        if known := unit_for(quantity, unit):
            return known
        raise ValueError(f"{quoted(unit)} is not a unit of {quantity.name}. Use one of: {', '.join(quantity.units)}")


class Station(Section):
    facts: dict[str, str | float | bool] = {}


class Files(Section):
    """Only for what a logger file leaves open."""

    time_columns: list[str] = []
    station_column: str | None = None
    sensor_column: str | None = None
    value_column: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: Timezone | None = None
    stamps: Stamps = "instant"

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(b"time"), name or "utf-8", errors="replace").read()
        except (LookupError, ValueError):
            raise ValueError(f'{quoted(name)} is not an encoding such as "gbk" or "windows-1252"') from None
        return name


class Correction(Section):
    """From `start` on, a value becomes value × gain + offset, in the stored unit."""

    sensor: str
    station: str | None = None
    start: Moment | None = Field(None, alias="from")
    gain: float = Field(1, ge=-1e9, le=1e9)
    offset: float = Field(0, ge=-1e9, le=1e9)


class Maintenance(Section):
    start: Moment = Field(alias="from")
    end: Moment = Field(alias="to")
    station: str | None = None
    sensor: str | None = None


_NAMED_LIKE_A_QUANTITY = {name: Sensor(quantity=name) for name in QUANTITIES}


class Site(Section):
    timezone: Timezone = "UTC"
    sensors: dict[Name, Sensor] = {}
    stations: dict[Name, Station] = {}
    sources: list[Source] = []
    files: Files = Files()
    corrections: list[Correction] = []
    maintenance: list[Maintenance] = []

    @model_validator(mode="after")
    def _corrections_fit(self) -> Self:
        named = [fix.sensor for fix in self.corrections] + [work.sensor for work in self.maintenance if work.sensor]
        if unknown := [name for name in named if name not in self.fields]:
            raise ValueError(f"corrections or maintenance name {quoted(unknown[0])}, which is not under sensors")
        for _, fix in self._corrections:
            if not fix.gain:
                raise ValueError(f"the gain of {quoted(fix.sensor)} is 0. To set readings aside, use maintenance")
            if self.fields[fix.sensor].quantity == "rain_total" and (fix.offset or fix.gain < 0):
                raise ValueError(f"the rain counter {quoted(fix.sensor)} takes only a positive gain, and no offset")
        if any(end <= start for start, end, _ in self._maintenance):
            raise ValueError("maintenance must end after it starts: it runs up to, but not including, `to`")
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def fields(self) -> dict[str, Sensor]:
        """Every field name that is a sensor here: those declared, and those named like a quantity."""
        return _NAMED_LIKE_A_QUANTITY | self.sensors

    def uncorrected(self) -> "Site":
        return self.model_construct(**{name: getattr(self, name) for name in self.model_fields_set - {"corrections"}})

    def corrections_of(self, station: str, sensor: str) -> list[tuple[int, Correction]]:
        """In the order in which they start. Each takes the place of the one before."""
        return [(at, fix) for at, fix in self._corrections if fix.sensor == sensor and fix.station in (None, station)]

    def maintenance_of(self, station: str, sensor: str) -> list[tuple[int, int]]:
        return [
            (start, end)
            for start, end, work in self._maintenance
            if work.station in (None, station) and work.sensor in (None, sensor)
        ]

    def readings(self, station: str, sensor: str, times: Times, values: Floats, at_end: bool | Mask) -> Readings:
        """Corrects values that are in the stored unit.

        A fault code stays as it is, so that no offset can make it look real. So does a rain counter, which would
        jump where its gain changes: cleaning scales the rain that fell.
        """
        quantity = QUANTITIES[self.fields[sensor].quantity]
        corrected = values
        for start, fix in self.corrections_of(station, sensor) if quantity.hourly != "counter" else ():
            fixed = np.round(np.clip(values, -1e250, 1e250) * fix.gain + fix.offset, 9)
            if quantity.hourly == "circle":
                fixed = np.where((values >= 0) & (values <= 360), fixed % 360, fixed)
            elif quantity.unit == "degC":
                fixed = np.where((values == 85) | (values == -127), values, fixed)
            corrected = np.where(times >= start, fixed, corrected)
        return Readings(quantity.name, times, corrected, at_end)

    @cached_property
    def _corrections(self) -> list[tuple[int, Correction]]:
        starts = [(self._instant(fix.start) if fix.start else _ALWAYS, fix) for fix in self.corrections]
        return sorted(starts, key=lambda entry: (entry[0], entry[1].station is not None))

    @cached_property
    def _maintenance(self) -> list[tuple[int, int, Maintenance]]:
        return [(self._instant(work.start), self._instant(work.end), work) for work in self.maintenance]

    def _instant(self, moment: str) -> int:
        return possible_times(moment, self.zone)[0]


UNDECLARED_SITE = Site()
