"""Reads the rows under one header: wide, with a column for each sensor, or long, with a row for each reading."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from ingest.codes import decoded, words_for
from ingest.errors import InputError, Unreadable, quoted
from ingest.files.cell_kinds import kind_of
from ingest.files.channels import Channel, channel, match_columns, match_sensors
from ingest.files.clock import FileClock
from ingest.files.columns import Column
from ingest.files.decimals import AmbiguousDecimalMark, Decimals
from ingest.files.grid import Block, Grid, padded_row
from ingest.files.layout import Layout
from ingest.files.names import display_name, listed
from ingest.files.origin import Origin
from ingest.files.own_export import OwnExport, is_export
from ingest.files.repeated_hour import RepeatedHour
from ingest.files.zones import read_zone
from ingest.quantities import QUANTITIES
from ingest.readings import Batch, Rejection, Series, Times, checked_name

_TOTALS = re.compile(
    r"#(?!#|N/?A|NV|[A-Z/0]+[!?])|合计|总计|平均|最[大小高低]"
    r"|((sub|grand )?totals?|sum(me)?|mean|average|avg|min(imum)?|max(imum)?|std|count|gesamt|mittel(wert)?)\b",
    re.IGNORECASE,
)

_BadRows = list[tuple[int, list[str], str]]
"""The (line, cells, reason) of rows that have no usable time, or the wrong number of cells."""


class _Part(NamedTuple):
    """Some values of one series, and the positions of their rows."""

    rows: np.ndarray
    values: np.ndarray


class Table:
    """Turns the rows under one header into batches. Call `read` for each block, and then `finish`.

    Making one raises `InputError` if a wide table has no known sensor.
    """

    def __init__(self, origin: Origin, grid: Grid, layout: Layout, clock: FileClock) -> None:
        self._origin = origin
        self._grid = grid
        self._layout = layout
        self._clock = clock
        self._export = OwnExport(layout.names, grid.separator, origin.settings) if is_export(layout.names) else None
        self._site = self._export.settings if self._export else origin.settings
        self._decimals = Decimals(self._site.files.decimal, grid.separator)
        self._batch = Batch()
        self._last_good: tuple[int, int | None] = 0, None
        """The line and the time of the last good row of the blocks before."""
        self._repeated_hour = RepeatedHour()
        self._unit_problems: list[str] = []
        self._remark_lines: list[int] = []
        self._zones: dict[str, tzinfo] = {}
        """The timezone of each cell met so far in the column of zones."""
        self._long_channels: dict[tuple[str, ...], Channel | None] = {}
        """In a long table, the channel of each (*sensor names, unit) met so far, or None if it cannot be read."""
        self._wide_channels: dict[tuple[int, str], Channel | None] = {}
        """In a wide table, the same for each (column, unit in its row) met so far."""
        self._wide_sensors = self._match_wide_sensors() if layout.value is None else {}
        """In a wide table, the sensor of each column that is one, by position."""
        self._value_columns = list(self._wide_sensors) if layout.value is None else [layout.value]
        self._ignored = [layout.names[i] for i in layout.others if i not in self._wide_sensors]
        if not self._value_columns:
            raise self._no_sensor_error(self._ignored)

    def read(self, block: Block) -> Batch:
        """Returns the batch for a block. Rows in the hour that comes twice are held back until `finish`."""
        block, bad_rows = self._full_rows(block)
        if self._export:
            try:
                block = self._export.measured(block)
            except Unreadable as fault:
                raise self._origin.error(str(fault)) from None
        columns = block.columns()
        time_columns = self._layout.time
        stamps = time_columns.texts([columns[i] for i in time_columns.positions]) if columns else []
        times, later, good, faults = self._clock.read(stamps, self._row_zones(columns))
        bad_rows += [(block.lines[position], block.rows[position], reason) for position, reason in faults.items()]
        self._reject_or_skip(bad_rows, np.array(block.lines, np.int64)[good], times[good])
        self._batch.rows += int(np.count_nonzero(good))
        ambiguous = good & (times != later)
        unambiguous = good & ~ambiguous
        keys = [i for i in (self._layout.station, self._layout.sensor, self._layout.measurement) if i is not None]
        self._repeated_hour.add(block, keys, times, later, ambiguous, unambiguous)
        if not unambiguous.all():
            block, times = block.taking(np.flatnonzero(unambiguous).tolist()), times[unambiguous]
            columns = block.columns()
        self._add(block, columns, times)
        return self._flush()

    def finish(self) -> Batch:
        """Returns the last batch: the rows that had to wait until the order of the whole table was known, and notes."""
        block, times, guessed = self._repeated_hour.resolved()
        self._add(block, block.columns(), times)
        if guessed:
            self._note(f"line {guessed} is in the hour that came twice, and the order of the rows did not tell which")
        if self._long_channels and not any(self._long_channels.values()):
            raise self._no_sensor_error([name for name, *_ in self._long_channels])
        if self._export and self._export.unmeasured:
            self._note(f"hours skipped as interpolated or estimated: {self._export.unmeasured:,}")
        if self._remark_lines:
            self._note(
                f"lines skipped as remarks or totals: {len(self._remark_lines):,}, from line {self._remark_lines[0]}"
            )
        return self._flush()

    def _flush(self) -> Batch:
        """Returns the batch so far, and starts a new one."""
        batch, self._batch = self._batch, Batch()
        batch.undeclared.update({(self._origin.site, name): batch.rows for name in self._ignored if batch.rows})
        return batch

    def _row_zones(self, columns: list[Sequence[str]]) -> list[tzinfo]:
        """Returns each row's timezone if a column states it, and the settings do not. Otherwise it returns none."""
        position = self._layout.zone
        if position is None or not columns or self._site.files.timezone:
            return []
        for cell in dict.fromkeys(columns[position]).keys() - self._zones.keys():
            zone = read_zone(cell, self._layout.names[position], self._site.zone)
            self._zones[cell] = zone or self._clock.zone
            if zone is None and cell.strip():
                problem = f"{quoted(cell)} is no known timezone, so its rows were read in {self._clock.zone}"
                self._batch.notes.append(self._origin.message(f"{problem}. If that is wrong, set timezone"))
        return [self._zones[cell] for cell in columns[position]]

    def _full_rows(self, block: Block) -> tuple[Block, _BadRows]:
        """Returns the rows that fit the header, padded to its width, and those that do not."""
        width = len(self._layout.names)
        if block.widths() == {width}:
            return block, []
        lines, rows, bad_rows = [], [], []
        for line, row in zip(block.lines, block.rows, strict=True):
            ends_well = self._layout.maker.has_cells_past_the_header or not "".join(row[width:]).strip()
            if len(row) >= self._layout.fewest_cells and ends_well:
                lines.append(line)
                rows.append(padded_row(row, width))
            else:
                bad_rows.append((line, row, f"the row has {len(row)} cells and the header has {width}"))
        return Block(lines, rows), bad_rows

    def _reject_or_skip(self, bad_rows: _BadRows, lines: Times, times: Times) -> None:
        """Rejects each bad row, or only counts it if it was never meant as data.

        `lines` and `times` are those of the good rows. A rejection gets the time of the last good row before it.
        """
        for line, row, reason in sorted(bad_rows):
            previous = int(lines.searchsorted(line)) - 1
            last_line, last_time = (int(lines[previous]), int(times[previous])) if previous >= 0 else self._last_good
            in_footer = bool(self._remark_lines) and self._remark_lines[-1] > last_line > 0
            if self._is_remark(row, in_footer):
                self._remark_lines.append(line)
            else:
                self._batch.rows += 1
                self._reject(line, row, reason, last_time)
        if len(lines):
            self._last_good = int(lines[-1]), int(times[-1])

    def _is_remark(self, row: list[str], in_footer: bool) -> bool:
        """Returns whether a bad row is a remark, a title or a row of totals, and not damaged data.

        `in_footer` says that a remark has already come since the last good row.
        """
        first_cell = next((cell for cell in map(str.strip, row) if cell), "")
        time_column = self._layout.time.positions[0]
        time_cell = row[time_column] if time_column < len(row) else ""
        if first_cell[:1].isdigit() or kind_of(time_cell) in ("stamp", "date"):
            return False
        time_is_text = not time_cell.strip()[:1].isdigit()
        if _TOTALS.match(first_cell) or (time_is_text and (in_footer or first_cell in self._layout.titles)):
            return True
        values = [row[i] for i in self._value_columns if i < len(row)]
        return not any(re.search(r"\d", cell) for cell in values) and len(re.findall(r"[,;\t]-?\d", first_cell)) < 2

    def _add(self, block: Block, columns: list[Sequence[str]], times: Times) -> None:
        """Adds the readings in rows whose times are known to the batch."""
        if not block.rows:
            return
        self._decimals.learn(columns[i] for i in self._value_columns)
        at_end = self._site.files.stamps == "end"
        for (station, sensor), parts in self._by_series(block, columns, times).items():
            rows = np.concatenate([part.rows for part in parts])
            values = np.concatenate([part.values for part in parts])
            order = rows.argsort(kind="stable")
            present = order[~np.isnan(values[order])]
            if len(present):
                readings = self._site.readings(station, sensor, times[rows[present]], values[present], at_end)
                self._batch.readings[Series(self._origin.site, station, sensor)] = readings

    def _by_series(
        self, block: Block, columns: list[Sequence[str]], times: Times
    ) -> dict[tuple[str, str], list[_Part]]:
        """Returns the block's values by (station, sensor).

        A series that is spelt in several ways, or given in several units, has several parts.
        """
        layout = self._layout
        keys = [columns[i] for i in (layout.station, layout.sensor, layout.measurement, layout.unit) if i is not None]
        wide_values = {i: self._wide_values(block, columns, i, times) for i in self._wide_sensors}
        long_values = [] if layout.value is None else list(columns[layout.value])
        parts: dict[tuple[str, str], list[_Part]] = defaultdict(list)
        for rows in _groups(keys, len(times)):
            first_row = block.rows[rows[0]]
            try:
                station = self._origin.station if layout.station is None else _station_name(first_row[layout.station])
            except Unreadable as fault:
                for position in rows.tolist():
                    self._reject(block.lines[position], block.rows[position], str(fault), int(times[position]))
                continue
            for i, values in wide_values.items():
                parts[station, self._wide_sensors[i]].append(_Part(rows, values[rows]))
            if layout.value is not None and (long_channel := self._long_channel(first_row, len(rows))):
                cells = [long_values[position] for position in rows.tolist()]
                values = self._values(block, rows.tolist(), cells, long_channel, times)
                parts[station, long_channel.sensor].append(_Part(rows, values))
        return parts

    def _wide_values(self, block: Block, columns: list[Sequence[str]], position: int, times: Times) -> np.ndarray:
        """Returns the values of one column of a wide table, in the stored unit. Its unit may change from row to row."""
        values, cells = np.full(len(times), np.nan), columns[position]
        unit_column = self._layout.columns[position].unit_column
        if unit_column is None:
            only_channel = self._wide_channels[position, ""]
            return self._values(block, range(len(times)), cells, only_channel, times) if only_channel else values
        cells = list(cells)
        for group in _groups([columns[unit_column]], len(times)):
            rows = group.tolist()
            if found := self._wide_channel(position, self._wide_sensors[position], columns[unit_column][rows[0]]):
                values[group] = self._values(block, rows, [cells[row] for row in rows], found, times)
        return values

    def _values(
        self, block: Block, rows: Sequence[int], cells: Sequence[str], sensor_channel: Channel, times: Times
    ) -> np.ndarray:
        """Returns the values of a channel's cells in the stored unit, and rejects the cells that cannot be read.

        `rows` are the positions of the cells' rows in the block.
        """
        quantity = QUANTITIES[self._origin.settings.fields[sensor_channel.sensor].quantity]
        unit = sensor_channel.unit
        try:
            words = words_for(quantity, unit)
            values, faults = self._decimals.read(cells, unit or quantity.unit, quantity.largest(unit), words)
        except AmbiguousDecimalMark as ambiguity:
            raise self._origin.error(str(ambiguity), block.lines[rows[ambiguity.row]]) from None
        for cell_index, reason in faults.items():
            position = rows[cell_index]
            line, row = block.lines[position], block.rows[position]
            self._reject(line, row, f"{sensor_channel.sensor}: {reason}", int(times[position]))
        return quantity.stored(decoded(values, quantity, unit, sensor_channel.codes), unit)

    def _match_wide_sensors(self) -> dict[int, str]:
        """Returns the sensor of each column of a wide table that has one, unless its unit cannot be used."""
        columns, others = self._layout.columns, self._layout.others
        try:
            sensors = match_columns([columns[i] for i in others], self._origin.settings)
        except Unreadable as fault:
            raise InputError(f"{self._origin.name}: {fault}.") from None
        return {
            i: sensors[index]
            for index, i in enumerate(others)
            if index in sensors and (columns[i].unit_column is not None or self._wide_channel(i, sensors[index], ""))
        }

    def _wide_channel(self, position: int, sensor: str, unit_in_row: str) -> Channel | None:
        """Returns the channel of a wide table's column, for the rows that state this unit beside it."""
        if (position, unit_in_row) not in self._wide_channels:
            column = self._layout.columns[position]
            column = replace(column, unit=display_name(unit_in_row) or column.unit)
            self._wide_channels[position, unit_in_row] = self._channel(column, sensor)
        return self._wide_channels[position, unit_in_row]

    def _long_channel(self, row: list[str], count: int) -> Channel | None:
        """Returns the channel that a row of a long table names. If there is none, `count` rows count as undeclared."""
        layout = self._layout
        names, unit = layout.sensor_names(row), "" if layout.unit is None else display_name(row[layout.unit])
        key = (*names, unit)
        if key not in self._long_channels:
            matches = ((name, match_sensors([name], self._origin.settings).get(0)) for name in reversed(names))
            name, sensor = next((match for match in matches if match[1]), ("", None))
            column = Column(name, unit, codes=layout.preamble.codes)
            self._long_channels[key] = self._channel(column, sensor) if sensor else None
        if self._long_channels[key] is None:
            self._batch.undeclared[self._origin.site, names[0] or "(no sensor)"] += count
        return self._long_channels[key]

    def _channel(self, column: Column, sensor: str) -> Channel | None:
        """Returns the channel of a sensor's column, or None if it cannot be read. Reports any problem with its unit."""
        name, section = column.name, f"under [sites.{self._origin.site}.sensors]"
        try:
            if self._export:
                matched = self._export.channel(sensor)
            else:
                matched = channel(column, sensor, self._site, self._layout.preamble)
        except Unreadable as fault:
            self._report_unit_problem(f"{name}: {fault}" if self._export else f"{name}: {fault} {section}")
            return None
        if matched.conflict:
            self._report_unit_problem(f"{name}: {matched.conflict}")
        if matched.note:
            self._note(f"{matched.note}. Set its unit {section}")
        return matched

    def _report_unit_problem(self, problem: str) -> None:
        self._unit_problems.append(problem)
        self._reject(self._layout.line, self._layout.heading[0], problem, None)
        self._note(problem)

    def _no_sensor_error(self, names: list[str]) -> InputError:
        if self._unit_problems:
            return InputError(f"{self._origin.name}: {self._unit_problems[0]}.")
        return InputError(
            f"{self._origin.name}: no column is a known sensor. Declare them under "
            f"[sites.{self._origin.site}.sensors], or let `ruinwatch init` guess them from this file. "
            f"It has {listed(names) or 'only times'}."
        )

    def _note(self, text: str) -> None:
        self._batch.notes.append(f"{self._origin.name}: {text}.")

    def _reject(self, line: int, row: list[str], reason: str, time: int | None) -> None:
        source = f"{self._origin.name}, line {line}"
        self._batch.rejected.append(Rejection(time, source, reason, self._grid.separator.join(row)))


def _station_name(cell: str) -> str:
    if "\ufffd" in cell:
        raise Unreadable(f"the station name {quoted(cell)} is not in the file's encoding. Set encoding")
    return display_name(checked_name("station", " ".join(cell.split())))


def _groups(columns: list[Sequence[str]], length: int) -> list[np.ndarray]:
    """Returns the positions of the rows, grouped so that each group agrees in all these columns."""
    codes = np.zeros(length, np.int64)
    for cells in columns:
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        codes = codes * len(numbers) + np.fromiter(map(numbers.__getitem__, cells), np.int64, length)
    order = codes.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
