"""Frames built from the formats' descriptions, and ways to run a decoder over bytes."""

import itertools
import struct
from functools import reduce
from operator import xor

from tests.edge.signals import joined, noise
from winze_edge.digitizers import find_protocol

NOON_S = 1_704_110_400  # 2024-01-01T12:00:00Z


def segment(tag, body):
    return tag + b"\0" + struct.pack("<I", len(body)) + body


def earthdata(second, values=(1, 2, 3), *, counter=None, channels=1, width=3, fix=0, mde=None):
    counter = second - NOON_S + 1000 if counter is None else counter
    mod = bytearray(segment(b"MOD", bytes(184)))
    struct.pack_into("<IHHH", mod, 40, counter, channels, len(values), width)
    struct.pack_into("<I", mod, 102, second)
    struct.pack_into("<I", mod, 116, counter - fix)
    body = b"".join(value.to_bytes(width, "little", signed=True) for value in values)
    packet = bytes(mod) + (segment(b"MDE", mde) if mde else b"") + segment(b"DAT", body)
    packet += b"SUM\0\x04\0\0\0\0\0"
    return packet + struct.pack("<H", sum(packet) % 65536)


def anyshake(stamp_ms, body=bytes(300), configuration=0x2BF00011, rotating=b"\x01\xfe\xef\x10"):
    inner = struct.pack("<qI", stamp_ms, configuration) + rotating + body
    return b"\x01\xfe" + inner + bytes([reduce(xor, inner)]) + b"\xef\x10"


def datagram(stamp, count=25, channel="EHZ"):
    return f"{{'{channel}', {stamp:.3f}, {', '.join(map(str, range(count)))}}}".encode()


def flip(frame, at, bit=0):
    return frame[:at] + bytes([frame[at] ^ 1 << bit]) + frame[at + 1 :]


def run(decoder, pieces):
    return [*map(decoder.feed, pieces), decoder.finish()]


def traces_of(batches):
    return [trace for batch in batches for trace in batch.traces]


def counted_of(batches):
    return [counted for batch in batches for counted in batch.counted]


def content(batches):
    """Return every sample with its time or its number, however the batches were cut."""
    numbered = [
        (c.run, c.first + index, c.streams, column)
        for c in counted_of(batches)
        for index, column in enumerate(c.samples.T.tolist())
    ]
    return joined(traces_of(batches)), numbered


def cut(data, sizes):
    at = 0
    for size in itertools.cycle(sizes):
        if at >= len(data):
            return
        yield data[at : at + size]
        at += size


def sent(sender):
    frames = []
    while sender.due_ns() is not None:
        frames.append(sender.send())
    return frames


def sample_frames(name, count):
    """Return a protocol's first frames of noise, at its rate nearest to 50 sps."""
    protocol = find_protocol(name)
    rate_hz = min(protocol.start_step_ns, key=lambda rate: abs(rate - 50))
    (stream,) = protocol.name_streams(["EHZ"])
    sender = protocol.sender([noise(stream, 50 * count, rate_hz=rate_hz, size=10**6)])
    return [sender.send() for _ in range(count)]
