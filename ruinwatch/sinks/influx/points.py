"""Formats results as InfluxDB's line protocol, with times in seconds.

A point's tags and time identify it, so a revised point overwrites the old one.
"""

from collections.abc import Iterator

from ingest.readings import DAY, HOUR, Series
from ingest.times import iso
from ruinwatch.pipeline.results import AlertRow, IssuedChances, IssuedForecast, SeriesChange
from ruinwatch.storage.contents import rain_days
from streaming.records import FLAG_NAMES, QUALITY_NAMES, Flag

_FORMAT = "format=1"
_TAG_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\", "\n": " ", "\r": " "})


def change_lines(change: SeriesChange) -> Iterator[str]:
    """Yields a point for each reading and hour that was written or removed. An undecided reading has none yet."""
    key = _series_key("reading", change.series, change.quantity)
    for time, value, flag, _ in change.readings.written.tolist():
        if flag != Flag.WAITING:
            yield f'{key} value={value!r},flag="{FLAG_NAMES[flag]}",{_FORMAT} {time}'
    for time in change.readings.removed["time"].tolist():
        yield f'{key} flag="removed",{_FORMAT} {time}'
    key = _series_key("hourly", change.series, change.quantity)
    for time, value, low, high, count, quality in change.hours.written.tolist():
        numbers = f"value={value!r},min={low!r},max={high!r},count={count}"
        model = f',estimated_by="{change.estimated_by[time]}"' if time in change.estimated_by else ""
        yield f'{key} {numbers},quality="{QUALITY_NAMES[quality]}"{model},{_FORMAT} {time}'
    for time in change.hours.removed["time"].tolist():  # InfluxDB 3 cannot delete a point
        yield f'{key} count=0,quality="missing",{_FORMAT} {time}'


def forecast_lines(forecast: IssuedForecast, superseded_from: int | None) -> Iterator[str]:
    """Yields a point for each hour of a forecast before `superseded_from`, from which a later forecast covers them."""
    key = _series_key("forecast", forecast.series, forecast.quantity)
    shared_fields = f'issued="{iso(forecast.issued)}",model={_string_field(forecast.model)},{_FORMAT}'
    for step, (p10, p50, p90) in enumerate(forecast.quantiles.tolist()):
        time = forecast.issued + step * HOUR
        if superseded_from is None or time < superseded_from:
            yield f"{key} p10={p10:.7g},p50={p50:.7g},p90={p90:.7g},{shared_fields} {time}"  # single precision


def rain_day_lines(forecast: IssuedForecast) -> Iterator[str]:
    """Yields a point for each day ahead of a gauge's forecast, and none for any other forecast."""
    site, station, sensor = forecast.series
    for day, (chance, p10, p50, p90) in enumerate(rain_days(forecast)):
        key = _key("rain_day", day=str(day + 1), quantity=forecast.quantity, sensor=sensor, site=site, station=station)
        yield f"{key} probability={chance!r},p10={p10!r},p50={p50!r},p90={p90!r},{_day_fields(forecast.issued, day)}"


def chance_lines(chances: IssuedChances) -> Iterator[str]:
    """Yields a point for each day ahead. The tag `day` keeps a second day apart from the next day's first."""
    for day, chance in enumerate((chances.first_day, chances.second_day)):
        key = _key("chance", day=str(day + 1), rule=chances.rule, site=chances.site, station=chances.station)
        yield f"{key} probability={chance!r},{_day_fields(chances.issued, day)}"


def _day_fields(issued: int, day: int) -> str:
    """Returns the end of a line about a day ahead, counted from 0. The point's time is that day's start."""
    start = issued + day * DAY
    return f'issued="{iso(issued)}",end="{iso(start + DAY)}",{_FORMAT} {start}'


def alert_line(alert: AlertRow) -> str:
    key = _key("alert", kind=alert.kind, rule=alert.rule, sensor=alert.sensor, site=alert.site, station=alert.station)
    texts = f'severity="{alert.severity}",state="{alert.state}",message={_string_field(alert.message)}'
    return f'{key} {texts},onset="{iso(alert.onset)}",value={alert.value!r},{_FORMAT} {alert.time}'


def _series_key(measurement: str, series: Series, quantity: str) -> str:
    return _key(measurement, quantity=quantity, sensor=series.sensor, site=series.site, station=series.station)


def _key(measurement: str, **tags: str) -> str:
    r"""Returns the start of a line: the measurement and its tags, escaped. An empty tag is left out.

    Line protocol cannot end a tag with a backslash, so such a name gains a space.

    >>> print(_key("alert", station="north wall,a=b", rule="odd\\"))
    alert,station=north\ wall\,a\=b,rule=odd\\ 
    """  # noqa: W291
    padded = {tag: name + " " if name.endswith("\\") else name for tag, name in tags.items() if name}
    return measurement + "".join(f",{tag}={name.translate(_TAG_ESCAPES)}" for tag, name in padded.items())


def _string_field(text: str) -> str:
    return f'"{text.translate(_TEXT_ESCAPES)}"'
