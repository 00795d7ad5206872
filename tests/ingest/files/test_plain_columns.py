"""Columns that are read as bytes give what their cells would."""

import numpy as np
import pytest

from ingest.files.plain_columns import plain_columns


def test_the_columns_hold_the_cells_of_the_lines():
    rows = [["", "北墙", "1.5", "x" * 300], ["a b", "", "-", ""], ["", "wall", "22", "é"]]
    columns = plain_columns("\n".join(";".join(row) for row in rows), ";", 4)
    assert [list(row) for row in zip(*columns, strict=True)] == rows
    assert [column[0] for column in columns] == rows[0]


def test_plain_numbers_are_read_to_the_last_bit_as_python_reads_them():
    random = np.random.default_rng(0)
    values, decimals = random.normal(size=3000) * 10.0 ** random.integers(-3, 7, 3000), random.integers(0, 9, 3000)
    cells = [
        *(f"{value:.{count}f}" for value, count in zip(values, decimals, strict=True)),
        "-0",
        ".5",
        "7.",
        "007",
        "",
    ]
    (column,) = plain_columns("\n".join(cells), ",", 1)
    assert column.numbers().tobytes() == np.array([float(cell or "nan") for cell in cells]).tobytes()


@pytest.mark.parametrize(
    "cell", ["-", ".", "1.2.3", "5-", "--5", "1e3", " 1", "nan", "٣", "0.1234567890123456", "1" * 50]
)
def test_a_column_with_anything_else_is_left_to_be_read_cell_by_cell(cell):
    (column,) = plain_columns(f"1\n{cell}\n2", ",", 1)
    assert column.numbers() is None
