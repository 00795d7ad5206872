"""Opens a file, whether it is packed with gzip or not."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.limits import TIGHTEST_PACKING

_CHUNK = 2**21
_LARGE = 2**26


class File(NamedTuple):
    path: Path
    name: str
    """What the user calls it. A kept copy has another path."""

    def chunks(self, size: int = _CHUNK) -> Iterator[tuple[bytes, float]]:
        """The content, unpacked. With each piece comes the share of the file that has been read."""
        with self.path.open("rb") as raw, ExitStack() as stack:
            stream: gzip.GzipFile | None = None
            length, unpacked = max(self.path.stat().st_size, 1), 0
            try:
                for _ in range(2):  # the kept copy of a packed file is packed again
                    if (stream or raw).peek(2)[:2] == b"\x1f\x8b":
                        stream = stack.enter_context(gzip.GzipFile(fileobj=stream or raw))
                while chunk := (stream or raw).read(size):
                    unpacked += len(chunk)
                    if unpacked > max(_LARGE, TIGHTEST_PACKING * length):
                        raise InputError(
                            f"{self.name} unpacks to over {TIGHTEST_PACKING} times its size, which is the limit."
                        )
                    yield chunk, min(raw.tell() / length, 1)
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"{self.name} is a damaged gzip file: {error}.") from None

    def start(self) -> bytes:
        return next((chunk for chunk, _ in self.chunks(4096)), b"")
