"""Captures of protocols that are text, which an editor or a shell may have saved anew."""

import codecs
from collections.abc import Iterator
from typing import BinaryIO

_CHUNK_BYTES = 2**16


def as_ascii(capture: BinaryIO) -> Iterator[bytes]:
    """Return the capture in pieces, without a byte-order mark and never in UTF-16."""
    data = capture.read(_CHUNK_BYTES)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")("replace")
    while data:
        yield decoder.decode(data).encode("ascii", "replace")
        data = capture.read(_CHUNK_BYTES)
