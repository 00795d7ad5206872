"""The tables of `ruinwatch.db`. A released script never changes: add another.

Released tables and columns cannot be renamed, and some of their names do not say what they hold:

- `books` gives an id to each page key (`streaming.pages.PageKey`). The column `pages.book` refers to it.
- `letters` is the notification outbox: each notification that was written for a route, and when it was sent,
  or else `closed` unsent. While one waits, `receipts` says which recipients are done with which of its parts.
- `outbox` is the point outbox: blocks of line protocol that wait for InfluxDB.
- `facts` holds single values by name, such as `journal_position`, the last message that has been cleaned. It has
  nothing to do with the `facts` columns of `alerts` and `incidents`, which hold the JSON that an alert is worded from.
- `notices` has a row for each route and incident: whether a notification is due, and when and at what level the
  route was last notified (`told_at`, `level`).
- `outlook` holds the periods in which each series' newest forecast expects a rule to fire.
- `kafka_places` holds the next offset for the `serve` role to read in each Kafka partition.
- In `incidents`, the state `foretold` means forecast but not yet observed. `foretold_at` is when the first warning
  was issued, and `foretold_onset` the onset that it announced.
- In `series`, `window_changes` counts the changes to the newest window, and `forecast_changes` is that count as of
  the last forecast. A forecast is due while they differ. `hours_end` is the end of its newest cleaned hour.
"""

from ruinwatch.storage import running_counts
from ruinwatch.storage.database import Database, Migration
from ruinwatch.storage.stations import fill_hours_ends


def _add_summaries(database: Database) -> None:
    """Adds what lets the status, the pages and the forecasting do without reading everything."""
    database.run_script(
        """
        ALTER TABLE series ADD COLUMN hours_end INTEGER;
        CREATE INDEX due_forecasts ON series (site, station, sensor) WHERE window_changes > forecast_changes;
        CREATE INDEX past_incidents ON incidents (onset) WHERE state = 'resolved';
        CREATE INDEX past_incidents_by_rule ON incidents (rule, onset) WHERE state = 'resolved';
        CREATE INDEX ended_incidents ON incidents (ended) WHERE ended NOTNULL;
        CREATE TABLE newest_chances (
            site TEXT NOT NULL, station TEXT NOT NULL, issued INTEGER NOT NULL, rule TEXT NOT NULL,
            first_day REAL NOT NULL, second_day REAL NOT NULL, PRIMARY KEY (site, station, rule)
        ) WITHOUT ROWID;
        INSERT OR REPLACE INTO newest_chances SELECT c.*
            FROM (SELECT site, station, max(issued) AS newest FROM chances GROUP BY site, station) s
            CROSS JOIN chances c USING (site, station) WHERE issued >= newest - 3600 ORDER BY issued;
        """
    )
    database.run_script(running_counts.creating_script())
    fill_hours_ends(database)


MIGRATIONS: list[Migration] = [
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
    CREATE TABLE books (
        id INTEGER PRIMARY KEY, site TEXT NOT NULL, station TEXT NOT NULL, kind TEXT NOT NULL, sensor TEXT NOT NULL,
        rule TEXT NOT NULL, UNIQUE (site, station, kind, sensor, rule)
    );
    CREATE TABLE pages (book INTEGER NOT NULL, day INTEGER NOT NULL, page BLOB NOT NULL, PRIMARY KEY (book, day));
    CREATE TABLE series (
        site TEXT NOT NULL, station TEXT NOT NULL, sensor TEXT NOT NULL, quantity TEXT NOT NULL,
        first INTEGER NOT NULL, newest INTEGER NOT NULL, closed INTEGER NOT NULL, settle_at REAL,
        flagged TEXT NOT NULL, repeats INTEGER NOT NULL, conflicts INTEGER NOT NULL,
        window_changes INTEGER NOT NULL, forecast_changes INTEGER NOT NULL DEFAULT 0, no_forecast TEXT,
        PRIMARY KEY (site, station, sensor)
    ) WITHOUT ROWID;
    CREATE TABLE forecasts (
        site TEXT NOT NULL, station TEXT NOT NULL, sensor TEXT NOT NULL, issued INTEGER NOT NULL, model TEXT NOT NULL,
        quantiles BLOB NOT NULL, PRIMARY KEY (site, station, sensor, issued)
    );
    CREATE TABLE alerts (
        time INTEGER NOT NULL, site TEXT NOT NULL, station TEXT NOT NULL, rule TEXT NOT NULL, kind TEXT NOT NULL,
        severity TEXT NOT NULL, state TEXT NOT NULL, onset INTEGER NOT NULL, value REAL NOT NULL,
        message TEXT NOT NULL, sensor TEXT NOT NULL, facts TEXT NOT NULL, incident INTEGER,
        PRIMARY KEY (site, station, rule, kind, sensor, time)
    );
    CREATE INDEX alerts_by_incident ON alerts (incident);
    CREATE TABLE incidents (
        id INTEGER PRIMARY KEY AUTOINCREMENT, site TEXT NOT NULL, station TEXT NOT NULL, rule TEXT NOT NULL,
        severity TEXT NOT NULL, state TEXT NOT NULL, onset INTEGER NOT NULL, ended INTEGER, foretold_at INTEGER,
        foretold_onset INTEGER, observed_at INTEGER, facts TEXT NOT NULL, acknowledged_at INTEGER,
        acknowledged_by TEXT, note TEXT
    );
    CREATE INDEX incidents_by_rule ON incidents (site, station, rule, onset);
    CREATE INDEX open_incidents ON incidents (state) WHERE state != 'resolved';
    CREATE TABLE outlook (
        site TEXT NOT NULL, station TEXT NOT NULL, sensor TEXT NOT NULL, rule TEXT NOT NULL, severity TEXT NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL
    );
    CREATE INDEX outlook_by_rule ON outlook (site, station, sensor, rule);
    CREATE TABLE silences (
        id INTEGER PRIMARY KEY, site TEXT NOT NULL, station TEXT, rule TEXT, start INTEGER NOT NULL,
        until INTEGER NOT NULL, note TEXT NOT NULL
    );
    CREATE TABLE notices (
        route TEXT NOT NULL, incident INTEGER NOT NULL, site TEXT NOT NULL, queued REAL, level INTEGER, told_at REAL,
        reminders INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (route, incident)
    ) WITHOUT ROWID;
    CREATE TABLE letters (
        id INTEGER PRIMARY KEY, route TEXT NOT NULL, title TEXT NOT NULL, body TEXT NOT NULL, severity TEXT NOT NULL,
        written REAL NOT NULL, sent REAL
    );
    CREATE INDEX unsent_letters ON letters (route) WHERE sent ISNULL;
    CREATE TABLE rejected (
        id INTEGER PRIMARY KEY, received REAL, source TEXT NOT NULL, reason TEXT NOT NULL, payload TEXT NOT NULL,
        digest BLOB NOT NULL UNIQUE
    );
    CREATE TABLE undeclared (
        site TEXT NOT NULL, field TEXT NOT NULL, count INTEGER NOT NULL, PRIMARY KEY (site, field)
    ) WITHOUT ROWID;
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, points INTEGER NOT NULL, lines BLOB NOT NULL);
    CREATE TABLE kafka_places (
        topic TEXT NOT NULL, partition INTEGER NOT NULL, next_offset INTEGER NOT NULL, PRIMARY KEY (topic, partition)
    ) WITHOUT ROWID;
    CREATE TABLE health (part TEXT PRIMARY KEY, problem TEXT) WITHOUT ROWID;
    """,
    """
    CREATE TABLE weather (
        site TEXT NOT NULL, issued INTEGER NOT NULL, provider TEXT NOT NULL, quantities TEXT NOT NULL,
        hours BLOB NOT NULL, PRIMARY KEY (site, issued, provider)
    );
    CREATE TABLE chances (
        site TEXT NOT NULL, station TEXT NOT NULL, issued INTEGER NOT NULL, rule TEXT NOT NULL,
        first_day REAL NOT NULL, second_day REAL NOT NULL, PRIMARY KEY (site, station, issued, rule)
    ) WITHOUT ROWID;
    ALTER TABLE forecasts ADD COLUMN without_weather BLOB;
    ALTER TABLE forecasts ADD COLUMN rain BLOB;
    """,
    """
    CREATE TABLE marks (
        id INTEGER PRIMARY KEY AUTOINCREMENT, site TEXT NOT NULL, station TEXT NOT NULL, sensor TEXT NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, is_good INTEGER NOT NULL, made INTEGER NOT NULL,
        made_by TEXT NOT NULL, note TEXT NOT NULL
    );
    CREATE TABLE unjudged (
        site TEXT PRIMARY KEY, since INTEGER NOT NULL, taken INTEGER NOT NULL, turn INTEGER NOT NULL
    ) WITHOUT ROWID;
    """,
    """
    ALTER TABLE letters ADD COLUMN first_refused REAL;
    ALTER TABLE letters ADD COLUMN closed REAL;
    CREATE TABLE receipts (
        letter INTEGER NOT NULL, part INTEGER NOT NULL, recipient TEXT NOT NULL, delivered INTEGER NOT NULL,
        PRIMARY KEY (letter, part, recipient)
    ) WITHOUT ROWID;
    CREATE TABLE routes (
        name TEXT PRIMARY KEY, fingerprint TEXT, failure TEXT, failing_since REAL, failure_reported_at REAL,
        refusal TEXT, is_refusal_reported INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID;
    """,
    _add_summaries,
    "CREATE INDEX notices_by_site ON notices (route, site)",
]
