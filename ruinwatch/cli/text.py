"""Lays out text for the terminal."""

from collections.abc import Iterable, Mapping, Sequence

_MOST_WRAPPED_ROWS = 400
"""A longer table is not fitted to the terminal, which takes a millisecond a row."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints aligned columns without borders. Output to a file or pipe is wide, so that rows do not wrap."""
    from rich.console import Console
    from rich.table import Table

    cells = [list(map(str, row)) for row in rows]
    if len(cells) > _MOST_WRAPPED_ROWS:
        _print_unwrapped([list(header), *cells])
        return
    table = Table(*header, box=None, pad_edge=False)
    for row in cells:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 240
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _print_unwrapped(rows: list[list[str]]) -> None:
    from rich.cells import cell_len

    columns = []
    for column in zip(*rows, strict=True):
        lengths = {text: cell_len(text) for text in set(column)}
        width = max(lengths.values())
        padded = {text: text + " " * (width - length) for text, length in lengths.items()}
        columns.append([padded[text] for text in column])
    print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def counted(counts: Mapping[str, int]) -> str:
    """Returns text such as "1,200 good, 3 spike". Counts of 0 are left out, and no counts at all give "none"."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"


def print_lines(lines: Mapping[str, str]) -> None:
    """Prints each label and its text on a line, with the texts aligned."""
    for label, text in lines.items():
        print(f"{label:<11} {text}")
