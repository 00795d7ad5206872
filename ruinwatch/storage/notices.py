"""The `notices` table: for each route and incident, whether a notification is due or has been written."""

from collections.abc import Iterable
from typing import NamedTuple

from alerts.check import Severity
from alerts.incident import Incident
from ruinwatch.storage.database import Database
from ruinwatch.storage.incidents import Incidents

_QUEUED = "queued NOTNULL"
_CRITICAL_AND_OPEN = (
    "level NOTNULL AND (SELECT state = 'observed' AND severity = 'critical' FROM incidents WHERE id = incident)"
)
_NEWS = "news_at "
"""With a site's name, the fact that one of its notices has been queued since `take_sites_with_news`."""
_IS_NEWS = f"name GLOB '{_NEWS}*'"
_NOTICES = "notices INDEXED BY notices_by_site"
"""For a query on one site. Left to itself, SQLite would read all of the route's notices."""


class Notice(NamedTuple):
    """What one route has been notified of one incident, or is waiting to be. A time is 0 where there is none."""

    incident: Incident
    queued: float
    """When it began to wait for a notification."""
    level: int
    """The highest level that the route has been notified of. See `alerts.notify.policy`."""
    told_at: float
    """When the route was last notified or reminded."""
    reminders: int


class QueuedGroup(NamedTuple):
    """A route's queued notices of one site and severity."""

    site: str
    severity: Severity
    oldest: float
    newest: float
    """When the first and the last of them were queued."""


class Notices:
    """Reads and writes notices. Those that it returns are in the order of their onsets."""

    def __init__(self, database: Database, incidents: Incidents) -> None:
        self._database, self._incidents = database, incidents

    def queue(self, route: str, incident: Incident, now: float) -> None:
        """Queues an incident for a route. One that is already queued keeps its earlier time."""
        self._database.execute(
            "INSERT INTO notices (route, incident, site, queued) VALUES (?, ?, ?, ?) "
            "ON CONFLICT DO UPDATE SET queued = coalesce(queued, excluded.queued)",
            route,
            incident.id,
            incident.site,
            now,
        )
        self._database.execute("INSERT OR IGNORE INTO facts VALUES (?, 1)", _NEWS + incident.site)

    def take_sites_with_news(self) -> set[str]:
        """Returns the sites at which anything has been queued, or queued again, since the last call."""
        if not self._database.value(f"SELECT 1 FROM facts WHERE {_IS_NEWS}"):
            return set()
        with self._database.transaction():
            names = self._database.execute(f"DELETE FROM facts WHERE {_IS_NEWS} RETURNING name").fetchall()
        return {name.removeprefix(_NEWS) for (name,) in names}

    def unqueue(self, route: str, incident: Incident) -> None:
        sql = "UPDATE notices SET queued = NULL WHERE route = ? AND incident = ?"
        self._database.execute(sql, route, incident.id)

    def has_work(self, route: str, site: str) -> bool:
        """Returns whether the route has a queued notice of the site, or one that may need a reminder."""
        sql = f"SELECT 1 FROM {_NOTICES} WHERE route = ? AND site = ? AND ({_QUEUED} OR {_CRITICAL_AND_OPEN}) LIMIT 1"
        return bool(self._database.value(sql, route, site))

    def queued_groups(self, route: str) -> list[QueuedGroup]:
        """Returns a summary of all the route's queued notices."""
        sql = (
            "SELECT n.site, severity, min(queued), max(queued) FROM notices n CROSS JOIN incidents ON id = incident "
            f"WHERE route = ? AND {_QUEUED} GROUP BY 1, 2"
        )
        return list(map(QueuedGroup._make, self._database.execute(sql, route)))

    def sites_to_remind(self, route: str, told_by: float, most_reminders: int) -> set[str]:
        """Returns the sites that have a notice in `critical_and_open` which is old enough, and has reminders left."""
        sql = f"SELECT site FROM notices WHERE route = ? AND told_at <= ? AND reminders < ? AND {_CRITICAL_AND_OPEN}"
        return {site for (site,) in self._database.execute(sql, route, told_by, most_reminders)}

    def queued(self, route: str, site: str) -> list[Notice]:
        return self._select(route, site, _QUEUED)

    def critical_and_open(self, route: str, site: str) -> list[Notice]:
        """Returns the notices of critical incidents that the route was notified of, and that are still under way."""
        return self._select(route, site, _CRITICAL_AND_OPEN)

    def notified(self, route: str, site: str, since: float, first_onset: int, last_onset: int) -> list[Notice]:
        """Returns the site's notices that were notified after `since`, for incidents with an onset in this period."""
        related = "told_at > ? AND (SELECT onset FROM incidents WHERE id = incident) BETWEEN ? AND ?"
        return self._select(route, site, related, since, first_onset, last_onset)

    def mark_notified(self, route: str, incident: Incident, level: int, at: float) -> None:
        """Takes a notice off the queue, and records when and at what level the route was notified."""
        self._database.execute(
            "UPDATE notices SET queued = NULL, level = max(coalesce(level, 0), ?), told_at = ? "
            "WHERE route = ? AND incident = ?",
            level,
            at,
            route,
            incident.id,
        )

    def mark_reminded(self, route: str, incidents: Iterable[Incident], at: float) -> None:
        self._database.execute_many(
            "UPDATE notices SET told_at = ?, reminders = reminders + 1 WHERE route = ? AND incident = ?",
            [(at, route, incident.id) for incident in incidents],
        )

    def _select(self, route: str, site: str, condition: str, *parameters: object) -> list[Notice]:
        columns = "incident, coalesce(queued, 0), coalesce(level, 0), coalesce(told_at, 0), reminders"
        sql = f"SELECT {columns} FROM {_NOTICES} WHERE route = ? AND site = ? AND {condition}"
        rows = self._database.execute(sql, route, site, *parameters)
        columns_by_id = {incident_id: rest for incident_id, *rest in rows}
        return [Notice(incident, *columns_by_id[incident.id]) for incident in self._incidents.by_ids(columns_by_id)]
