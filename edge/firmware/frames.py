"""Gathering samples into frames for the node. docs/firmware.md has the layout."""

import struct

import micropython
from micropython import const

from checksums import append_crc32
from edges import LAST_NUMBER
from pulse import NO_PULSE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from converter import Converter
    from link import Link
    from typed import ptr8

_VERSION = const(1)
_FRAMES_PER_S = const(100)
_HEADER_BYTES = const(30)
_CRC_BYTES = const(4)
_LENGTH_AT = const(4)
_RUN_AT = const(8)


@micropython.viper
def _copy_sample(target: object, start: int, source: object, size: int) -> int:
    into = ptr8(target)
    words = ptr8(source)
    for index in range(size):
        into[start + index] = words[3 + index]  # The first word is the converter's status.
    return size


class Frames:
    def __init__(
        self, converter: "Converter", link: "Link", rate_hz: int, gain: int, channels: int, run: int
    ) -> None:
        if channels not in (1, 2, 3, 4):
            raise ValueError("CHANNELS must be 1, 2, 3 or 4.")
        self._converter = converter
        self._link = link
        self._run = run
        self._row_bytes = 3 * channels
        self._most = rate_hz // _FRAMES_PER_S
        sizes = [_HEADER_BYTES + n * self._row_bytes + _CRC_BYTES for n in range(self._most + 1)]
        self.bytes_per_s = sizes[-1] * rate_hz // self._most
        self._buffer = bytearray(sizes[-1])
        # A slice allocates, so one of each length is made now.
        self._views = [memoryview(self._buffer)[:size] for size in sizes]
        inputs = (1 << channels) - 1
        struct.pack_into(">2sBBBBH", self._buffer, 0, b"WZ", _VERSION, inputs, 0, gain, rate_hz)
        self._length = self._first = self._pulse_number = self._missed = self._restarts = 0
        self._pulse_lead = NO_PULSE

    def add(self, number: int, pulse_lead: int) -> None:
        """Take the sample that the converter last read, which follows the one added before."""
        if not self._length:
            self._first = number
        if pulse_lead != NO_PULSE:
            self._pulse_number, self._pulse_lead = number, pulse_lead
        start = _HEADER_BYTES + self._length * self._row_bytes
        _copy_sample(self._buffer, start, self._converter.frame, self._row_bytes)
        self._length += 1
        if self._length == self._most:
            self.send()

    def skip(self, count: int) -> None:
        """Note lost samples. They end the frame, which never spans a gap."""
        self._missed = (self._missed + count) & 0xFFFF
        if self._length:
            self.send()

    def end_run(self) -> None:
        self.skip(0)
        self._run = self._run + 1 if self._run < LAST_NUMBER else 0
        self._restarts = (self._restarts + 1) & 0xFFFF

    def send(self) -> None:
        """Send what has gathered. A frame without samples says that the converter has failed."""
        buffer, view = self._buffer, self._views[self._length]
        buffer[_LENGTH_AT] = self._length
        struct.pack_into(
            ">IIIHHHHH",
            buffer,
            _RUN_AT,
            self._run,
            self._first,
            self._pulse_number,
            self._pulse_lead,
            self._converter.crc_errors,
            self._missed,
            self._link.dropped,
            self._restarts,
        )
        append_crc32(buffer, len(view) - _CRC_BYTES)
        self._link.offer(view)
        self._length = 0
        self._pulse_lead = NO_PULSE
