"""Encodes and decodes the Kafka records.

A record is `RW` and a format byte, then compressed: the length of a JSON list, that list, and the arrays' bytes one
after another. The list starts with the record's kind, and ends with the arrays' lengths in bytes. Format 2 is
compressed with Zstandard, and format 1 with zlib. Format 3 is
only for an outcome, and differs from 2 in that it may have suspect readings. A dead letter is plain JSON instead, so
that any tool can read it.
"""

import json
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from ingest.errors import InputError, Unreadable
from ingest.readings import Message, Readings, Rejection, Series
from ruinwatch.pipeline.model_output import ModelOutput
from ruinwatch.pipeline.results import AlertRow, Outcome, SeriesChange
from streaming import compression
from streaming.pages import Change
from streaming.progress import Progress
from streaming.records import HOURLY, READING
from streaming.windows import Window

_MAGIC = b"RW"
_FORMAT, _OUTCOME_FORMAT = 2, 3
_DEAD_LETTER_FORMAT = 1

_Take = Callable[[Any], Any]
"""Returns a record's next array with the given dtype, or its next bytes if given `bytes`."""


class StationReadings(NamedTuple):
    """Decoded readings of one station, by sensor, on their way from the bridge to the stream."""

    site: str
    station: str
    sensors: dict[str, Readings]


class Settle(NamedTuple):
    """Tells the stream that a station has gone quiet. It goes through the topic, so that a rerun meets it in order."""

    site: str
    station: str
    now: float


class Received(NamedTuple):
    """Messages as they came, on their way to the journal, with a count of each undeclared (site, field)."""

    messages: list[Message]
    undeclared: dict[tuple[str, str], int]


class WindowOutputs(NamedTuple):
    """A window with the models' outputs for it, on their way from a forecast worker to `serve`."""

    window: Window
    outputs: list[ModelOutput]


class Health(NamedTuple):
    """The problem of each part of a process that has no store. None means that the part works."""

    problems: dict[str, str | None]


class ModelFile(NamedTuple):
    """A model file, on its way from `serve` to the forecast workers."""

    name: str
    content: bytes


def station_key(site: str, station: str) -> bytes:
    """Returns the record key that keeps all of a station's records in one partition."""
    return f"{site}/{station}".encode()


def encode_readings(site: str, station: str, sensors: Mapping[str, Readings]) -> bytes:
    headers = [(sensor, r.quantity, np.asarray(r.stamped_at_end).tolist()) for sensor, r in sensors.items()]
    arrays = (a for r in sensors.values() for a in (r.times.astype("<i8"), r.values.astype("<f8")))
    return _pack(["readings", site, station, headers], (array.tobytes() for array in arrays))


def _decode_readings(take: _Take, site: str, station: str, headers: list[Any]) -> StationReadings:
    sensors = {
        sensor: Readings(
            quantity, take("<i8"), take("<f8"), at_end if isinstance(at_end, bool) else np.array(at_end, bool)
        )
        for sensor, quantity, at_end in headers
    }
    return StationReadings(site, station, sensors)


def encode_settle(settle: Settle) -> bytes:
    return _pack(["settle", *settle])


def encode_health(health: Health) -> bytes:
    return _pack(["health", health.problems])


def encode_model(model: ModelFile) -> bytes:
    return _pack(["model", model.name], [model.content])


def encode_received(received: Received) -> bytes:
    headers = [(m.received, m.topic, m.retained) for m in received.messages]
    undeclared = [(*key, count) for key, count in received.undeclared.items()]
    return _pack(["received", headers, undeclared], (m.payload for m in received.messages))


def _decode_received(take: _Take, headers: list[Any], undeclared: list[Any]) -> Received:
    messages = [Message(received, topic, take(bytes), retained) for received, topic, retained in headers]
    return Received(messages, {(site, name): count for site, name, count in undeclared})


def encode_outcome(outcome: Outcome) -> bytes:
    """Encodes the parts of an outcome that `serve` needs from the stream. Rejections go as dead letters instead."""
    changes = [(tuple(change.series), change.quantity) for change in outcome.changes]
    progress = [(tuple(series), state) for series, state in outcome.progress.items()]
    alerts = orjson.Fragment(_json_text(outcome.alerts))  # orjson is quicker, but would write null for NaN
    arrays = (rows.tobytes() for change in outcome.changes for rows in (*change.readings, *change.hours))
    return _pack(["outcome", changes, progress, alerts, outcome.too_late], arrays, _OUTCOME_FORMAT, orjson.dumps)


def _decode_outcome(take: _Take, changes: list[Any], progress: list[Any], alerts: list[Any], too_late: int) -> Outcome:
    return Outcome(
        changes=[
            SeriesChange(
                Series(*series),
                quantity,
                readings=Change(written=take(READING), removed=take(READING)),
                hours=Change(written=take(HOURLY), removed=take(HOURLY)),
            )
            for series, quantity in changes
        ],
        progress={Series(*series): Progress.restored(fields) for series, fields in progress},
        alerts=[AlertRow(*alert) for alert in alerts],
        too_late=too_late,
    )


def encode_window(window: Window, outputs: Sequence[ModelOutput] = ()) -> bytes:
    """Encodes a window: alone on its way to the models, or with their outputs on its way back."""
    arrays: list[np.ndarray] = []
    for sensor in window.quantities:
        arrays += window.hours[sensor].astype("<f4"), window.measured[sensor]
    arrays += [array.astype("<f4") for output in outputs for array in output.arrays.values()]
    headers = [
        (output.series, output.issued, {name: array.shape for name, array in output.arrays.items()}, output.reason)
        for output in outputs
    ]
    fields = ["window", window.site, window.station, window.issued, window.due, window.quantities, headers]
    return _pack(fields, (array.tobytes() for array in arrays))


def _decode_window(
    take: _Take,
    site: str,
    station: str,
    issued: int,
    due: list[str],
    quantities: dict[str, str],
    headers: list[Any],
) -> Window | WindowOutputs:
    window = Window(site, station, issued, due, quantities, hours={}, measured={})
    for sensor in quantities:
        window.hours[sensor], window.measured[sensor] = take("<f4"), take(bool)
    if not headers:
        return window
    outputs = [
        ModelOutput(Series(*series), time, {name: take("<f4").reshape(shape) for name, shape in shapes.items()}, reason)
        for series, time, shapes, reason in headers
    ]
    return WindowOutputs(window, outputs)


def encode_rejection(rejection: Rejection) -> bytes:
    """Encodes a dead letter. A very long payload is cut short."""
    fields = rejection._replace(payload=rejection.payload[:100_000])._asdict()
    return json.dumps({"format": _DEAD_LETTER_FORMAT} | fields).encode()


_DECODERS: dict[str, Callable[..., Any]] = {
    "readings": _decode_readings,
    "settle": lambda take, *fields: Settle(*fields),
    "health": lambda take, problems: Health(problems),
    "model": lambda take, name: ModelFile(name, take(bytes)),
    "received": _decode_received,
    "outcome": _decode_outcome,
    "window": _decode_window,
}


def decode(record: bytes, *expected: type) -> Any:
    """Returns what a record holds, which must be of one of the `expected` types.

    Raises Unreadable for a record that is damaged or of another type, and InputError for one of a newer format.
    """
    if record.startswith(_MAGIC) and record[2:3] > bytes([_OUTCOME_FORMAT]) and record.startswith(compression.MAGIC, 3):
        raise InputError(f"a Kafka record has format {record[2]}, from a newer Ruinwatch. Upgrade this role")
    try:
        content = _unpack(record) if record.startswith(_MAGIC) else _decode_rejection(json.loads(record))
    except (ValueError, TypeError, LookupError, zlib.error, struct.error, StopIteration, RecursionError):
        raise Unreadable("not a Ruinwatch record, or a damaged one") from None
    if not isinstance(content, expected):
        raise Unreadable("a record of this kind does not belong in this topic")
    return content


def _decode_rejection(fields: dict[str, Any]) -> Rejection:
    received = None if fields["received"] is None else float(fields["received"])
    # Encoding raises for a value that is not text, or that is not valid Unicode and so could not be stored.
    source, reason, payload = (fields[name].encode().decode() for name in ("source", "reason", "payload"))
    return Rejection(received, source, reason, payload)


def _json_text(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _from_json(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # it refuses NaN, and text that is not valid Unicode
        return json.loads(text)


def _pack(
    header: list[Any], blobs: Iterable[bytes] = (), version: int = _FORMAT, as_json: Callable[[Any], bytes] = _json_text
) -> bytes:
    parts = list(blobs)
    text = as_json([*header, list(map(len, parts))])
    body = b"".join([struct.pack("<I", len(text)), text, *parts])
    return _MAGIC + bytes([version]) + compression.compressed(body)


def _unpack(record: bytes) -> Any:
    version, compressed = record[2], record[3:]
    body = zlib.decompress(compressed) if version == 1 else compression.decompressed(compressed)
    (text_length,) = struct.unpack_from("<I", body)
    at = 4 + text_length
    kind, *fields, lengths = _from_json(body[4:at])
    remaining = iter(lengths)

    def take(dtype: Any) -> Any:
        nonlocal at
        start, at = at, at + next(remaining)
        return body[start:at] if dtype is bytes else np.frombuffer(body[start:at], dtype)

    return _DECODERS[kind](take, *fields)
