"""A .gcf file: blocks padded to 1024 bytes, without the line's framing."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.gcf.frames import SEQUENCES, Frame, Scanner

_JUDGED_BLOCKS = 64
# Stands for a damaged block, so that the receiver counts it: its checksum is wrong.
_BAD_FRAME = Frame(0, bytes(blocks.HEADER.size)).to_bytes()[:-2] + b"\xff\xff"


def unpack(capture: BinaryIO) -> Iterator[bytes]:
    """Return a serial capture as it is, and a file's blocks as the line would carry them."""
    pieces = iter(partial(capture.read, blocks.MAX_BYTES), b"")
    head = list(itertools.islice(pieces, _JUDGED_BLOCKS))
    if any(Scanner().scan(b"".join(head), final=True)) or not any(map(_holds_samples, head)):
        yield from itertools.chain(head, pieces)
        return
    sequences = itertools.cycle(range(SEQUENCES))
    for piece in itertools.chain(head, pieces):
        block = _unpadded(piece)
        yield Frame(next(sequences), block).to_bytes() if block else _BAD_FRAME


def _unpadded(piece: bytes) -> bytes | None:
    if len(piece) < blocks.HEADER.size or not any(piece[: blocks.HEADER.size]):
        return None
    is_status = piece[13] == 0
    length = blocks.lengths(piece)[is_status]
    if length > len(piece):
        return None
    try:
        blocks.decode(piece[:length])
    except blocks.BlockError:
        return None
    return piece[:length]


def _holds_samples(piece: bytes) -> bool:
    block = _unpadded(piece)
    return block is not None and blocks.decode(block) is not None
