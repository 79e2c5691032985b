"""GCF on the line: a block between a numbered head and a checksum, and the replies to it."""

import struct
from dataclasses import dataclass

import numpy as np

from winze_edge.digitizers.gcf import blocks

ACK, NAK = 1, 2
REPLY_BYTES = 6
SEQUENCES = 256

_HEAD = struct.Struct(">cBH")
_HEADERS_BYTES = _HEAD.size + blocks.HEADER.size
_MAX_BLOCK_BYTES = 1024


@dataclass(frozen=True, slots=True)
class Frame:
    sequence: int
    block: bytes

    def to_bytes(self) -> bytes:
        body = _HEAD.pack(b"G", self.sequence, len(self.block)) + self.block
        return body + _checksum(body)

    def ack(self) -> bytes:
        # The third byte stays zero: 0x13 there would open the console and stop the data.
        return self._reply(ACK, 0)

    def nak(self, back_to: int) -> bytes:
        return self._reply(NAK, back_to)

    def _reply(self, kind: int, third: int) -> bytes:
        s3, s2, s1, s0 = self.block[4:8]
        return bytes((kind, s0, third, s1, s2, s3))


def _checksum(body: bytes) -> bytes:
    return (int(np.frombuffer(body, np.uint8).sum()) % 2**16).to_bytes(2)


class Scanner:
    """Finds the sound frames in a stream of bytes, holding less than one frame between calls."""

    def __init__(self) -> None:
        self.bad_frames = 0
        self.damaged = False
        """Whether something other than console text has been skipped since the last frame."""
        self._buffer = bytearray()
        self._wanted_bytes = 0

    def scan(self, data: bytes, *, final: bool = False) -> list[Frame | None]:
        """Return the frames now complete, and None for each one that failed its checksum.

        With `final`, nothing more belongs to these bytes, so an unfinished frame is damage.
        """
        buffer = self._buffer
        buffer += data
        if len(buffer) < self._wanted_bytes and not final:
            return []
        found: list[Frame | None] = []
        while True:
            start = buffer.find(b"G")
            self._skip(len(buffer) if start < 0 else start)
            size = self._wanted_bytes = self._frame_bytes()
            if not buffer or (len(buffer) < size and not final):
                return found
            if size == 0 or len(buffer) < size:
                self._skip(1)
            elif _checksum(body := bytes(buffer[: size - 2])) == buffer[size - 2 : size]:
                found.append(Frame(body[1], body[_HEAD.size :]))
                self.damaged = False
                del buffer[:size]
            else:
                found.append(None)
                self.bad_frames += 1
                self.damaged = True
                self._skip(1)

    def _frame_bytes(self) -> int:
        """Return how many bytes it takes to judge the frame in front; 0 for a false start."""
        if len(self._buffer) < _HEADERS_BYTES:
            return _HEADERS_BYTES
        # The header states the length a second time, so a damaged one is never waited for.
        length = int.from_bytes(self._buffer[2:4])
        stated = blocks.lengths(self._buffer[_HEAD.size : _HEADERS_BYTES])
        return _HEAD.size + length + 2 if length <= _MAX_BLOCK_BYTES and length in stated else 0

    def _skip(self, count: int) -> None:
        # Every data block holds a zero byte, its first difference; console text holds none.
        if not self.damaged and self._buffer.find(0, 0, count) >= 0:
            self.damaged = True
            self.bad_frames += 1
        del self._buffer[:count]
