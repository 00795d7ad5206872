"""`ruinwatch.db`: the results, the state behind them, and the outboxes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import orjson

from ingest.readings import Series
from ruinwatch.pipeline.results import Outcome
from ruinwatch.storage.chances import Chances
from ruinwatch.storage.database import Database
from ruinwatch.storage.folder import DataFolder
from ruinwatch.storage.forecasts import Forecasts
from ruinwatch.storage.incidents import Incidents
from ruinwatch.storage.marks import Marks
from ruinwatch.storage.notices import Notices
from ruinwatch.storage.outboxes import NotificationOutbox, PointOutbox
from ruinwatch.storage.pages import StoredPages
from ruinwatch.storage.rejections import Rejections
from ruinwatch.storage.routes import Routes
from ruinwatch.storage.schema import MIGRATIONS
from ruinwatch.storage.selection import Condition, Selection
from ruinwatch.storage.silences import Silences
from ruinwatch.storage.stations import Stations
from ruinwatch.storage.unjudged import Unjudged
from ruinwatch.storage.weather import WeatherRuns

_MOST_UNDECLARED = 10_000


class StoredSeries(NamedTuple):
    """A stored series, and how far its data reaches."""

    series: Series
    quantity: str
    first: int
    """The time of its first reading."""
    newest: int
    """The time of its newest reading."""
    closed: int
    """Its hours before this time are complete."""
    window_changes: int
    """How often its newest window has changed. Each change makes a forecast due."""
    flagged: list[int]
    """How many of its readings have each flag, by the flag's number."""
    end: int
    """Just after the newest reading of its station. A silent sensor's estimated hours can reach that far."""


class SeriesCounts(NamedTuple):
    """What became of one series' readings."""

    series: Series
    flagged: list[int]
    """How many have each flag, by the flag's number."""
    repeats: int
    conflicts: int


class Store(Database):
    """A connection to `ruinwatch.db`. The larger tables are each reached through an attribute, such as `incidents`."""

    def __init__(self, folder: DataFolder) -> None:
        super().__init__(folder.store, MIGRATIONS)
        self.pages = StoredPages(self)
        self.stations = Stations(self, self.pages)
        self.forecasts = Forecasts(self)
        self.chances = Chances(self)
        self.weather = WeatherRuns(self)
        self.incidents = Incidents(self)
        self.silences = Silences(self)
        self.marks = Marks(self)
        self.unjudged = Unjudged(self)
        self.notices = Notices(self, self.incidents)
        self.notification_outbox = NotificationOutbox(self)
        self.routes = Routes(self, self.notification_outbox)
        self.point_outbox = PointOutbox(self)
        self.rejections = Rejections(self)

    def fact(self, name: str) -> Any:
        """Returns a single stored value by its name, such as `journal_position`, or None if it is not set."""
        return self.value("SELECT value FROM facts WHERE name = ?", name)

    def set_fact(self, name: str, value: object) -> None:
        self.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, value)

    def series(
        self, site: str | None = None, station: str | None = None, sensor: str | None = None
    ) -> list[StoredSeries]:
        """Returns the stored series with these names, in the order of their names. None stands for all."""
        return self._series_where(Selection(site, station, sensor).where())

    def _series_where(self, condition: Condition) -> list[StoredSeries]:
        rows = self.execute(
            "SELECT site, station, sensor, quantity, first, newest, closed, window_changes, flagged, "
            "(SELECT max(newest) + 1 FROM series WHERE (site, station) = (s.site, s.station)) FROM series s "
            f"WHERE {condition.sql} ORDER BY site, station, sensor",
            *condition.parameters,
        )
        return [
            StoredSeries(Series(*names), quantity, first, newest, closed, window_changes, orjson.loads(flagged), end)
            for *names, quantity, first, newest, closed, window_changes, flagged, end in rows
        ]

    def first_reading(self, site: str, station: str) -> int | None:
        """Returns the time of a station's first reading, or None if it has none."""
        return self.value("SELECT min(first) FROM series WHERE site = ? AND station = ?", site, station)

    def series_count(self, site: str | None = None) -> int:
        condition, parameters = Selection(site).where()
        return int(self.value(f"SELECT count(*) FROM series WHERE {condition}", *parameters))

    def has_series(self, series: Series) -> bool:
        return bool(self.value("SELECT 1 FROM series WHERE (site, station, sensor) = (?, ?, ?)", *series))

    def series_counts(self) -> list[SeriesCounts]:
        """Returns what became of each series' readings."""
        rows = self.execute("SELECT site, station, sensor, flagged, repeats, conflicts FROM series")
        return [
            SeriesCounts(Series(*names), orjson.loads(flagged), repeats, conflicts)
            for *names, flagged, repeats, conflicts in rows
        ]

    def newest_by_station(self) -> dict[tuple[str, str], int]:
        """Returns the time of the newest reading of each site and station, in the order of their names."""
        rows = self.execute("SELECT site, station, max(newest) FROM series GROUP BY 1, 2 ORDER BY 1, 2")
        return {(site, station): newest for site, station, newest in rows}

    def undeclared_fields(self) -> list[dict[str, Any]]:
        """Returns the `site`, `field` and `count` of each field that arrived with no sensor declared for it."""
        return self.records("SELECT site, field, count FROM undeclared")

    def no_forecast_reason(self, series: Series) -> str | None:
        """Returns why the series' newest window gave no forecast, or None if there is no such reason."""
        return self.value("SELECT no_forecast FROM series WHERE (site, station, sensor) = (?, ?, ?)", *series)

    def make_all_forecasts_due(self, site: str | None = None, station: str | None = None) -> None:
        condition, parameters = Selection(site, station).where()
        self.execute(f"UPDATE series SET window_changes = window_changes + 1 WHERE {condition}", *parameters)

    def quantities(self, site: str, station: str) -> dict[str, str]:
        """Returns the quantity of each of a station's sensors."""
        return dict(self.execute("SELECT sensor, quantity FROM series WHERE site = ? AND station = ?", site, station))

    def closed(self, site: str, station: str) -> dict[str, int]:
        """Returns the time before which the hours of each of a station's sensors are complete."""
        return dict(self.execute("SELECT sensor, closed FROM series WHERE site = ? AND station = ?", site, station))

    def due_forecasts(self, *, only_ruled: bool = False) -> list[StoredSeries]:
        """Returns the series whose newest window has changed since they were last forecast.

        With `only_ruled`, only those of stations that have, or have had, a ruling.
        """
        is_ruling = "(site, station, kind) = (s.site, s.station, 'rulings')"
        ruled = f"EXISTS (SELECT 1 FROM books JOIN pages ON book = id WHERE {is_ruling})"
        return self._series_where(Condition(f"window_changes > forecast_changes AND {ruled if only_ruled else 1}"))

    def mark_forecast(self, done: Iterable[StoredSeries]) -> None:
        """Records that these series have been forecast. One whose window has changed again meanwhile stays due."""
        self.execute_many(
            "UPDATE series SET forecast_changes = ? WHERE site = ? AND station = ? AND sensor = ?",
            [(known.window_changes, *known.series) for known in done],
        )

    def quiet_stations(self, now: float) -> list[tuple[str, str]]:
        """Returns the site and station of each sensor whose next reading is overdue, so that its hour can be closed."""
        return self.execute("SELECT DISTINCT site, station FROM series WHERE settle_at <= ?", now).fetchall()

    def kafka_offsets(self) -> dict[tuple[str, int], int]:
        """Returns the next offset to read from each Kafka topic and partition."""
        return {(topic, partition): offset for topic, partition, offset in self.execute("SELECT * FROM kafka_places")}

    def set_kafka_offsets(self, offsets: Mapping[tuple[str, int], int]) -> None:
        rows = [(topic, partition, offset) for (topic, partition), offset in offsets.items()]
        self.execute_many("INSERT OR REPLACE INTO kafka_places VALUES (?, ?, ?)", rows)

    def health(self) -> dict[str, str | None]:
        """Returns the problem that each part of the service last reported. None means that it works."""
        return dict(self.execute("SELECT part, problem FROM health"))

    def clear_health(self) -> None:
        self.execute("DELETE FROM health")

    def forget_health(self, parts: Iterable[str]) -> None:
        self.execute_many("DELETE FROM health WHERE part = ?", [(part,) for part in parts])

    def set_health(self, problems: Mapping[str, str | None]) -> None:
        self.execute_many("INSERT OR REPLACE INTO health VALUES (?, ?)", problems.items())

    def record(self, outcome: Outcome) -> set[int]:
        """Stores an outcome, and returns the ids of the incidents that fired.

        Its readings and hours are left out, because they are already in the pages.
        """
        self._record_progress(outcome)
        self.stations.record(outcome.changes)
        self.weather.add(outcome.weather)
        self.unjudged.record(outcome)
        self.forecasts.add(outcome.forecasts)
        self.chances.add(outcome.chances)
        self.execute_many(
            "UPDATE series SET no_forecast = ? WHERE site = ? AND station = ? AND sensor = ?",
            [(reason, *series) for series, reason in outcome.no_forecast.items()],
        )
        self.rejections.add(outcome.rejected)
        if outcome.too_late:
            self.set_fact("too_late", (self.fact("too_late") or 0) + outcome.too_late)
        self._record_undeclared(outcome.undeclared)
        fired = self.incidents.record(outcome.alerts)
        self.incidents.update_outlook(outcome.outlook)
        return fired

    def _record_progress(self, outcome: Outcome) -> None:
        """It updates first, because nearly every series is known, and an upsert takes much longer."""
        rows = [
            (
                *series,
                progress.quantity,
                progress.first,
                progress.newest,
                progress.closed,
                progress.settle_at,
                str(progress.flagged),
                progress.repeats,
                progress.conflicts,
                1 if series in outcome.moved_windows else 0,
            )
            for series, progress in outcome.progress.items()
        ]
        update = (
            "UPDATE series SET (quantity, first, newest, closed, settle_at, flagged, repeats, conflicts) "
            "= (?4, min(first, ?5), ?6, ?7, ?8, ?9, ?10, ?11), window_changes = window_changes + ?12 "
            "WHERE (site, station, sensor) = (?1, ?2, ?3)"
        )
        if rows and self.execute_many(update, rows).rowcount < len(rows):
            insert = "INSERT INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, NULL, NULL)"
            self.execute_many(f"{insert} ON CONFLICT DO NOTHING", rows)

    def _record_undeclared(self, undeclared: Mapping[tuple[str, str], int]) -> None:
        """Adds to the counts of undeclared fields, as far as the table has room."""
        room = _MOST_UNDECLARED - self.value("SELECT count(*) FROM undeclared") if undeclared else 0
        self.execute_many(
            "INSERT INTO undeclared VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count",
            [(site, field, count) for (site, field), count in undeclared.items()][:room],
        )
