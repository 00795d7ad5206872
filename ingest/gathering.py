"""Gathers the values of many records into arrays, one for each series."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ingest.numbers import are_plain
from ingest.quantities import QUANTITIES
from ingest.readings import Mask, Readings
from ingest.sites import Site


class _Column:
    """The readings of one series so far, as they were written."""

    def __init__(self, at_end: bool) -> None:
        self.times: list[int] = []
        self.values: list[float] = []
        self.units: dict[str | None, list[int]] = {}
        """The positions of the values that came with a unit of their own."""
        self.at_end = at_end
        """How the last one is stamped."""
        self.restamped: list[int] = []
        """The positions of the values that are stamped otherwise than the one before."""

    def stamps(self) -> bool | Mask:
        if not self.restamped:
            return self.at_end
        changes_after = len(self.restamped) - np.searchsorted(self.restamped, np.arange(len(self.times)), "right")
        return (changes_after % 2 == 1) != self.at_end


class StationColumns:
    """The readings of one station so far.

    Most records repeat the fields of the one before, with plain numbers. Those need no look at each field, so they
    are kept as rows, and sorted into their columns all at once.
    """

    def __init__(self) -> None:
        self._columns: dict[str, _Column] = {}
        self._names: tuple[str, ...] = ()
        self._at_end = False
        self._times: list[int] = []
        self._rows: list[float] = []

    def add_row(self, time: int, fields: dict[str, Any], at_end: bool) -> bool:
        """Takes the fields if they are as expected, and says whether they were."""
        if tuple(fields) != self._names or at_end != self._at_end or not are_plain(fields.values()):
            return False
        self._times.append(time)
        self._rows += fields.values()
        return True

    def expect(self, names: Collection[str], at_end: bool) -> None:
        """Rows are only taken of sensors that `add` has met, stamped alike."""
        self._sort_rows()
        met = all(name in self._columns and self._columns[name].at_end == at_end for name in names)
        self._names, self._at_end = tuple(names) if met else (), at_end

    def add(self, name: str, time: int, value: float, at_end: bool) -> None:
        self._sort_rows()
        if (column := self._columns.get(name)) is None:
            column = self._columns[name] = _Column(at_end)
        elif column.at_end != at_end:
            column.at_end = at_end
            column.restamped.append(len(column.times))
        column.times.append(time)
        column.values.append(value)

    def state_unit(self, name: str, unit: str | None) -> None:
        """Of the value that was last added."""
        column = self._columns[name]
        column.units.setdefault(unit, []).append(len(column.values) - 1)

    def readings(self, site: Site, station: str) -> dict[str, Readings]:
        """By sensor, corrected and in the stored unit."""
        self._sort_rows()
        found = {}
        for name, column in self._columns.items():
            sensor, given = site.fields[name], np.array(column.values, float)
            values = QUANTITIES[sensor.quantity].stored(given, sensor.unit).copy()
            for unit, positions in column.units.items():
                values[positions] = QUANTITIES[sensor.quantity].stored(given[positions], unit)
            found[name] = site.readings(station, name, np.array(column.times, np.int64), values, column.stamps())
        return found

    def _sort_rows(self) -> None:
        if not self._times:
            return
        for at, name in enumerate(self._names):
            self._columns[name].times += self._times
            self._columns[name].values += self._rows[at :: len(self._names)]
        self._times, self._rows = [], []
