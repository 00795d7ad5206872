"""The `alerts`, `incidents` and `outlook` tables: gathers alerts into incidents, and keeps acknowledgements.

A row of `alerts` is one change of state. An incident is computed from the rows that point to it, so it follows when
late data revises them.
"""

import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from typing import Any, NamedTuple

from alerts.check import SEVERITIES, Severity
from alerts.hazards.diagnosed import DIAGNOSED
from alerts.incident import Incident
from alerts.scenario_events import SAME_EVENT
from ingest.readings import DAY, HOUR, Series
from ruinwatch.pipeline.results import AlertRow, Outlook
from ruinwatch.storage.database import Database
from ruinwatch.storage.selection import Selection

IS_OPEN = "state != 'resolved'"
"""The condition for an open incident. SQLite uses their index only for a query that holds these very words."""
_IS_PAST = "state = 'resolved'"
"""The same for the indexes of resolved incidents."""
_HEAD = (
    "id, site, station, rule, severity, state, onset, acknowledged_at, note, "
    "iif(json_type(facts, '$.fault') NOTNULL, id, NULL)"
)
_COLUMNS = ", ".join(field.name for field in fields(Incident))
_ALERT_KEY = "(site, station, rule, kind, sensor, time) = (?, ?, ?, ?, ?, ?)"
_SAME_RULE = "(site, station, rule) = (?, ?, ?)"
_MOVED_AT_MOST = 7 * DAY
"""How far late data or a newer forecast may move an onset, for the incident still to be found."""
_LONGEST_EVENT = 366 * DAY
_NEAR_ONSET = f"onset BETWEEN ?1 - {_MOVED_AT_MOST} AND ?1 + {_MOVED_AT_MOST}"
"""Keeps a search to the index's entries around the onset `?1`, however many years the rule has fired."""
_NEAR_FORECAST_ONSET = f"{_NEAR_ONSET} AND abs(coalesce(foretold_onset, onset) - ?1) <= {SAME_EVENT}"
"""Matches an incident whose onset, as it was first forecast, makes it the same event as one that begins at `?1`."""
_LONGEST_PAUSE = HOUR
"""An alert that fires again this soon is the same event. It is twice as long for a rule without `clear`."""


class AlertPeriod(NamedTuple):
    """A period in which the newest forecast expects a rule to fire at a station."""

    site: str
    station: str
    rule: str
    severity: str
    start: int
    end: int


class IncidentHead(NamedTuple):
    """Those fields of an `Incident` by which it is grouped and ranked. Thousands are quick to read."""

    id: int
    site: str
    station: str
    rule: str
    severity: Severity
    state: str
    onset: int
    acknowledged_at: int | None
    note: str | None
    own_cause: int | None


class Incidents:
    """Reads and writes incidents. Lists of them are in the order of their onsets, unless a method says otherwise."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def select(self, condition: str, *parameters: Any) -> list[Incident]:
        """Returns the incidents that meet an SQL condition."""
        # The plus sign leaves the choice of an index to the condition alone.
        sql = f"SELECT {_COLUMNS} FROM incidents WHERE {condition} ORDER BY +onset, id"
        rows = self._database.records(sql, *parameters)
        return [Incident(**row | {"facts": json.loads(row["facts"])}) for row in rows]

    def open(self, site: str | None = None) -> list[Incident]:
        """Returns the incidents that are not resolved, at one site or at all."""
        return self.select(f"{IS_OPEN} AND site = coalesce(?, site)", site)

    def open_heads(self, site: str | None = None, station: str | None = None) -> list[IncidentHead]:
        """Returns the heads of the open incidents, in no order. None stands for all."""
        return self._heads(f"{IS_OPEN} AND site = coalesce(?, site) AND station = coalesce(?, station)", site, station)

    def open_count(self) -> int:
        return int(self._database.value(f"SELECT count(*) FROM incidents WHERE {IS_OPEN}"))

    def stations_with_open(self, rule: str) -> set[tuple[str, str]]:
        """Returns the sites and stations at which an incident of this rule is open."""
        return set(self._database.execute(f"SELECT site, station FROM incidents WHERE {IS_OPEN} AND rule = ?", rule))

    def between(self, start: float, end: float, site: str | None = None, station: str | None = None) -> list[Incident]:
        """Returns the incidents whose onset is at or after `start`, and before `end`. A `station` needs its `site`."""
        period = "onset >= ?1 AND onset < ?2"
        if site is None:
            halves = (f"SELECT id FROM incidents WHERE {state} AND {period}" for state in (IS_OPEN, _IS_PAST))
            return self.select(f"id IN ({' UNION ALL '.join(halves)})", start, end)
        sql = f"SELECT id FROM incidents WHERE {period} AND {_SAME_RULE}"
        return self.by_ids(
            incident_id
            for fired in self._station_rules(site, station)
            for (incident_id,) in self._database.execute(sql, start, end, site, *fired)
        )

    def ended_heads(self, since: int, site: str | None = None) -> list[IncidentHead]:
        """Returns the heads of the incidents that were observed, and that ended after `since`, in no order."""
        return self._heads("ended > ? AND observed_at NOTNULL AND site = coalesce(?, site)", since, site)

    def past(self, rule: str | None, skip: int, count: int) -> list[Incident]:
        """Returns one page of resolved incidents, the newest first: `count` of them, after the first `skip`."""
        of_rule = "?1 ISNULL" if rule is None else "rule = ?1"
        page = f"SELECT id FROM incidents WHERE {_IS_PAST} AND {of_rule} ORDER BY onset DESC, id DESC LIMIT ?2, ?3"
        return self.select(f"id IN ({page})", rule, skip, count)[::-1]

    def rules(self) -> list[str]:
        """Returns the names of the rules and hazards that have ever fired, sorted."""
        names = {rule for (rule,) in self._database.execute(f"SELECT rule FROM incidents WHERE {IS_OPEN}")}
        name = ""
        while name := self._database.value(f"SELECT min(rule) FROM incidents WHERE {_IS_PAST} AND rule > ?", name):
            names.add(name)
        return sorted(names)

    def by_ids(self, incident_ids: Iterable[int]) -> list[Incident]:
        return self.select("id IN (SELECT value FROM json_each(?))", json.dumps(list(incident_ids)))

    def get(self, incident_id: int) -> Incident | None:
        if abs(incident_id) >= 2**63:  # SQLite cannot hold it
            return None
        return next(iter(self.select("id = ?", incident_id)), None)

    def acknowledge(self, incident_id: int, by: str, note: str, now: float) -> bool:
        """Acknowledges an incident, and returns whether there is such an incident.

        The first time and name stay, and a second note is added below the first.
        """
        sql = (
            "UPDATE incidents SET acknowledged_at = coalesce(acknowledged_at, ?), "
            "acknowledged_by = coalesce(nullif(acknowledged_by, ''), ?), "
            "note = trim(coalesce(note, '') || char(10) || ?, char(10)) WHERE id = ?"
        )
        if not self.get(incident_id):
            return False
        return bool(self._database.execute(sql, int(now), by, note, incident_id).rowcount)

    def outlook(self, site: str | None = None, station: str | None = None) -> list[AlertPeriod]:
        """Returns every period in which a series' newest forecast expects a rule to fire, the earliest first."""
        condition, parameters = Selection(site, station).where()
        sql = f"SELECT DISTINCT site, station, rule, severity, start, end FROM outlook WHERE {condition} ORDER BY start"
        return [AlertPeriod(*row) for row in self._database.execute(sql, *parameters)]

    def expected_severities(self, site: str | None, now: int) -> list[tuple[str, Severity]]:
        """Returns each rule and severity among the periods of the outlook that are not over."""
        sql = "SELECT DISTINCT rule, severity FROM outlook WHERE end > ? AND site = coalesce(?, site)"
        return self._database.execute(sql, now, site).fetchall()

    def record(self, rows: Iterable[AlertRow]) -> set[int]:
        """Stores changes of alerts' states, and updates their incidents. Returns the ids of those that fired."""
        fired: set[int] = set()
        emptied: set[int] = set()  # incidents that no firing row points to any more
        for row in rows:
            key = row.site, row.station, row.rule, row.kind, row.sensor, row.time
            old_id = self._database.value(f"SELECT incident FROM alerts WHERE {_ALERT_KEY}", *key)
            self._database.execute(f"DELETE FROM alerts WHERE {_ALERT_KEY}", *key)
            new_id = None
            if row.state == "firing":
                new_id = self._incident_of_firing(row, emptied, old_id)
                fired.add(new_id)
            elif row.state == "resolved":
                new_id = self._incident_of_resolved(row)
            if row.state != "withdrawn":
                self._database.execute(f"INSERT INTO alerts VALUES ({'?, ' * len(row)}?)", *row, new_id)
            for touched in filter(None, {old_id, new_id}):
                emptied.discard(touched)
                if not self._recompute(touched):
                    emptied.add(touched)
        for incident_id in emptied:  # late data withdrew it. An acknowledged one stays, for the sake of its note
            self._database.execute("DELETE FROM incidents WHERE id = ? AND acknowledged_at ISNULL", incident_id)
            self._database.execute(
                "UPDATE incidents SET state = 'resolved', ended = onset, observed_at = NULL WHERE id = ?", incident_id
            )
        return fired

    def update_outlook(self, outlook: dict[tuple[Series, str], Outlook]) -> None:
        """Stores the periods that new forecasts expect, and updates the onset and facts of the open warnings.

        It raises no new warning. A forecast that is older than its series' newest is ignored.
        """
        sql = "SELECT max(issued) FROM forecasts WHERE (site, station, sensor) = (?, ?, ?)"
        newest = {series: self._database.value(sql, *series) for series in {series for series, _ in outlook}}
        current = {
            (*series, rule): periods
            for (series, rule), (issued, periods) in outlook.items()
            if issued >= (newest[series] or issued)  # a gauge has chances, but no forecast, without a weather service
        }
        ahead = [(key, alert, end) for key, periods in current.items() for alert, end in periods]
        self._database.execute_many("DELETE FROM outlook WHERE (site, station, sensor, rule) = (?, ?, ?, ?)", current)
        self._database.execute_many(
            "INSERT INTO outlook VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(*key, alert.severity, alert.entry.onset, end) for key, alert, end in ahead],
        )
        self._database.execute_many(
            f"UPDATE incidents SET onset = ?1, facts = ?2 WHERE state = 'foretold' AND {_NEAR_FORECAST_ONSET} "
            "AND (site, station, rule) = (?3, ?4, ?6) AND json_extract(facts, '$.sensor') = ?5",
            [(alert.entry.onset, json.dumps(alert.facts), *key) for key, alert, _ in ahead],
        )

    def close_unwatched(self, in_force: Callable[[str, str], Collection[str]], now: float) -> None:
        """Resolves the open incidents, and deletes the outlook, of checks that the settings no longer have.

        `in_force` returns the names of the checks at a site and station.
        """
        for incident in self.open():
            if incident.rule not in in_force(incident.site, incident.station):
                sql = "UPDATE incidents SET state = 'resolved', ended = ? WHERE id = ?"
                self._database.execute(sql, int(now), incident.id)
        for site, station, rule in self._database.execute(
            "SELECT DISTINCT site, station, rule FROM outlook"
        ).fetchall():
            if rule not in in_force(site, station):
                self._database.execute(f"DELETE FROM outlook WHERE {_SAME_RULE}", site, station, rule)

    def _heads(self, condition: str, *parameters: Any) -> list[IncidentHead]:
        rows = self._database.execute(f"SELECT {_HEAD} FROM incidents WHERE {condition}", *parameters)
        return list(map(IncidentHead._make, rows))

    def _station_rules(self, site: str, station: str | None) -> list[tuple[str, str]]:
        """Returns each station and rule that has incidents at a site, or at one station of it.

        It seeks from one to the next in the index, where DISTINCT would read the whole index.
        """
        after = f"site = ? AND (station, rule, onset) > (?, ?, {2**62})"
        sql = f"SELECT station, rule FROM incidents WHERE {after} ORDER BY station, rule LIMIT 1"
        found, row = [], (station or "", "")
        while (row := self._database.execute(sql, site, *row).fetchone()) and station in (None, row[0]):
            found.append(row)
        return found

    def _incident_of_firing(self, row: AlertRow, emptied: Collection[int], replaced: int | None) -> int:
        """Returns the id of the incident that a firing row belongs to, which is created if there is none.

        It is the first of these: an incident under way, one of `emptied` whose start the row has moved, or one that
        forecast it. An incident that a dead sensor holds open takes in no events from the days after.
        `replaced` is the incident of the row that this one takes the place of.
        """
        if fault := json.loads(row.facts).get("fault"):
            return self._incident_of_finding(row, fault, [*emptied, replaced or 0]) or self._new_incident(row)
        if row.kind == "observed":
            pause = _LONGEST_PAUSE * (2 if json.loads(row.facts).get("hovers") else 1)
            under_way = (
                f"observed_at NOTNULL AND onset BETWEEN ?1 - {_LONGEST_EVENT} AND ?1 + {pause} "
                f"AND ?1 <= coalesce(ended, onset + {SAME_EVENT}) + {pause}"
            )
            moved = f"id IN ({', '.join(map(str, emptied))}) AND {_NEAR_ONSET}"
            conditions = [under_way, moved, f"observed_at ISNULL AND {_NEAR_FORECAST_ONSET}"]
        else:
            conditions = [f"(observed_at ISNULL OR onset >= {row.time:d}) AND {_NEAR_FORECAST_ONSET}"]
        for condition in conditions:
            sql = f"SELECT id FROM incidents WHERE {condition} AND {_SAME_RULE} ORDER BY abs(onset - ?1) LIMIT 1"
            if incident_id := self._database.value(sql, row.onset, row.site, row.station, row.rule):
                return int(incident_id)
        return self._new_incident(row)

    def _incident_of_finding(self, row: AlertRow, fault: str, revised: list[int]) -> int | None:
        """Returns the incident of a fault or a movement, if it has one. `revised` are those that late data moved.

        Sensors share one only if they failed together, on one bus or as one anemometer.
        """
        sql = (
            f"SELECT id, onset, facts FROM incidents WHERE {_NEAR_ONSET} AND {_SAME_RULE} ORDER BY abs(onset - ?1), id"
        )
        for incident_id, onset, text in self._database.execute(
            sql, row.onset, row.site, row.station, row.rule
        ).fetchall():
            facts = json.loads(text)
            faults, is_same_sensor = {fault, facts.get("fault")}, facts["sensor"] == row.sensor
            if incident_id in revised and (is_same_sensor or "zeros" in faults):
                return int(incident_id)
            is_one_cause = "zeros" in faults or faults == {"seized"} or (is_same_sensor and len(faults) == 1)
            if is_one_cause and abs(onset - row.onset) <= _LONGEST_PAUSE:
                return int(incident_id)
        return None

    def _new_incident(self, row: AlertRow) -> int:
        sql = "INSERT INTO incidents (site, station, rule, severity, state, onset, facts) VALUES (?, ?, ?, ?, '', ?, ?)"
        inserted = self._database.execute(sql, row.site, row.station, row.rule, row.severity, row.onset, row.facts)
        return inserted.lastrowid or 0

    def _incident_of_resolved(self, row: AlertRow) -> int | None:
        """Returns the id of the incident that a resolved row ends: that of the last firing row before it.

        A sensor can have two faults or movements at once, so for those the onset must be the same too.
        """
        sql = (
            "SELECT incident FROM alerts WHERE (site, station, rule, kind, sensor) = (?, ?, ?, ?, ?) AND time < ? "
            "AND state = 'firing' AND onset = coalesce(?, onset) ORDER BY time DESC LIMIT 1"
        )
        onset = row.onset if row.rule in DIAGNOSED else None
        return self._database.value(sql, row.site, row.station, row.rule, row.kind, row.sensor, row.time, onset)

    def _recompute(self, incident_id: int) -> bool:
        """Updates an incident from its rows of `alerts`. Returns False, and changes nothing, if none of them fires."""
        sql = f"SELECT {', '.join(AlertRow._fields)} FROM alerts WHERE incident = ? ORDER BY time, sensor"
        rows = [AlertRow(*row) for row in self._database.execute(sql, incident_id)]
        observed = [row for row in rows if row.kind == "observed" and row.state == "firing"]
        forecast = [row for row in rows if row.kind == "forecast" and row.state == "firing"]
        if not observed and not forecast:
            return False
        defining = observed[0] if observed else forecast[-1]  # the row that gives the onset and the facts
        last_of_each_sensor = {row.sensor: row for row in rows if row.kind == defining.kind}.values()
        if any(row.state == "firing" for row in last_of_each_sensor):
            state = "observed" if observed else "foretold"
            ended = None
        else:
            state = "resolved"
            ended = max(row.time for row in last_of_each_sensor)
        self._database.execute(
            "UPDATE incidents SET (severity, state, onset, ended, foretold_at, foretold_onset, observed_at, facts) "
            "= (?, ?, ?, ?, ?, ?, ?, ?) WHERE id = ?",
            max((row.severity for row in observed or forecast), key=SEVERITIES.index),
            state,
            defining.onset,
            ended,
            forecast[0].time if forecast else None,
            forecast[0].onset if forecast else None,
            observed[0].time if observed else None,
            defining.facts,
            incident_id,
        )
        return True
