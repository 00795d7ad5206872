"""Zstandard, for pages and Kafka records. Setting it up costs more than a page does, so each thread does that once."""

import threading

import zstandard

MAGIC = zstandard.FRAME_HEADER
_LARGEST = 2**28


class _Codecs(threading.local):
    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(level=3, write_checksum=True).compress
        self.decompress = zstandard.ZstdDecompressor().decompress


_codecs = _Codecs()


def compressed(plain: bytes) -> bytes:
    return _codecs.compress(plain)


def decompressed(frame: bytes) -> bytes:
    """Raises ValueError if it is damaged.

    >>> decompressed(compressed(b"rain"))
    b'rain'
    """
    try:
        if zstandard.frame_content_size(frame) > _LARGEST:
            raise ValueError("compressed data claims an impossible size")
        return _codecs.decompress(frame)
    except zstandard.ZstdError as error:
        raise ValueError(f"compressed data is damaged: {error}") from None
