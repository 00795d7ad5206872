"""Encodes and decodes pages. A page is one byte that names its format, and then one day's rows, compressed."""

import zlib
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ingest.errors import InputError, Unreadable
from ingest.readings import DAY
from streaming.compression import compressed, decompressed
from streaming.records import Rows, joined

_DEFLATE, _ZSTANDARD = b"\x01", b"\x02"


def encode_pages(rows: Rows, days: list[int]) -> Iterator[bytes | None]:
    """Yields the page of each of the days, or None for a day with no rows.

    Every time but a page's first is stored as the step from the time before. Steps repeat, and then so do whole rows,
    which compress well.
    """
    times = rows["time"].copy()
    encoded = joined(rows)  # a copy
    steps = encoded["time"]
    steps[1:] = times[1:] - times[:-1]
    edges = times.searchsorted([edge * DAY for day in days for edge in (day, day + 1)]).tolist()
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        if start == end:
            yield None
        else:
            steps[start] = times[start]
            yield _ZSTANDARD + compressed(encoded[start:end].tobytes())


def decode_pages(pages: list[bytes], dtype: np.dtype) -> Rows:
    """Returns the rows of all the pages as one array, with their steps added up to times again."""
    contents = [_row_bytes(page) for page in pages]
    rows = np.frombuffer(bytearray().join(contents), dtype)
    steps = rows["time"].copy()
    if len(contents) > 1:  # each page's first time becomes the step from the last of the page before
        starts = np.array([0, *accumulate([len(content) // dtype.itemsize for content in contents[:-1]])])
        steps[starts[1:]] -= np.add.reduceat(steps, starts)[:-1]
    rows["time"] = np.add.accumulate(steps)
    return rows


def extended_page(page: bytes | None, row: Rows) -> bytes | None:
    """Returns a day's page with one more row, or None unless that row is later than all in it."""
    content, encoded = _row_bytes(page) if page else b"", joined(row)
    if content:
        step = row["time"].item(0) - sum(np.frombuffer(content, row.dtype)["time"].tolist())
        if step <= 0:
            return None
        encoded["time"] = step
    return _ZSTANDARD + compressed(content + encoded.tobytes())


def _row_bytes(page: bytes) -> bytes:
    """Returns a page's rows, decompressed."""
    page_format, body = page[:1], page[1:]
    if page_format not in (_ZSTANDARD, _DEFLATE):
        raise InputError(f"Stored state has page format {page[0]}, from a newer Ruinwatch. Upgrade to open it.")
    try:
        return decompressed(body) if page_format == _ZSTANDARD else zlib.decompress(body, wbits=-15)
    except (ValueError, zlib.error):
        raise Unreadable("damaged") from None
