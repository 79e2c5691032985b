import hashlib
import json
import struct

import numpy as np
import obspy
import pytest

from tests.edge.signals import SECOND, START_NS, joined, noise
from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.gcf.receiver import GcfReceiver

FILES = [
    "gcf/20160603_1910n",
    "gcf/20160603_1955n",
    "gcf/Malva_20110620_0200malvaz",
    "gcf/Meli_20110620_1500z",
    "synthetic/obspy_written_2000sps",
    "synthetic/obspy_written_5000sps",
]


def framed(sequence, block):
    body = b"G" + struct.pack(">BH", sequence % 256, len(block)) + block
    return body + struct.pack(">H", sum(body) % 65536)


def header(stream="6018Z2", time=0, code=100, form=1, records=1):
    return struct.pack(">IIIBBBB", 1, int(stream, 36), time, 0, code, form, records)


def digests(traces):
    return [
        (start_ns, hashlib.sha256(np.array(samples, ">i4").tobytes()).hexdigest())
        for _, start_ns, samples in joined(traces)
    ]


def expected(field_data, name):
    answer = json.loads((field_data / "digitizers" / f"{name}.expected.json").read_text())
    runs = answer["traces_by_obspy"]
    return answer["blocks"], [
        (obspy.UTCDateTime(r["start"]).ns, r["sha256_int32_be"]) for r in runs
    ]


@pytest.mark.parametrize("name", FILES)
def test_recorded_files_decode_as_obspy_reads_them(field_data, name):
    data = (field_data / "digitizers" / f"{name}.gcf").read_bytes()
    padded = [data[at : at + 1024] for at in range(0, len(data), 1024)]
    line = b"".join(framed(n, block[: 24 + 4 * block[15]]) for n, block in enumerate(padded))
    traces = GcfReceiver().feed(line).traces
    headers, runs = expected(field_data, name)
    assert [(t.channel, t.rate_hz) for t in traces] == [
        (h["stream_id"], h["rate"]) for h in headers
    ]
    assert digests(traces) == sorted(runs)


@pytest.mark.parametrize("bits", [24, 32])
def test_both_serial_forms_give_the_recorded_samples(field_data, bits):
    line = (field_data / f"digitizers/synthetic/serial_1955n_{bits}bit.bin").read_bytes()
    assert digests(GcfReceiver().feed(line).traces) == expected(field_data, FILES[1])[1]


@pytest.mark.parametrize("size", [50, 10_000, 2**29])
@pytest.mark.parametrize("rate_hz", [1, 100, 250, 400, 500, 625, 1000, 1250, 2000, 4000, 5000])
def test_obspy_reads_the_encoders_blocks(tmp_path, rate_hz, size):
    trace = noise("TESTZ0", 3 * rate_hz + 1, rate_hz=float(rate_hz), size=size)
    parts = [blocks.encode(block, narrow=False) for block in blocks.split(trace)]
    (tmp_path / "a.gcf").write_bytes(b"".join(part.ljust(1024, b"\0") for part in parts))
    (read,) = obspy.read(tmp_path / "a.gcf", "GCF")
    assert (read.stats.starttime.ns, read.stats.sampling_rate) == (START_NS, rate_hz)
    assert read.data.tolist() == trace.samples.tolist()


@pytest.mark.parametrize(("size", "per_record"), [(50, 4), (10_000, 2), (10**6, 1)])
def test_the_encoder_compresses_as_far_as_the_differences_allow(size, per_record):
    block = next(blocks.split(noise("TESTZ0", 1000, size=size)))
    assert blocks.encode(block)[14:16] == bytes([per_record, 250])


def test_a_swing_of_25_bits_survives_the_three_byte_form():
    first, last = struct.pack(">i", 8_000_000), struct.pack(">i", -8_000_000)
    block = header(records=2) + first + bytes.fromhex("000000 0BDC00") + last
    trace = blocks.decode(block)
    assert trace.samples.tolist() == [8_000_000, -8_000_000]
    assert blocks.encode(trace)[4:] == block[4:]


def test_differences_wrap_at_32_bits():
    block = header(records=2) + struct.pack(">4i", 2**31 - 1, 0, 1, -(2**31))
    assert blocks.decode(block).samples.tolist() == [2**31 - 1, -(2**31)]


@pytest.mark.parametrize(
    ("code", "form", "rate_hz", "late_ms"),
    [(175, 0xF1, 800, 937.5), (194, 0x39, 5000, 950), (182, 0x21, 625, 400), (157, 0x01, 0.1, 0)],
)
def test_rate_codes_and_fractional_starts(code, form, rate_hz, late_ms):
    block = header(code=code, form=form) + bytes(12)
    trace = blocks.decode(block)
    assert (trace.rate_hz, trace.start_ns - 627_264_000 * SECOND) == (rate_hz, late_ms * 1e6)
    assert blocks.encode(trace, narrow=False)[4:] == block[4:]


def test_slow_rates_ignore_the_fraction_bits():
    assert blocks.decode(header(form=0xF9) + bytes(12)).start_ns == 627_264_000 * SECOND


def ramp(second, count, first, *, day=9906, code=2, part=0):
    """A block of rising samples. Day 9906, 2016-12-31, ended with a leap second."""
    body = struct.pack(f">{count + 2}i", first, 0, *[1] * (count - 1), first + count - 1)
    return header(time=day << 17 | second, code=code, form=part << 4 | 1, records=count) + body


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ([ramp(86_399, 2, 0), ramp(86_400, 2, 2), ramp(0, 4, 4, day=9907)], [0, 1, 4, 5, 6, 7]),
        ([ramp(86_399, 2, 0), ramp(86_400, 4, 2), ramp(1, 2, 6, day=9907)], [0, 1, 4, 5, 6, 7]),
        ([ramp(86_399, 6, 0), ramp(1, 2, 6, day=9907)], [0, 1, 4, 5, 6, 7]),
        ([ramp(86_399, 4, 0), ramp(0, 4, 4, day=9907)], [0, 1, 4, 5, 6, 7]),
        ([ramp(86_399, 6, 0), ramp(2, 2, 6, day=9907)], list(range(8))),
        ([ramp(86_399, 6, 0)], list(range(6))),
        (
            [
                ramp(86_399, 250, 0, code=174),
                ramp(86_399, 250, 250, code=174, part=1),
                ramp(86_400, 250, 500, code=174),
                ramp(86_400, 250, 750, code=174, part=1),
                ramp(0, 250, 1000, code=174, day=9907),
            ],
            [*range(500), *range(1000, 1250)],
        ),
    ],
    ids=["own block", "starts one", "inside one", "ends one", "no leap", "no next", "500 sps"],
)
def test_a_leap_seconds_samples_are_dropped_and_all_others_keep_their_time(line, kept, caplog):
    receiver = GcfReceiver()
    decoded = receiver.feed(b"".join(framed(n, block) for n, block in enumerate(line)))
    start_ns = obspy.UTCDateTime(2016, 12, 31, 23, 59, 59).ns
    assert joined(decoded.traces + receiver.finish().traces) == [("6018Z2", start_ns, kept)]
    assert ("leap second" in caplog.text) == (len(kept) <= kept[-1])


@pytest.mark.parametrize(("control", "locked"), [(0xFF, True), (0, False)])
def test_the_binary_status_says_whether_the_clock_is_locked(control, locked):
    block = header("6018CD", code=0, form=4, records=4) + bytes([51, 0, control]) + bytes(13)
    assert int("6018CD", 36) % 1296 == 445
    assert GcfReceiver().feed(framed(0, block)).locked is locked


def test_status_text_is_logged_once_short_and_plain(caplog):
    caplog.set_level("INFO")
    texts = [b"GPS off\r\n\x1b[2J\xff  "] * 3 + [b"%04d" % n * 250 for n in range(50)]
    receiver = GcfReceiver()
    for n, text in enumerate(texts):
        block = header("601800", time=n, code=0, form=4, records=len(text) // 4) + text
        assert receiver.feed(framed(n, block)).locked is None
    assert caplog.messages[:2] == ["601800 says: GPS off [2J", "601800 says: " + "0" * 200]
    assert len(caplog.messages) == 10


@pytest.mark.parametrize(
    "block",
    [
        header() + struct.pack(">3i", 5, 0, 6),
        header(code=255) + bytes(12),
        header(form=3) + bytes(12),
        header(time=86_401) + bytes(12),
        header(code=176, form=0x41) + bytes(12),
    ],
    ids=["last sample", "rate", "compression", "second", "fraction"],
)
def test_a_block_that_contradicts_itself_is_refused(block):
    with pytest.raises(blocks.BlockError):
        blocks.decode(block)


@pytest.mark.parametrize(
    "block",
    [header("601800", code=0, form=4, records=2) + b"GPS off ", header("6018M8") + bytes(12)],
    ids=["status", "mass position"],
)
def test_other_blocks_are_acknowledged_and_skipped(block):
    decoded = GcfReceiver().feed(framed(0x13, block))
    assert decoded.traces == ()
    assert decoded.reply == bytes([1, block[7], 0, block[6], block[5], block[4]])
