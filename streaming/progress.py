"""How far cleaning has got with each sensor of a station: which hours are closed, and which readings are waiting."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from ingest.errors import InputError
from ingest.readings import HOUR, MINUTE, Readings
from streaming.pages import PageKey, Pages
from streaming.records import MAX_GAP, Flag

_FORMAT = 2
MOST_WAITING = 4
"""The most readings of one sensor that are held back at a time."""


@dataclass
class Progress:
    """The cleaning state of one sensor. It is stored as JSON, with these field names as its keys."""

    quantity: str
    first: int
    """The time of the oldest reading."""
    newest: int
    """The time of the newest reading."""
    closed: int
    """Hours before this time are complete, as far as is known. Late data still revises them."""
    interval: int = HOUR
    """Seconds between the two newest readings."""
    at_end: bool = False
    """Whether the newest reading is stamped with the end of its period."""
    waiting: list[int] = field(default_factory=list)
    """The times of the suspicious readings that are held back until a later reading decides."""
    settle_at: float | None = None
    """When, by the arrival clock, to stop waiting for the next reading. None once the sensor is settled."""
    flagged: list[int] = field(default_factory=lambda: [0] * len(Flag))
    """How many readings have each flag, indexed by `Flag`."""
    repeats: int = 0
    """How many readings were dropped because one with the same time had come before."""
    conflicts: int = 0
    """How many of the repeats differed in value from the reading that was kept."""
    gains: list[tuple[int, float]] = field(default_factory=list)
    """For a rain counter, the (start time, gain) of each correction. A gain scales the rain that fell."""
    suspect_from: int | None = None
    """Earlier readings were cleaned by a version that had no suspect flag. They keep their flags until a rebuild."""

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Progress":
        """Returns the progress that was stored or sent with these fields, by this version or an earlier one."""
        if tuple(fields) == _FIELD_NAMES:  # by position, it takes half the time
            return cls(*fields.values())
        if "suspect_from" in fields:
            return cls(**fields)
        state = cls(**fields, suspect_from=fields["newest"] + 1)
        state.flagged += [0] * (len(Flag) - len(state.flagged))
        return state

    @classmethod
    def starting(cls, readings: Readings) -> "Progress":
        """Returns the progress of a new sensor, before it is advanced by its first readings."""
        first = int(readings.times.min())
        return cls(readings.quantity, first=first, newest=first, closed=(first - 1) // HOUR * HOUR)

    def advance(self, readings: Readings, now: float) -> None:
        """Takes account of readings that arrived at `now`.

        A sensor's own newest reading closes its hours, so no other clock can hold them back.
        """
        times = np.sort(readings.times, kind="stable") if len(readings.times) > 1 else readings.times
        self.quantity = readings.quantity
        self.first = min(self.first, times.item(0))
        newest = times.item(-1)
        if newest > self.newest:
            older_count = times.searchsorted(newest) if len(times) > 1 else 0
            second_newest = max(self.newest, times.item(older_count - 1)) if older_count else self.newest
            self.interval = newest - second_newest
            self.newest = newest
        if newest == self.newest:
            stamps = readings.stamped_at_end
            self.at_end = stamps if isinstance(stamps, bool) else bool(stamps[readings.times.argmax()])
        self.closed = max(self.closed, newest // HOUR * HOUR)
        if self.waiting:
            self.waiting = [time for time in self.waiting if newest - time <= MAX_GAP][-MOST_WAITING:]
        timeout = min(max(2.5 * self.interval, 15 * MINUTE), 3 * HOUR)
        self.settle_at = float(now) + timeout

    def settle(self, now: float) -> None:
        """Stops waiting for a quiet sensor: accepts its waiting readings, and closes its last hour if that is over."""
        counted_at = self.newest - 1 if self.at_end else self.newest
        end = counted_at // HOUR * HOUR + HOUR
        self.waiting = []
        if now >= end:
            self.closed = max(self.closed, end)
            self.settle_at = None
        else:
            self.settle_at = end

    def is_due(self, now: float) -> bool:
        """Returns whether the sensor has been quiet for long enough to be settled."""
        return self.settle_at is not None and now >= self.settle_at


_FIELD_NAMES = tuple(Progress.__dataclass_fields__)


def load_progress(pages: Pages, site: str, station: str) -> dict[str, Progress]:
    """Returns the stored progress of each of a station's sensors, by name."""
    return {sensor: Progress.restored(fields) for sensor, fields in _stored_fields(pages, site, station).items()}


def progress_field(pages: Pages, site: str, station: str, name: str) -> dict[str, Any]:
    """Returns one field of each sensor's stored progress, in half the time of loading it all."""
    return {sensor: fields[name] for sensor, fields in _stored_fields(pages, site, station).items()}


def _stored_fields(pages: Pages, site: str, station: str) -> dict[str, dict[str, Any]]:
    for page in pages.read(PageKey(site, station, "progress"), 0, 0):
        saved = orjson.loads(page)
        if saved["format"] > _FORMAT:
            raise InputError(f"Stored state has format {saved['format']}, from a newer Ruinwatch. Upgrade to open it.")
        return saved["sensors"]
    return {}


def save_progress(pages: Pages, site: str, station: str, sensors: dict[str, Progress]) -> None:
    """Stores the progress of all of a station's sensors in one page, under day 0."""
    page = orjson.dumps({"format": _FORMAT, "sensors": sensors})
    pages.write(PageKey(site, station, "progress"), [(0, page)])
