"""Turns incidents into notifications in the outbox.

An incident that fires queues a notice for each route, in the same transaction. In a later transaction, notices are
gathered into one notification and marked as notified. So a restart at any moment neither loses a notification nor
writes it again.

In a region, thousands of notices wait all day for a digest, or all night for quiet hours to end. Both are set to the
minute. So all notices are surveyed once a minute, and in between only some sites are visited: those with a new notice
or a silence, and those where something can fall due within the minute.
"""

from collections.abc import Iterable

from alerts.incident import Incident
from alerts.notify.policy import (
    RELATED_WITHIN,
    REMEMBERED,
    NotifiedIncident,
    group_wait_is_over,
    is_already_notified,
    is_obsolete,
    is_old,
    level,
)
from alerts.notify.text import Notification, NotificationText
from alerts.words import Words
from ingest.readings import DAY, MINUTE
from ruinwatch.config.settings import Settings
from ruinwatch.sinks.notifications.failing_routes import report_failing_routes
from ruinwatch.storage.contents import providers_behind
from ruinwatch.storage.notices import Notice, QueuedGroup
from ruinwatch.storage.silences import Silence
from ruinwatch.storage.store import Store

_MOST_REMINDERS = 4
_SITES_A_TRANSACTION = 50
"""So that cleaning does not wait while a whole region's digests are written."""


class Dispatcher:
    """Decides which routes are notified of which incidents, and when. `NotificationSender` does the sending."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._surveyed_minute: int | None = None
        self._sites_to_visit: dict[str, set[str]] = {route_name: set() for route_name in settings.routes}

    def queue(self, fired: Iterable[int], now: float) -> None:
        """Queues a notice of each incident that fired, given by its id, for each route that may want it.

        An incident that is too mild for a route can only go in its digest, and so is queued only once it is observed.
        """
        for incident in filter(None, map(self._store.incidents.get, fired)):
            for route_name, route in self._settings.routes.items():
                if route.wants(incident) or (route.covers(incident.site) and incident.observed_at is not None):
                    self._store.notices.queue(route_name, incident, now)

    def write_notifications(self, now: float) -> None:
        """Puts the notifications, digests, reminders and reports of failing routes that are due in the outbox."""
        silences, minute = self._store.silences.active(now), int(now // MINUTE)
        changing = self._store.notices.take_sites_with_news() | {silence.site for silence in silences}
        for sites in self._sites_to_visit.values():
            sites |= changing
        if minute != self._surveyed_minute:
            for route_name, sites in self._sites_to_visit.items():
                sites |= self._survey(route_name, now)
            self._surveyed_minute = minute
        for route_name in self._settings.routes:
            self._write_for_route(route_name, now)
        report_failing_routes(self._store, self._settings, now)

    def _survey(self, route_name: str, now: float) -> set[str]:
        """Returns the sites at which something may fall due in this minute.

        The first survey returns all that have a queued notice, which may have been meant for other settings.
        """
        route, notices = self._settings.routes[route_name], self._store.notices

        def may_be_due(group: QueuedGroup) -> bool:
            zone, is_mild = self._settings.site(group.site).zone, route.is_too_mild(group.severity)
            if route.is_quiet(now, zone):
                return group.severity == "critical"
            return not is_mild or len({route.digest_day(at, zone) for at in (group.oldest, group.newest, now)}) > 1

        is_first = self._surveyed_minute is None
        sites = {group.site for group in notices.queued_groups(route_name) if is_first or may_be_due(group)}
        if route.remind:
            sites |= notices.sites_to_remind(route_name, now + MINUTE - route.remind, _MOST_REMINDERS)
        return sites

    def _write_for_route(self, route_name: str, now: float) -> None:
        """Visits the route's sites, and keeps those that must be visited again before the next survey."""
        store, to_keep = self._store, set()
        sites = [site for site in sorted(self._sites_to_visit[route_name]) if store.notices.has_work(route_name, site)]
        for first in range(0, len(sites), _SITES_A_TRANSACTION):
            with store.transaction():
                silences = store.silences.active(now)
                for site in sites[first : first + _SITES_A_TRANSACTION]:
                    queue = _RouteQueue(store, self._settings, route_name, site, silences, now)
                    queue.write_queued(store.notices.queued(route_name, site))
                    queue.write_reminder(store.notices.critical_and_open(route_name, site))
                    if queue.may_be_due_soon:
                        to_keep.add(site)
        self._sites_to_visit[route_name] = to_keep


class _RouteQueue:
    """The notices of one route for one site, as they stand at `now`."""

    def __init__(
        self, store: Store, settings: Settings, route_name: str, site: str, silences: list[Silence], now: float
    ) -> None:
        self._store, self._route_name, self._site = store, route_name, site
        self._silences, self._now = silences, now
        self._route, self._zone = settings.routes[route_name], settings.site(site).zone
        self._is_quiet = self._route.is_quiet(now, self._zone)
        words = Words(self._route.language or settings.language)
        self._text = NotificationText(words, site, self._zone, providers_behind(store, site, int(now), int(now)))
        self.may_be_due_soon = any(silence.site == site for silence in silences)
        """Whether a notification may fall due within a minute, with no new notice. A silence can end at any time."""

    def write_queued(self, queued: list[Notice]) -> None:
        """Drops the queued notices that no longer matter, and writes the notification and the digest that are due."""
        wanted, mild = [], []
        for notice in queued:
            if self._is_dropped(notice.incident):
                self._store.notices.unqueue(self._route_name, notice.incident)
            elif self._is_silenced(notice.incident):
                continue
            elif self._route.wants(notice.incident):
                wanted.append(notice)
            else:
                mild.append(notice)
        self.may_be_due_soon |= any(not self._must_wait(notice, ahead=MINUTE) for notice in wanted)
        self._write_news(wanted)
        self._write_digest(mild)

    def write_reminder(self, critical: list[Notice]) -> None:
        """Writes a reminder of the critical incidents that are under way, if one is due.

        Acknowledging an incident at any one station stops the reminders for its rule.
        """
        acknowledged_rules = {n.incident.rule for n in critical if n.incident.acknowledged_at is not None}
        unacknowledged = [
            n for n in critical if n.incident.rule not in acknowledged_rules and not self._is_silenced(n.incident)
        ]
        every = self._route.remind
        told_at = [n.told_at for n in unacknowledged if n.reminders < _MOST_REMINDERS]
        if not every or not told_at:
            return
        self.may_be_due_soon |= self._now + MINUTE - min(told_at) >= every
        if self._now - min(told_at) >= every:
            incidents = [notice.incident for notice in unacknowledged]
            self._add_to_outbox(self._text.reminder(incidents))
            self._store.notices.mark_reminded(self._route_name, incidents, self._now)

    def _write_news(self, notices: list[Notice]) -> None:
        """Writes one notification for all notices that are ready, once no more are expected to join them.

        On an escalation route it is worded as a reminder.
        """
        ready = self._without_repeats([n for n in notices if not self._must_wait(n)])
        delay = self._route.escalate_after
        old = [n.incident for n in ready if is_old(n.incident, self._now)]
        fresh = [n.incident for n in ready if not is_old(n.incident, self._now)]
        if ready and group_wait_is_over([n.queued + delay for n in ready], not fresh, self._now):
            self._add_to_outbox(self._text.reminder(fresh) if delay else self._text.news(fresh, old))
            self._mark_notified_now(fresh + old)

    def _write_digest(self, notices: list[Notice]) -> None:
        """Writes the daily digest: what was too mild for a notification of its own, with whatever else is open.

        A day with nothing new has no digest.
        """
        if self._is_quiet:
            return
        today = self._route.digest_day(self._now, self._zone)
        waited = [n for n in notices if self._route.digest_day(n.queued, self._zone) != today]
        if due := {n.incident.id: n.incident for n in self._without_repeats(waited)}:
            open_incidents = self._store.incidents.open(self._site)
            others = [i for i in open_incidents if i.id not in due and self._now - i.onset < 30 * DAY]
            self._add_to_outbox(self._text.digest([*due.values(), *others]))
            self._mark_notified_now(due.values())

    def _is_dropped(self, incident: Incident) -> bool:
        """Returns whether the incident's notice should leave the queue unsent.

        A silence holds a notice back, and drops it only if the incident ends meanwhile.
        """
        if self._is_silenced(incident):
            return incident.state == "resolved"
        if is_obsolete(incident, self._now) or not self._route.covers(incident.site):
            return True
        if not self._route.wants(incident):
            return not self._route.has_digest or incident.observed_at is None
        if self._route.escalate_after:
            return incident.acknowledged_at is not None or is_old(incident, self._now)
        return False

    def _is_silenced(self, incident: Incident) -> bool:
        return any(silence.covers(incident) for silence in self._silences)

    def _must_wait(self, notice: Notice, ahead: float = 0) -> bool:
        """Returns whether the notice is held back for now, by the route's escalation delay or its quiet hours.

        A delay that ends within `ahead` seconds does not count.
        """
        waited = self._now - notice.queued
        too_soon = 0 <= waited < self._route.escalate_after - ahead  # never so after the clock steps back
        urgent = notice.incident.severity == "critical" and not is_old(notice.incident, self._now)
        return too_soon or (self._is_quiet and not urgent)

    def _without_repeats(self, notices: list[Notice]) -> list[Notice]:
        """Returns the notices that are news to the route, and marks the others as notified.

        The others are the same weather as an incident that the route already knows of. Because they then count as
        notified too, a storm can go on spreading from station to station without a second notification.
        """
        if not notices:
            return []
        earlier = self._store.notices.notified(
            self._route_name,
            self._site,
            since=self._now - REMEMBERED,
            first_onset=notices[0].incident.onset - RELATED_WITHIN,
            last_onset=notices[-1].incident.onset + RELATED_WITHIN,
        )
        notified = [NotifiedIncident(notice.incident, notice.level) for notice in earlier]
        news = []
        for notice in notices:
            if is_already_notified(notice.incident, notified):
                self._mark_notified(notice.incident, notice.told_at or self._now)
                notified.append(NotifiedIncident(notice.incident, level(notice.incident)))
            else:
                news.append(notice)
        return news

    def _mark_notified_now(self, incidents: Iterable[Incident]) -> None:
        for incident in incidents:
            self._mark_notified(incident, self._now)

    def _mark_notified(self, incident: Incident, at: float) -> None:
        self._store.notices.mark_notified(self._route_name, incident, level(incident), at)

    def _add_to_outbox(self, notification: Notification) -> None:
        self._store.notification_outbox.add(self._route_name, notification, self._now)
