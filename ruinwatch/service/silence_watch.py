"""Raises the `silent` hazard for a station that has stopped reporting.

It needs the wall clock, so it is not part of the pipeline.
"""

from collections.abc import Mapping
from typing import NamedTuple

from alerts.log import AlertLog, Entry
from ingest.readings import DAY, HOUR, MINUTE, Series
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.results import Outcome
from ruinwatch.runtime.embedded import EmbeddedRuntime
from ruinwatch.storage.running_counts import running_counts

_UNCHANGED_FOR = 45
"""Seconds for which a station's newest reading must stay the same, so that a backlog on its way in is not taken for
silence."""
_STARTUP_GRACE = HOUR
"""How long a station has to report after the service starts. Until then it may have had nobody to report to."""
_RETIRED_AFTER = 30 * DAY
"""A station that has already been silent for so long when first checked is retired, and not at fault."""
_SURVEY_EVERY = 5 * MINUTE
_LOOK_AHEAD = 2 * _SURVEY_EVERY
"""A station is watched from this long before it would be silent. It covers the next survey and `_UNCHANGED_FOR`."""

_Place = tuple[str, str]


class _Seen(NamedTuple):
    newest: int | None
    """The time of a station's newest reading, or None if it has never reported."""
    since: float
    """When that was first seen to be its newest."""

    @property
    def last_heard(self) -> int:
        return int(self.since) if self.newest is None else self.newest


class SilenceWatch:
    """Fires and resolves each station's `silent` alert. It has nothing to do with the silences of notifications.

    It surveys all stations every few minutes, and whenever the number of series changes. In between, it reads only
    those that are silent or nearly so.
    """

    def __init__(self, runtime: EmbeddedRuntime, settings: Settings, earlier: "SilenceWatch | None" = None) -> None:
        """It carries on from an `earlier` watch, so that a change of the settings does not start the waiting again."""
        self._runtime, self._settings = runtime, settings
        self._seen: dict[_Place, _Seen] = earlier._seen if earlier else {}
        self._first_check: float | None = earlier._first_check if earlier else None
        self._surveyed_at, self._surveyed_series = -float("inf"), 0
        self._watched: list[_Place] = []
        self._firing: set[_Place] = set()

    def check(self, now: float) -> None:
        """Fires or resolves the alert of every station that is declared or has ever reported, where that is due."""
        store = self._runtime.store
        if self._first_check is None:
            self._first_check = now
        series = running_counts(store).series
        if series != self._surveyed_series or not 0 <= now - self._surveyed_at < _SURVEY_EVERY:
            self._survey(now)
            self._surveyed_at, self._surveyed_series = now, series
        self._note(store.stations.newest_of(self._watched), now)
        if any(self._change(place, now) for place in self._watched):
            self._firing = store.incidents.stations_with_open("silent")  # a rebuild may have changed them
            for place in self._watched:
                if entry := self._change(place, now):
                    self._record(place, entry)
            self._firing = store.incidents.stations_with_open("silent")

    def _survey(self, now: float) -> None:
        """Reads all stations, and picks those whose alert could change before the next survey."""
        store, settings = self._runtime.store, self._settings
        newest_by_station: dict[_Place, int | None] = {
            (site, station): None for site, declared in settings.served_sites.items() for station in declared.stations
        }
        newest_by_station |= store.newest_by_station()
        self._note(newest_by_station, now)
        self._firing = store.incidents.stations_with_open("silent")
        is_replaced = any(rule.name == "silent" for rule in settings.rules)
        self._watched = [] if is_replaced else [place for place in newest_by_station if self._may_change(place, now)]

    def _note(self, newest_by_station: Mapping[_Place, int | None], now: float) -> None:
        for place, newest in newest_by_station.items():
            if place not in self._seen or self._seen[place].newest != newest:
                self._seen[place] = _Seen(newest, since=now)

    def _may_change(self, place: _Place, now: float) -> bool:
        hazard = self._settings.hazards_at(*place).silent
        overdue = now - self._seen[place].last_heard - hazard.after
        return hazard.enabled and (place in self._firing or -_LOOK_AHEAD <= overdue < _RETIRED_AFTER)

    def _change(self, place: _Place, now: float) -> Entry | None:
        """Returns the change of the station's alert that is due, if any is."""
        hazard, seen = self._settings.hazards_at(*place).silent, self._seen[place]
        silent_for = now - seen.last_heard
        grace = min(_STARTUP_GRACE, hazard.after) if seen.since == self._first_check else 0
        is_unchanged = now - seen.since >= max(grace, _UNCHANGED_FOR)
        if place in self._firing:
            if seen.newest is not None and silent_for < hazard.after:
                return Entry(int(now), firing=False, onset=0, value=silent_for / HOUR)
        elif hazard.after <= silent_for < _RETIRED_AFTER + hazard.after and is_unchanged:
            return Entry(int(now), firing=True, onset=seen.last_heard, value=silent_for / HOUR)
        return None

    def _record(self, place: _Place, entry: Entry) -> None:
        """Commits a change of the station's alert. One that resolves it takes the onset of the one that fired it."""
        hazard = self._settings.hazards_at(*place).silent
        with self._runtime.transaction():
            log = AlertLog(self._runtime.store.pages, Series(*place, ""), "other", hazard, "observed")
            firing = log.firing_before(2**40)
            time = max(entry.time, firing.time + 1) if firing else entry.time  # the clock may have stepped back
            onset = firing.onset if firing and not entry.firing else entry.onset
            alerts = log.replace(time, time + 1, [entry._replace(time=time, onset=onset)])
            self._runtime.keep(Outcome(alerts=[self._runtime.pipeline.alert_row(alert) for alert in alerts]))
