"""The sites and stations in the `series` table: their names, and how far their readings and hours reach.

Nothing here reads a page to answer, so it is quick enough to ask about every station of a region.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ingest.errors import Unreadable
from ingest.readings import HOUR, Series
from ruinwatch.pipeline.results import SeriesChange
from ruinwatch.storage.database import Database
from ruinwatch.storage.pages import StoredPages
from ruinwatch.storage.selection import Selection
from streaming.pages import Pages
from streaming.records import Quality
from streaming.series_rows import hour_rows

_OF_SERIES = "(site, station, sensor) = (?, ?, ?)"
_HOURS_END = f"coalesce(hours_end, first / {HOUR} * {HOUR})"


class StationReach(NamedTuple):
    """How far one station's data reaches."""

    site: str
    station: str
    newest: int
    """The time of its newest reading."""
    longest_lag: int
    """The longest that any of its sensors has gone without a cleaned hour, in seconds up to the station's last hour."""


class SiteReach(NamedTuple):
    """How far one site's data reaches."""

    closed: int
    """The end of its newest complete hour."""
    long_series: int
    """How many of its series have the length that was asked for."""


class Stations:
    """Reads the stations, and keeps `series.hours_end`."""

    def __init__(self, database: Database, pages: Pages) -> None:
        self._database, self._pages = database, pages

    def sites(self) -> list[str]:
        """Returns the sites that have readings, sorted. It seeks from one to the next, and reads no other row."""
        sql = (
            "WITH RECURSIVE sites(name) AS (SELECT min(site) FROM series UNION ALL "
            "SELECT (SELECT min(site) FROM series WHERE site > name) FROM sites WHERE name NOTNULL) "
            "SELECT name FROM sites WHERE name NOTNULL"
        )
        return [site for (site,) in self._database.execute(sql)]

    def places(self, site: str | None = None, skip: int = 0, most: int | None = None) -> list[tuple[str, str]]:
        """Returns the site and name of the stations that have readings, sorted: at `most` so many, after `skip`."""
        condition, parameters = Selection(site).where()
        sql = f"SELECT DISTINCT site, station FROM series WHERE {condition} ORDER BY site, station LIMIT ?, ?"
        return self._database.execute(sql, *parameters, skip, -1 if most is None else most).fetchall()

    def has_readings(self, site: str | None = None, station: str | None = None) -> bool:
        condition, parameters = Selection(site, station).where()
        return bool(self._database.value(f"SELECT 1 FROM series WHERE {condition} LIMIT 1", *parameters))

    def sensors(self, site: str | None = None, station: str | None = None) -> list[tuple[str, str]]:
        """Returns each sensor's name and quantity once, however many stations have it."""
        condition, parameters = Selection(site, station).where()
        sql = f"SELECT DISTINCT sensor, quantity FROM series WHERE {condition}"
        return self._database.execute(sql, *parameters).fetchall()

    def by_sensor(self, site: str) -> dict[str, list[str]]:
        """Returns the stations of a site that have each sensor."""
        stations = defaultdict(list)
        for station, sensor in self._database.execute("SELECT station, sensor FROM series WHERE site = ?", site):
            stations[sensor].append(station)
        return dict(stations)

    def series_of(self, selection: Selection, quantities: Sequence[str], most: int) -> list[Series]:
        """Returns the first selected series that measure one of these quantities."""
        condition, parameters = selection.where()
        measuring = f"quantity IN ({', '.join('?' * len(quantities))})"
        sql = f"SELECT site, station, sensor FROM series WHERE {condition} AND {measuring} ORDER BY 1, 2, 3 LIMIT ?"
        return list(map(Series._make, self._database.execute(sql, *parameters, *quantities, most)))

    def reach(self, site: str | None = None) -> list[StationReach]:
        """Returns how far each station's data reaches, in the order of their names."""
        condition, parameters = Selection(site).where()
        lag = f"max(max(closed - {_HOURS_END}), max(newest) / {HOUR} * {HOUR} - min({_HOURS_END}))"
        sql = f"SELECT site, station, max(newest), {lag} FROM series WHERE {condition} GROUP BY 1, 2 ORDER BY 1, 2"
        return list(map(StationReach._make, self._database.execute(sql, *parameters)))

    def site_reach(self, length: int = 0) -> dict[str, SiteReach]:
        """Returns how far each site's data reaches, in the order of their names. `length` is in seconds."""
        sql = "SELECT site, max(closed), sum(closed - first >= ?) FROM series GROUP BY site ORDER BY site"
        return {site: SiteReach(closed, count) for site, closed, count in self._database.execute(sql, length)}

    def newest_of(self, places: Iterable[tuple[str, str]]) -> dict[tuple[str, str], int | None]:
        """Returns the time of the newest reading at each of these sites and stations, or None where there is none."""
        sql = "SELECT max(newest) FROM series WHERE site = ? AND station = ?"
        return {place: self._database.value(sql, *place) for place in places}

    def series_status(self) -> Iterator[tuple[Any, ...]]:
        """Yields each series' counts, and the time and model of its newest forecast. Its flags' counts are JSON."""
        return self._database.execute(
            "SELECT s.site, s.station, s.sensor, quantity, newest, repeats, conflicts, issued, model, no_forecast, "
            "flagged FROM series s LEFT JOIN forecasts f ON f.rowid = (SELECT rowid FROM forecasts "
            "WHERE (site, station, sensor) = (s.site, s.station, s.sensor) ORDER BY issued DESC LIMIT 1) "
            "ORDER BY s.site, s.station, s.sensor"
        )

    def record(self, changes: Iterable[SeriesChange]) -> None:
        """Moves the end of each series' cleaned hours. The changes must already be in the pages."""
        for change in changes:
            written, removed = change.hours
            if len(removed):
                self.find_hours_end(change.series)
            elif len(written) and written["quality"].item(-1) != Quality.ESTIMATED:
                sql = f"UPDATE series SET hours_end = max(coalesce(hours_end, ?1), ?1) WHERE {_OF_SERIES}"
                self._database.execute(sql, written["time"].item(-1) + HOUR, *change.series)

    def find_hours_end(self, series: Series) -> None:
        """Sets the end of a series' cleaned hours from its pages."""
        last = hour_rows(self._pages, series).last()
        end = last["time"].item(0) + HOUR if len(last) else None
        self._database.execute(f"UPDATE series SET hours_end = ? WHERE {_OF_SERIES}", end, *series)


def fill_hours_ends(database: Database) -> None:
    """The migration that fills `series.hours_end`. A damaged page does not keep the store from opening."""
    stations = Stations(database, StoredPages(database))
    for names in database.execute("SELECT site, station, sensor FROM series").fetchall():
        with suppress(Unreadable):
            stations.find_hours_end(Series(*names))
