"""What the service does over and over: clean the journal's new messages, judge the sites, and forecast closed hours."""

import time
from collections.abc import Sequence

from ingest.messages import decode_messages
from ingest.readings import Message
from ruinwatch.config.settings import Settings
from ruinwatch.pipeline.forecaster import Forecaster
from ruinwatch.pipeline.isolation import isolate_failures
from ruinwatch.pipeline.results import Outcome
from ruinwatch.runtime.diagnosis import Diagnosis
from ruinwatch.runtime.embedded import EmbeddedRuntime, in_batches
from ruinwatch.storage.journal import Journal
from ruinwatch.storage.scan_pace import ScanPace

_MESSAGES_A_BATCH = 100_000
_SETTLE_EVERY = 10
_RESTS_FOR, _LONGEST_REST = 20, 600


class CleaningStep:
    """Cleans the journal's next messages, and closes the hours of quiet sensors.

    A call returns whether it found any.
    """

    def __init__(self, runtime: EmbeddedRuntime, journal: Journal, settings: Settings) -> None:
        self._runtime, self._journal, self._settings = runtime, journal, settings
        self._last_settled = -float("inf")

    def __call__(self) -> bool:
        position = self._runtime.store.fact("journal_position") or 0
        entries = self._journal.after(position, _MESSAGES_A_BATCH)
        caught_up = True
        if entries:
            isolate_failures(entries, self._clean, self._set_aside)
            _, last_message = entries[-1]
            caught_up = time.time() - last_message.received < _SETTLE_EVERY
        # A sensor only counts as quiet once cleaning has caught up with the journal.
        if caught_up and time.monotonic() - self._last_settled > _SETTLE_EVERY:
            self._last_settled, now = time.monotonic(), time.time()
            if quiet := self._runtime.store.quiet_stations(now):
                self._runtime.settle(quiet, now)
        return bool(entries)

    def _clean(self, entries: Sequence[tuple[int, Message]]) -> None:
        batch = decode_messages([message for _, message in entries], self._settings.sites)
        last_position, _ = entries[-1]
        self._runtime.clean(batch, time.time(), journal_position=last_position)

    def _set_aside(self, entry: tuple[int, Message], reason: str) -> None:
        """Rejects a message that cleaning fails on, and moves the journal position past it."""
        position, message = entry
        with self._runtime.transaction(position):
            self._runtime.keep(Outcome(rejected=[message.rejection(reason)]))


class DiagnosisStep:
    """Judges the sites that are due. Each then rests for many times as long as that took, so that the cost stays small.

    Without the rest, a site whose stations report one after another would be judged once for each of them.
    """

    def __init__(self, runtime: EmbeddedRuntime, settings: Settings) -> None:
        self._store, self._diagnosis = runtime.store, Diagnosis(runtime, settings)
        self._resting_until: dict[str, float] = {}
        self._pace = ScanPace(runtime.store)

    def __call__(self) -> bool:
        if not self._pace.take_turn():
            return False
        self._resting_until = {site: until for site, until in self._resting_until.items() if until > time.monotonic()}
        for site in self._store.unjudged.due_sites():
            if site not in self._resting_until:
                began = time.thread_time()
                try:
                    self._diagnosis.judge(site)
                except Exception:
                    self._resting_until[site] = time.monotonic() + _LONGEST_REST  # so that it holds up no other site
                    raise
                rest = min(_RESTS_FOR * (time.thread_time() - began), _LONGEST_REST)
                self._resting_until[site] = time.monotonic() + rest
        return False


class ForecastingStep:
    """Forecasts the series that are due.

    It forecasts only from each series' newest hour, however many have closed since the last time.
    """

    def __init__(self, runtime: EmbeddedRuntime, forecaster: Forecaster) -> None:
        self._runtime, self._forecaster = runtime, forecaster

    def __call__(self) -> bool:
        store = self._runtime.store
        self._forecaster.refresh()
        if sites := self._forecaster.take_changed_sites():
            with store.transaction():
                for site in sites:
                    store.make_all_forecasts_due(site)
        if due := store.due_forecasts():
            for windows in in_batches(self._runtime.newest_windows(due)):
                self._runtime.forecast(self._forecaster, windows)
            with store.transaction():
                store.mark_forecast(due)
        return False
