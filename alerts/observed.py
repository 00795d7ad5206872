"""Alerts on readings, raised as soon as cleaning accepts them.

Like the hourly values, they depend on the readings alone. Late data revises them to what they would have been, had it
come on time.
"""

from collections import defaultdict
from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from alerts.check import Check, transitions
from alerts.latest import AlertSummary, Latest
from alerts.log import Alert, AlertLog, Entry, firing_after
from alerts.watchlist import Watchlist
from ingest.readings import DAY, Series
from streaming.cleaner import REACH_BACK, CleaningResult
from streaming.pages import Pages
from streaming.progress import Progress
from streaming.records import STATION_FAULTS, Flag, Rows
from streaming.series_rows import LOOK_BACK, Accepted, accepted_between, reading_rows

_STRIDE = 30 * DAY
"""How much is read at a time, when a revision must go on past the period that changed."""


class StationPeriod:
    """A `StationView` of the stored readings from `start` to `end`, and as far back as a check may look.

    `place` is the site and the station, `progress` is by sensor, and `span` is the start and the end. A sensor's
    readings are read when they are first asked for.
    """

    def __init__(
        self,
        pages: Pages,
        place: tuple[str, str],
        progress: Mapping[str, Progress],
        zone: ZoneInfo,
        span: tuple[int, int],
    ) -> None:
        self.pages = pages
        self.place = place
        self.progress = progress
        self.zone = zone
        self.start, self.end = span
        self.quantities = {sensor: state.quantity for sensor, state in progress.items()}
        self.accepted: dict[str, Accepted] = {}
        """The good readings that are already in memory, by sensor."""

    def following(self) -> "StationPeriod":
        """Returns the period that starts where this one ends."""
        return StationPeriod(self.pages, self.place, self.progress, self.zone, (self.end, self.end + _STRIDE))

    def values(self, sensor: str) -> Accepted:
        if sensor not in self.accepted:
            series = Series(*self.place, sensor)
            self.accepted[sensor] = accepted_between(self.pages, series, self.quantities[sensor], self.start, self.end)
        return self.accepted[sensor]

    def stuck(self, sensor: str) -> Accepted:
        if not self.progress[sensor].flagged[Flag.STUCK]:
            times = self.values(sensor).times
            return Accepted(times, np.zeros(len(times)))
        rows = self.readings(sensor)
        rows = rows.compress(np.isin(rows["flag"], (Flag.GOOD.value, Flag.STUCK.value)))
        return Accepted(rows["time"], (rows["flag"] == Flag.STUCK.value).astype(float))

    def has_had_faults(self, sensor: str) -> bool:
        return any(self.progress[sensor].flagged[STATION_FAULTS[0] : STATION_FAULTS[-1] + 1])

    def readings(self, sensor: str) -> Rows:
        return reading_rows(self.pages, Series(*self.place, sensor)).read(self.start - LOOK_BACK, self.end)


def observed_alerts(pages: Pages, checks: Watchlist, zone: ZoneInfo, cleaned: CleaningResult) -> list[Alert]:
    """Runs the checks on each period that cleaning revised, updates their alert logs, and returns the changes."""
    if cleaned.is_appended:
        return _alerts_of_appended(pages, checks, zone, cleaned)
    accepted_by_span: dict[tuple[int, int], dict[str, Accepted]] = defaultdict(dict)
    for revision in cleaned.revisions:
        if revision.accepted is not None:
            accepted_by_span[revision.start, revision.end][revision.series.sensor] = revision.accepted
    alerts = []
    for span, accepted in accepted_by_span.items():
        period = StationPeriod(pages, (cleaned.site, cleaned.station), cleaned.progress, zone, span)
        period.accepted = accepted
        for check, sensor in checks.watched(period.quantities):
            alerts += revise(pages, check, period, sensor)
    return alerts


def _alerts_of_appended(pages: Pages, checks: Watchlist, zone: ZoneInfo, cleaned: CleaningResult) -> list[Alert]:
    """Runs only the checks that cannot tell from the appended readings that their alerts stay as they are."""
    place, moments = (cleaned.site, cleaned.station), _moments(cleaned)
    period = StationPeriod(pages, place, cleaned.progress, zone, (min(moments) - REACH_BACK, max(moments) + 1))
    summary = AlertSummary(pages, place, afresh=cleaned.begins_tail)

    def fired_at(check: Check, sensor: str, before: int) -> int | None:
        firing = AlertLog(pages, Series(*place, sensor), period.quantities[sensor], check, "observed").firing_before(
            before
        )
        return firing.time if firing else None

    watched = checks.watched(period.quantities)
    latest = Latest(period.quantities, zone, summary, lambda sensor: period.values(sensor).values)
    doubtful = set()
    for time in sorted(moments):
        latest.advance(time, moments[time])
        for number, (check, sensor) in enumerate(watched):
            if sensor in latest.values:
                known = summary.fired_at.setdefault(check.name, {})
                if sensor not in known:
                    known[sensor] = fired_at(check, sensor, time)
                if not check.stays(latest, sensor, known[sensor]):
                    doubtful.add(number)
    alerts = []
    for check, sensor in (watched[number] for number in sorted(doubtful)):
        if changes := revise(pages, check, period, sensor, this_period_only=True):
            summary.fired_at[check.name][sensor] = fired_at(check, sensor, period.end)
        alerts += changes
        summary.extremes.pop(sensor, None)  # they only ever widen, so the doubt may come from a value of long ago
    summary.save()
    return alerts


def _moments(cleaned: CleaningResult) -> dict[int, dict[str, float]]:
    """Returns the appended values by time and sensor. A rain counter is only appended to while no rain falls."""
    moments: dict[int, dict[str, float]] = defaultdict(dict)
    for revision in cleaned.revisions:
        for time, value, _, _ in revision.readings.written.tolist():
            moments[time][revision.series.sensor] = 0.0 if revision.quantity == "rain_total" else value
    return moments


def revise(
    logs: Pages, check: Check, period: StationPeriod, sensor: str, *, this_period_only: bool = False
) -> list[Alert]:
    """Rewrites one alert log for the period, and returns the changes. `logs` is the pages that hold the log.

    If the new entries end in another state than the old ones did, the entries after them are wrong too. So the
    following periods are rewritten until the two agree, unless `this_period_only` asks for this period only.
    """
    log = AlertLog(logs, Series(*period.place, sensor), period.quantities[sensor], check, "observed")
    old_firing = new_firing = log.firing_before(period.start)
    alerts = []
    while True:
        entries = _entries(check, period, sensor, new_firing)
        old_firing = firing_after(log.read(period.start, period.end), old_firing)
        new_firing = firing_after(entries, new_firing)
        alerts += log.replace(period.start, period.end, entries)
        if _same_state(old_firing, new_firing) or this_period_only or period.end > period.progress[sensor].newest:
            return alerts
        period = period.following()


def _same_state(old: Entry | None, new: Entry | None) -> bool:
    """Returns whether neither is firing, or both are with the same onset and severity."""
    if old is None or new is None:
        return old is new
    return old.onset == new.onset and old.more_severe == new.more_severe


def _entries(check: Check, period: StationPeriod, sensor: str, firing: Entry | None) -> list[Entry]:
    """Returns the period's log entries, given the entry that is firing at its start."""
    if not firing and not check.may_trip(period, sensor):
        return []
    signal = check.signal(period, sensor)
    more_severe = bool(firing and firing.more_severe)
    entries = []
    for change in transitions(signal, check.hold, period.start, period.end, firing.onset if firing else None):
        time, value = int(signal.times[change.at]), float(signal.values[change.at])
        if change.firing:
            more_severe, detail = check.circumstances(period, time)
            if signal.details is not None:
                detail = float(signal.details[change.at])
        else:
            detail = np.nan  # the alert resolves at the severity that it fired with
        entries.append(Entry(time, change.firing, change.onset, value, more_severe, detail))
    return entries
