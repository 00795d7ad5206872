"""Turns MQTT messages into a batch of readings."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ingest.errors import Unreadable
from ingest.limits import LARGEST_MESSAGE, MOST_FIELDS
from ingest.numbers import MISSING_CODES, are_plain, read_number
from ingest.payloads import campbell, chirpstack, line_protocol, native, nested_json, senml, thingsboard, ttn, value
from ingest.payloads.record import Record
from ingest.quantities import QUANTITIES
from ingest.readings import MINUTE, Batch, Message, Rejection, Series, checked_name
from ingest.sites import UNDECLARED_SITE, Site
from ingest.times import EARLIEST_MESSAGE, check_clock, possible_times
from ingest.topics import Route, route
from ingest.units import agreed_unit

AGE_UNKNOWN = "retained, and it has no time, so its age is unknown"

_DECODERS: dict[str, Callable[[bytes, Route], Iterable[Record | Unreadable]]] = {
    "campbell": campbell.decode,
    "chirpstack": chirpstack.decode,
    "json": nested_json.decode,
    "line-protocol": line_protocol.decode,
    "senml": senml.decode,
    "thingsboard": thingsboard.decode,
    "ttn": ttn.decode,
    "value": value.decode,
}
_MOST_REASONS = 100
"""For one message. One more says that there were others."""
_LONGEST_QUOTE = 16_384


def decode_messages(messages: Iterable[Message], sites: Mapping[str, Site]) -> Batch:
    """
    >>> batch = decode_messages([Message(1714528800, "ruinwatch/ruin/wall", b'{"rain": 0.2, "battery": "low"}')], {})
    >>> batch.readings[Series("ruin", "wall", "rain")].values.tolist(), batch.rejected[0].reason
    ([0.2], 'battery: "low" is not a number')
    """
    decoder = _Decoder(sites)
    for message in messages:
        decoder.add(message)
    return decoder.finish()


class _Found:
    """The readings of one series so far, as they were written."""

    __slots__ = ("at_end", "times", "units", "values")

    def __init__(self, at_end: bool) -> None:
        self.times: list[int] = []
        self.values: list[float] = []
        self.units: dict[str | None, list[int]] = {}
        """The positions of the values that came with a unit of their own."""
        self.at_end = at_end


class _Station:
    """The readings of one station so far.

    Most records repeat the fields of the one before, with plain numbers. Those need no look at each field, so they
    are kept as rows, and sorted into their series all at once.
    """

    def __init__(self) -> None:
        self._sensors: dict[str, _Found] = {}
        self._names: tuple[str, ...] = ()
        self._times: list[int] = []
        self._rows: list[float] = []

    def add_row(self, time: int, fields: dict[str, Any]) -> bool:
        """Says whether the fields are such a row."""
        if tuple(fields) != self._names or not are_plain(fields.values()):
            return False
        self._times.append(time)
        self._rows += fields.values()
        return True

    def expect(self, names: Collection[str]) -> None:
        sensors = self.sensors()
        self._names = tuple(names) if all(name in sensors for name in names) else ()

    def sensors(self) -> dict[str, _Found]:
        if self._times:
            for at, name in enumerate(self._names):
                self._sensors[name].times += self._times
                self._sensors[name].values += self._rows[at :: len(self._names)]
            self._times, self._rows = [], []
        return self._sensors


class _Decoder:
    def __init__(self, sites: Mapping[str, Site]) -> None:
        self._sites = sites
        self._batch = Batch()
        self._routes: dict[str, Route] = {}
        self._stations: dict[tuple[str, str], _Station] = defaultdict(_Station)
        self._reasons: list[str] = []

    def add(self, message: Message) -> None:
        self._batch.rows += 1
        try:
            way = self._routes.get(message.topic) or self._routes.setdefault(
                message.topic, route(message.topic, self._sites)
            )
            self._add_records(message, way, _records(message.payload, way))
        except Unreadable as fault:
            self._reasons.append(str(fault))
        if self._reasons:
            self._reject(message)

    def finish(self) -> Batch:
        for (site, station), gathered in self._stations.items():
            settings = self._sites.get(site, UNDECLARED_SITE)
            for name, found in gathered.sensors().items():
                sensor, given = settings.fields[name], np.array(found.values, float)
                values = QUANTITIES[sensor.quantity].stored(given, sensor.unit).copy()
                for unit, positions in found.units.items():
                    values[positions] = QUANTITIES[sensor.quantity].stored(given[positions], unit)
                readings = settings.readings(station, name, np.array(found.times, np.int64), values, found.at_end)
                self._batch.readings[Series(site, station, name)] = readings
        return self._batch

    def _add_records(self, message: Message, way: Route, records: list[Record | Unreadable]) -> None:
        previous: dict[object, int] = {}
        for number, record in enumerate(records, 1):
            earlier = len(self._reasons)
            try:
                if isinstance(record, Unreadable):
                    raise record
                station = way.station or "main" if record.station is None else checked_name("station", record.station)
                time, gathered = _time(message, record, way, previous), self._stations[way.site, station]
                if record.units or not gathered.add_row(time, record.fields):
                    self._add_fields(record, way, gathered.sensors(), time)
                    gathered.expect(record.fields)
            except Unreadable as fault:
                self._reasons.append(str(fault))
            if len(self._reasons) > earlier and len(records) > 1:
                self._reasons[earlier:] = [f"item {number}: {reason}" for reason in self._reasons[earlier:]]

    def _add_fields(self, record: Record, way: Route, sensors: dict[str, _Found], time: int) -> None:
        known, units = way.settings.fields, record.units
        for name, number in record.fields.items():
            try:
                if name not in known:
                    if (way.site, name) not in self._batch.undeclared:
                        checked_name("field", name)
                    self._batch.undeclared[way.site, name] += 1
                    continue
                if type(number) is not float or number - number != 0 or number in MISSING_CODES:
                    number = read_number(number)
                    if math.isnan(number):
                        continue
                if stated := units and units.get(name):
                    unit, complaint = agreed_unit(known[name].quantity, known[name].unit, stated[:100])
            except Unreadable as fault:
                self._reasons.append(f"{name}: {fault}" if name in known else str(fault))
                continue
            if (found := sensors.get(name)) is None:
                found = sensors[name] = _Found(way.source.stamps == "end" if way.source else record.at_end)
            if stated:
                found.units.setdefault(unit, []).append(len(found.values))
                if complaint:
                    self._reasons.append(f"{name}: {complaint}")
            found.times.append(time)
            found.values.append(number)

    def _reject(self, message: Message) -> None:
        payload = message.payload[: 4 * _LONGEST_QUOTE].decode(errors="backslashreplace")[:_LONGEST_QUOTE]
        if (more := len(self._reasons) - _MOST_REASONS) > 0:
            self._reasons[_MOST_REASONS:] = [f"{more:,} more faults in the same message"]
        self._batch.rejected += [Rejection(message.received, message.topic, why, payload) for why in self._reasons]
        self._reasons = []


def _records(payload: bytes, way: Route) -> list[Record | Unreadable]:
    if len(payload) > LARGEST_MESSAGE:
        raise Unreadable(f"the message has {len(payload):,} bytes, and the limit is {LARGEST_MESSAGE:,}")
    records = list(_DECODERS[way.source.format](payload, way)) if way.source else native.decode(payload, way)
    if len(payload) > MOST_FIELDS:
        names = {name for record in records if isinstance(record, Record) for name in record.fields}
        if len(names) > MOST_FIELDS:
            raise Unreadable(f"the message has more than {MOST_FIELDS:,} fields")
    return records


def _time(message: Message, record: Record, way: Route, previous: dict[object, int]) -> int:
    if record.time is None:
        if message.retained:
            raise Unreadable(AGE_UNKNOWN)
        times = possible_times(message.received + max(record.delay, -message.received), way.settings.zone)
    elif way.source and way.source.timezone:
        times = possible_times(record.time, ZoneInfo(way.source.timezone))
    else:
        times = possible_times(record.time, way.settings.zone)
    time = times[0]
    if len(times) > 1:
        # The clocks went back. The order of a sensor's readings within the message decides, or else the arrival.
        key = (record.station, *record.fields)
        before = previous.get(key, previous.get(None))
        second = time <= before if before is not None else times[1] <= message.received + 10 * MINUTE
        time = previous[key] = times[second]
    else:
        previous[None] = time
    return check_clock(time, message.received, EARLIEST_MESSAGE)
