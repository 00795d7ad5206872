"""Deletes what is no longer needed.

Old forecasts are thinned, and old notices and silences deleted. Readings and hours are deleted only if the settings
ask.
"""

import time

from alerts.notify.policy import REMEMBERED
from ingest.readings import DAY
from ruinwatch.config.retention import Retention
from ruinwatch.storage.incidents import IS_OPEN
from ruinwatch.storage.journal import Journal
from ruinwatch.storage.store import Store
from streaming.series_rows import SURROUNDINGS

_SILENCES_KEPT = 366 * DAY
"""How long a silence is kept after its end. They have no index, and each dashboard page and each round of the
dispatcher reads them all."""
_OF_SERIES = "(site, station, sensor) = (?1, ?2, ?3)"
_MESSAGES_AT_ONCE = 50_000
_PAUSE = 0.1
"""Seconds between deletions from the journal. SQLite has no queue of writers: one that waits tries again this often."""


def apply_retention(store: Store, journal: Journal, retention: Retention, now: float) -> None:
    """Deletes what is older than the settings allow.

    Ages count back from the newest reading if that is earlier than `now`, so a clock that jumps deletes nothing.
    """
    now = int(min(now, store.value("SELECT coalesce(max(newest), 0) FROM series")))
    _thin_forecasts(store, (now - retention.forecasts) // DAY * DAY)
    _delete_notices(store, now)
    store.execute("DELETE FROM silences WHERE until < ?", now - _SILENCES_KEPT)
    delete_pages = "DELETE FROM pages WHERE day < ? AND book IN (SELECT id FROM books WHERE kind = ?)"
    if retention.hours:
        kinds = ("hours", "estimates", "estimated-by", "set-aside")
        store.execute_many(delete_pages, [((now - retention.hours) // DAY, kind) for kind in kinds])
        store.execute("DELETE FROM weather WHERE issued < ?", now - retention.hours)
    if not retention.readings:
        return
    kept_from = now - retention.readings
    if store.value("SELECT 1 FROM series WHERE first < ?", kept_from):
        store.set_fact("readings_from", max(kept_from, store.fact("readings_from") or kept_from))
        store.execute(delete_pages, (kept_from - SURROUNDINGS) // DAY, "readings")
        _delete_messages(journal, kept_from, store.fact("journal_position") or 0, now)


def _thin_forecasts(store: Store, before: int) -> None:
    """Deletes all but the first forecast and chances of each day, among those issued before `before`.

    It does so once a day, and one station at a time, so that cleaning never waits long for the store.
    """
    since = store.fact("forecasts_thinned")
    if since is None or before > since:
        for place, newest in store.newest_by_station().items():
            with store.transaction():
                store.execute_many(
                    f"DELETE FROM forecasts WHERE {_OF_SERIES} AND issued < ?4 AND issued NOT IN "
                    f"(SELECT min(issued) FROM forecasts WHERE {_OF_SERIES} GROUP BY issued / {DAY})",
                    [(*known.series, min(before, known.closed)) for known in store.series(*place)],
                )
                store.chances.thin(*place, min(before, newest - DAY))
    store.set_fact("forecasts_thinned", before)


def _delete_notices(store: Store, now: int) -> None:
    """Deletes the notices that can no longer affect a notification, because the dispatcher reads them every minute."""
    store.execute(
        "DELETE FROM notices WHERE incident NOT IN (SELECT id FROM incidents) OR (queued ISNULL "
        f"AND coalesce(told_at, 0) < ? AND incident NOT IN (SELECT id FROM incidents WHERE {IS_OPEN}))",
        now - REMEMBERED,
    )


def _delete_messages(journal: Journal, before: int, position: int, now: int) -> None:
    """Deletes the messages received before `before` that have been cleaned, as the journal's `position` shows.

    It works from the journal's front, a block at a time, because no message is acknowledged during a deletion. Messages
    from a clock that ran ahead are passed over, so that they hold back none behind them.
    """
    front = "SELECT id FROM messages WHERE id < ? AND received <= ? ORDER BY id LIMIT ?"
    sql = f"DELETE FROM messages WHERE received < ? AND id IN ({front})"
    while journal.execute(sql, before, position, now, _MESSAGES_AT_ONCE).rowcount:
        time.sleep(_PAUSE)
