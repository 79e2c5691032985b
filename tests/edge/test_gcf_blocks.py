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


def test_slow_rates_ignore_the_fraction_bits():
    assert blocks.decode(header(form=0xF9) + bytes(12)).start_ns == 627_264_000 * SECOND


def test_a_leap_second_is_the_first_second_of_the_next_day():
    days = 9906  # 2016-12-31
    trace = blocks.decode(header(time=days << 17 | 86_400) + bytes(12))
    assert trace.start_ns == obspy.UTCDateTime(2017, 1, 1).ns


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
