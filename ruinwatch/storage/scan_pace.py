"""Spaces out a periodic query that must read every series, so that it costs a region no more than a few sites."""

import time

from ruinwatch.storage.database import Database
from ruinwatch.storage.running_counts import running_counts

_SERIES_A_SECOND = 4000


class ScanPace:
    """Leaves a whole second between scans for every 4,000 series. With fewer series, a scan is always due."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._last_scan = -float("inf")

    def take_turn(self) -> bool:
        """Returns whether a scan is due. If it is, the pause begins anew."""
        now = time.monotonic()
        if now - self._last_scan < running_counts(self._database).series // _SERIES_A_SECOND:
            return False
        self._last_scan = now
        return True
