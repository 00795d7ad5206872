"""Tells ordinary readings: those that no stage could flag, and that could change the flag of no other reading.

Nearly all live readings are ordinary. The tests here take one reading at a time, and err on the side of doubt: a
reading that fails them is simply cleaned in full. Each stage has its own test beside it.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ingest.quantities import QUANTITIES, Quantity
from ingest.readings import DAY, HOUR, Readings, Series
from ingest.sites import Site
from streaming.pages import Pages
from streaming.progress import MOST_WAITING, Progress
from streaming.records import MAX_GAP, Flag, Rows
from streaming.rulings import load_rulings
from streaming.stages.boxplot import is_small_step
from streaming.stages.broken_probes import may_start_a_fault
from streaming.stages.failed_bus import TOGETHER, stored_zeros
from streaming.stages.flips import smallest_jump
from streaming.stages.stuck import FROZEN_AFTER, has_rested_too_long, is_traced
from streaming.tail import SensorTail, Tail, paged_readings

MOST_IN_TAIL = 32
"""The most readings of one sensor that are appended at a time, and that a tail keeps."""
_DECIDED_AFTER = MOST_WAITING + 1
"""How many ordinary steps show that no earlier reading is still to be decided."""


def come_next(progress: Mapping[str, Progress], arrived: Mapping[str, Readings]) -> bool:
    """Returns whether a few readings in range follow all that a station has, in order, and none before them waits."""
    if not arrived or not arrived.keys() <= progress.keys() or any(state.waiting for state in progress.values()):
        return False
    newest = max(state.newest for state in progress.values())
    for sensor, readings in arrived.items():
        state = progress[sensor]
        if not 0 < len(readings.times) <= MOST_IN_TAIL or readings.quantity != state.quantity:
            return False
        low, high = QUANTITIES[state.quantity].valid
        before = max(newest, state.closed)
        for time, value in zip(readings.times.tolist(), readings.values.tolist(), strict=True):
            if time <= before or not low <= value <= high:
                return False
            before = time
    return True


def new_tail(pages: Pages, place: tuple[str, str], site: Site, progress: Mapping[str, Progress]) -> Tail:
    """Returns a tail for a station that has none. It is empty unless the last readings of all sensors were ordinary.

    A sensor that has been silent for hours bears on no other, and is left out.
    """
    newest = max(state.newest for state in progress.values())
    rulings = load_rulings(pages, *place) or {}
    tail = {}
    for sensor, state in progress.items():
        if newest - state.newest > MAX_GAP:
            continue
        series, quantity = Series(*place, sensor), QUANTITIES[state.quantity]
        if any(ruling.end >= state.newest - HOUR for ruling in rulings.get(sensor, ())):
            return {}
        rows = paged_readings(pages, series).days(state.newest - 2 * DAY - MAX_GAP, state.newest + 1)
        if not _ends_ordinarily(quantity, rows, _zeros(site, series, quantity)):
            return {}
        tail[sensor] = SensorTail(rows["time"].item(-1), rows["value"].item(-1), _unchanged_since(quantity, rows))
    return tail


def are_ordinary(
    tail: Tail, place: tuple[str, str], site: Site, progress: Mapping[str, Progress], arrived: Mapping[str, Readings]
) -> bool:
    """Returns whether readings that `come_next` are all ordinary."""
    longest_unchanged = 0
    for sensor, readings in arrived.items():
        if (own := tail.get(sensor)) is None or own.time != progress[sensor].newest:
            return False
        if site.maintenance and any(end > own.time - DAY for end in _maintenance_ends(site, place, sensor, readings)):
            return False
        quantity = QUANTITIES[readings.quantity]
        zeros = _zeros(site, Series(*place, sensor), quantity)
        time_before, before, unchanged_since = own.time, own.value, own.unchanged_since
        for time, value in zip(readings.times.tolist(), readings.values.tolist(), strict=True):
            if time - time_before > MAX_GAP or not _is_ordinary(quantity, time - time_before, before, value, zeros):
                return False
            if value != before:
                unchanged_since = time
            elif has_rested_too_long(quantity, value, time - unchanged_since):
                return False
            longest_unchanged = max(longest_unchanged, time - unchanged_since)
            time_before, before = time, value
    return longest_unchanged < FROZEN_AFTER or not _may_be_frozen(tail, progress, arrived)


def _is_ordinary(quantity: Quantity, seconds: int, before: float, value: float, zeros: Collection[float]) -> bool:
    """Returns whether a value in range is ordinary, `seconds` after the value `before`. It may still be stuck."""
    step = value - before
    if quantity.hourly == "counter":
        return step == 0
    if (limits := quantity.spike) and (abs(step) > smallest_jump(limits) or not is_small_step(limits, step, seconds)):
        return False
    return value not in zeros and not may_start_a_fault(quantity, value, step)


def _zeros(site: Site, series: Series, quantity: Quantity) -> Sequence[float]:
    """Returns the values that may show a failed bus. Without a zero of humidity, no other zero counts."""
    return stored_zeros(site, series, quantity) if quantity.name == "relative_humidity" else ()


def _maintenance_ends(site: Site, place: tuple[str, str], sensor: str, readings: Readings) -> list[int]:
    """Returns the ends of the sensor's maintenance periods that have begun by the last of these readings."""
    _, station = place
    return [end for start, end in site.maintenance_of(station, sensor) if start <= readings.times[-1]]


def _may_be_frozen(tail: Tail, progress: Mapping[str, Progress], arrived: Mapping[str, Readings]) -> bool:
    """Returns False if the logger has too few varying sensors to be found frozen, or one of them has just moved."""
    varying = [sensor for sensor, state in progress.items() if QUANTITIES[state.quantity].varies]
    last = max(readings.times.item(-1) for readings in arrived.values())
    return len(varying) >= 2 and all(
        last - tail[sensor].unchanged_since >= FROZEN_AFTER for sensor in varying if sensor in tail
    )


def _ends_ordinarily(quantity: Quantity, rows: Rows, zeros: Collection[float]) -> bool:
    """Returns whether the last few rows, and all of the last minutes, are good and ordinary."""
    if len(rows) <= _DECIDED_AFTER:
        return False
    times = rows["time"]
    first = min(len(rows) - _DECIDED_AFTER, int(times.searchsorted(times[-1] - TOGETHER)))
    last_rows = rows[max(first - 1, 0) :].tolist()
    return all(flag == Flag.GOOD and value not in zeros for _, value, flag, _ in last_rows) and all(
        _is_ordinary(quantity, time - time_before, before, value, zeros)
        for (time_before, before, *_), (time, value, *_) in pairwise(last_rows)
    )


def _unchanged_since(quantity: Quantity, rows: Rows) -> int:
    """Returns the time from which the readings that the stuck test looks at have had their last value, or earlier."""
    if np.count_nonzero(rows["flag"]):
        rows = rows.compress(is_traced(rows["flag"]))
    values = rows["value"]
    has_moved = values[1:] != values[:-1]
    if quantity.hourly == "counter":  # a reset is no sign of life
        has_moved &= values[1:] != 0
    (moves,) = has_moved.nonzero()
    return int(rows["time"][moves[-1] + 1 if len(moves) else 0])
