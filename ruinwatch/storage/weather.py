"""The `weather` table: each run of a weather service, decoded to hours. The journal has what it was decoded from."""

import json
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from forecasting.weather.archive import RUN_HOURS, WeatherArchive
from forecasting.weather.trust import COMPARED_HOURS, believable
from ingest.readings import HOUR
from ingest.weather.run import WeatherRun
from ruinwatch.storage.database import Database

_RUN_REACHES, _COMPARED_WITH = (RUN_HOURS + 1) * HOUR, (COMPARED_HOURS + 1) * HOUR


class WeatherRuns:
    """Reads and writes runs. A row's `hours` are float32, [hours, quantities], named in `quantities`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, runs: Iterable[WeatherRun]) -> None:
        """Stores runs. One replaces any with the same site, time and provider."""
        rows = []
        for site, issued, provider, by_quantity in runs:
            archive = WeatherArchive.of([(0, by_quantity)])
            rows.append((site, issued, provider, " ".join(archive.quantities), archive.values.astype("<f4").tobytes()))
        self._database.execute_many("INSERT OR REPLACE INTO weather VALUES (?, ?, ?, ?, ?)", rows)

    def archive(self, site: str, start: int, end: int) -> WeatherArchive:
        """Returns the believable runs that say anything of the time from `start` on, and were usable by `end`."""
        first = start - _RUN_REACHES
        archive = believable(self._runs(site, first - _COMPARED_WITH, end))
        wanted = archive.issued >= _first_hour(first)
        return WeatherArchive(archive.issued[wanted], archive.quantities, archive.values[wanted])

    def archive_version(self, site: str, start: int, end: int) -> tuple[int, float]:
        """Returns the `version` of all the runs that `archive` reads for the same arguments."""
        return self.version(site, start - _RUN_REACHES - _COMPARED_WITH, end)

    def _runs(self, site: str, start: int, end: int) -> WeatherArchive:
        rows = self._database.execute(
            "SELECT issued, quantities, hours FROM weather WHERE site = ? AND issued BETWEEN ? AND ? "
            "ORDER BY issued, provider",
            site,
            start,
            end,
        ).fetchall()
        numbers_by_layout, hours_by_layout = defaultdict(list), defaultdict(list)
        for number, (_, names, hours) in enumerate(rows):
            numbers_by_layout[names].append(number)
            hours_by_layout[names].append(hours)
        quantities = tuple(sorted({name for names in numbers_by_layout for name in names.split()}))
        values = np.full((len(rows), RUN_HOURS, len(quantities)), np.nan, np.float32)
        for names, numbers in numbers_by_layout.items():
            stored = np.frombuffer(b"".join(hours_by_layout[names]), "<f4").reshape(len(numbers), RUN_HOURS, -1)
            for column, name in enumerate(names.split()):
                values[numbers, :, quantities.index(name)] = stored[..., column]
        return WeatherArchive(np.array([_first_hour(issued) for issued, _, _ in rows], np.int64), quantities, values)

    def latest_addition(self) -> int | None:
        """Returns a number that changes whenever a run of any site is added or replaced."""
        return self._database.value("SELECT max(rowid) FROM weather")

    def first_hour(self, site: str) -> int | None:
        """Returns the hour, counted from 1970, in which the site's first run became usable."""
        first = self._database.value("SELECT min(issued) FROM weather WHERE site = ?", site)
        return None if first is None else _first_hour(first)

    def newest(self, site: str) -> tuple[int, str] | None:
        """Returns when the site's newest run became usable, and its provider."""
        sql = "SELECT issued, provider FROM weather WHERE site = ? ORDER BY issued DESC LIMIT 1"
        return self._database.execute(sql, site).fetchone()

    def providers(self, site: str, start: int, end: int) -> list[str]:
        """Returns the providers of the runs that became usable in a period, so that each can be given its credit."""
        sql = "SELECT DISTINCT provider FROM weather WHERE site = ? AND issued BETWEEN ? AND ? ORDER BY provider"
        return [provider for (provider,) in self._database.execute(sql, site, start, end)]

    def latest_providers(self, sites: Iterable[str], seconds: int) -> list[str]:
        """Returns the providers of these sites' runs, from so many seconds before each site's newest run."""
        sql = (
            "SELECT DISTINCT provider FROM json_each(?) CROSS JOIN weather ON site = value "
            "AND issued >= (SELECT max(issued) FROM weather WHERE site = value) - ? ORDER BY provider"
        )
        return [provider for (provider,) in self._database.execute(sql, json.dumps(list(sites)), seconds)]

    def version(self, site: str, start: int, end: int) -> tuple[int, float]:
        """Returns the number of runs in a period, and a second number that changes when one is replaced."""
        sql = "SELECT count(*), total(rowid) FROM weather WHERE site = ? AND issued BETWEEN ? AND ?"
        return self._database.execute(sql, site, start, end).fetchone()


def _first_hour(issued: int) -> int:
    return -(-issued // HOUR)  # rounded up: a run that comes at 10:20 is too late for the forecast of 10:00
