"""One station's cleaning and rules, in memory."""

from zoneinfo import ZoneInfo

import numpy as np

from alerts.observed import observed_alerts
from alerts.watchlist import Watchlist
from ingest.readings import Readings, Series
from streaming.cleaner import Cleaner
from streaming.pages import MemoryPages
from streaming.records import FLAG_NAMES
from streaming.series_rows import hour_rows, reading_rows
from streaming.settings import CleaningSettings

START = 1_714_521_600  # 2024-05-01
ALWAYS = (0, 2**40)


class Station:
    """Cleans one station's readings and runs rules on them.

    Sensors are named for their quantity, and times count from START.
    """

    def __init__(self, rules=(), **settings):
        self.pages, self.rules, self.alerts = MemoryPages(), rules, {}
        self.settings = CleaningSettings(**settings)

    def feed(self, every=600, times=None, now=0, **sensors):
        """Cleans each sensor's values. They are `every` seconds apart, unless `times` gives their seconds."""
        arrived = {}
        for name, values in sensors.items():
            at = np.arange(len(values)) * every if times is None else np.array(times)
            arrived[name] = Readings(name, START + at.astype(np.int64), np.array(values, float))
        return self.feed_readings(arrived, now)

    def feed_readings(self, arrived, now=0):
        return self._after(Cleaner(self.pages, self.settings).feed("ruin", "wall", arrived, now))

    def settle(self, now=np.inf):
        return self._after(Cleaner(self.pages, self.settings).settle("ruin", "wall", now))

    def rule(self, rulings):
        return self._after(Cleaner(self.pages, self.settings).rule("ruin", "wall", rulings))

    def flags(self, sensor):
        return [FLAG_NAMES[f] for f in reading_rows(self.pages, Series("ruin", "wall", sensor)).read(*ALWAYS)["flag"]]

    def hour_rows(self, sensor):
        return hour_rows(self.pages, Series("ruin", "wall", sensor)).read(*ALWAYS)

    def hours(self, sensor):
        """Returns a sensor's hourly values, by the hour since START."""
        rows = self.hour_rows(sensor)
        return dict(zip(((rows["time"] - START) // 3600).tolist(), rows["value"].tolist(), strict=True))

    def alert_log(self):
        """Returns the (time, state, onset) of each change of an alert that has not been withdrawn."""
        return [(a.entry.time - START, a.state, a.entry.onset - START) for _, a in sorted(self.alerts.items())]

    def _after(self, cleaned):
        self.progress = cleaned.progress
        for alert in observed_alerts(self.pages, Watchlist(self.rules), ZoneInfo("UTC"), cleaned):
            self.alerts[alert.entry.time, alert.check.name, alert.series.sensor] = alert._replace(
                entry=alert.entry._replace(detail=-1) if np.isnan(alert.entry.detail) else alert.entry
            )
            if alert.state == "withdrawn":
                del self.alerts[alert.entry.time, alert.check.name, alert.series.sensor]
        return self
