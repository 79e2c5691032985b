"""GCF on the line: a block between a numbered head and a checksum, and the replies to it."""

import struct
import zlib
from dataclasses import dataclass, field

from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.parts.hunter import Hunter

ACK, NAK = 1, 2
REPLY_BYTES = 6
SEQUENCES = 256

_HEAD = struct.Struct(">cBH")
_HEADERS_BYTES = _HEAD.size + blocks.HEADER.size


@dataclass(frozen=True, slots=True)
class Frame:
    sequence: int
    block: bytes
    wire_bytes: int = field(default=0, compare=False)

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
    # The low half of Adler-32 is the plain sum of up to 256 bytes, and far quicker to get.
    sums = [zlib.adler32(body[at : at + 256], 0) for at in range(0, len(body), 256)]
    return (sum(sums) % 2**16).to_bytes(2)


class Scanner(Hunter):
    marker = b"G"

    def scan(self, data: bytes, *, final: bool = False) -> list[Frame | None]:
        found = self.hunt(data, final=final)
        return [f and Frame(f.frame[1], f.frame[_HEAD.size : -2], f.wire_bytes) for f in found]

    def frame_bytes(self, front: bytearray) -> int:
        if len(front) < _HEADERS_BYTES:
            return _HEADERS_BYTES
        # The header states the length a second time, so a damaged one is never waited for.
        length = int.from_bytes(front[2:4])
        stated = blocks.lengths(front[_HEAD.size : _HEADERS_BYTES])
        return _HEAD.size + length + 2 if length <= blocks.MAX_BYTES and length in stated else 0

    def is_sound(self, frame: bytes) -> bool:
        return _checksum(frame[:-2]) == frame[-2:]

    def is_damage(self, skipped: bytearray) -> bool:
        # Every data block holds a zero byte, its first difference; console text holds none.
        return 0 in skipped
