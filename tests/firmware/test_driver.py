"""The node's driver, on frames built here from the table in docs/firmware.md."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from winze_edge.digitizers.winze import PROTOCOL
from winze_shared.errors import WinzeError
from winze_shared.trace import Trace


def frame(first, rows=((1, 2, 3),) * 5, *, run=7, pulse=(0, 0xFFFF), crc_errors=0, version=1):
    body = b"WZ" + bytes([version, 0b0111, len(rows), 1])
    body += struct.pack(">HIIIHHHHH", 2000, run, first, *pulse, crc_errors, 0, 0, 0)
    body += b"".join(value.to_bytes(3, signed=True) for row in rows for value in row)
    return body + zlib.crc32(body).to_bytes(4)


def decode(*frames):
    return PROTOCOL.decoder().feed(b"".join(frames)).counted


def test_samples_keep_their_sign_and_their_input():
    (block,) = decode(frame(12, [(-1, 2**23 - 1, -(2**23)), (0, 0x123456, -2)]))
    assert block.streams == ("GPZ", "GPN", "GPE")
    assert block.samples.tolist() == [[-1, 0], [2**23 - 1, 0x123456], [-(2**23), -2]]
    assert (block.first, block.rate_hz, block.pulse) == (12, 2000, None)
    assert block.delay_s == pytest.approx(375e-6 + 125e-6)


def test_numbers_go_on_across_the_counters_wrap_and_skip_a_gap():
    decoder = PROTOCOL.decoder()
    blocks = decoder.feed(frame(2**30 - 7) + frame(2**30 - 2) + frame(3) + frame(40)).counted
    assert [block.first - 2**30 for block in blocks] == [-7, -2, 3, 40]
    assert len({block.run for block in blocks}) == 1
    assert (decoder.lost_blocks, decoder.bad_frames) == (1, 0)


@pytest.mark.parametrize("later", [frame(105, run=8), frame(0)], ids=["new run", "counter back"])
def test_a_restart_raises_the_run(later):
    before, after = decode(frame(100), later)
    assert after.run > before.run


@pytest.mark.parametrize(
    ("outage", "first", "runs"),
    [(["finish"], 5, 0), (["finish"], 900, 1), (["idle"] * 9, 900, 0), (["idle"] * 700, 900, 1)],
)
def test_a_gap_across_an_outage_is_a_new_run_as_it_may_hide_a_wrap(outage, first, runs):
    decoder = PROTOCOL.decoder()
    (before,) = decoder.feed(frame(0)).counted
    for call in outage:
        getattr(decoder, call)()
    (after,) = decoder.feed(frame(first)).counted
    assert after.run - before.run == runs


def test_a_pulse_lies_before_its_sample_even_across_the_wrap():
    (block,) = decode(frame(2**30 - 2, pulse=(1, 1250)))  # 125 us is a quarter of a sample.
    assert block.pulse == pytest.approx(2**30 + 0.75, abs=1e-6)


def test_wire_bytes_reach_to_the_last_byte_fed():
    assert [block.wire_bytes for block in decode(frame(0), frame(5), b"WZ")] == [160, 81]


def test_the_converters_crc_errors_count_as_bad_frames():
    decoder = PROTOCOL.decoder()
    decoder.feed(frame(0, crc_errors=65535) + frame(7, crc_errors=1))
    assert decoder.bad_frames == 2


def test_another_version_is_not_read():
    assert not decode(frame(0, version=2))


def test_a_silent_converter_is_logged_once(caplog):
    assert not decode(frame(0, [], run=1), frame(0, [], run=2))
    assert caplog.text.count("converter does not answer") == 1


def test_any_flipped_bit_costs_only_its_own_frame():
    for bit in range(8 * len(frame(5))):
        damaged = bytearray(frame(5))
        damaged[bit // 8] ^= 1 << bit % 8
        decoder = PROTOCOL.decoder()
        blocks = decoder.feed(frame(0) + damaged + frame(10)).counted + decoder.idle().counted
        assert [block.first for block in blocks] == [0, 10]
        assert decoder.bad_frames == 1


@given(st.binary(max_size=60), st.integers(0, 70), st.integers(1, 100))
def test_it_resumes_after_noise_however_the_bytes_are_cut(noise, kept, step):
    data = frame(0) + noise + frame(5)[:kept] + frame(10) + frame(15)
    decoder, blocks = PROTOCOL.decoder(), ()
    for start in range(0, len(data), step):
        blocks += decoder.feed(data[start : start + step]).counted + decoder.idle().counted
    assert [block.first for block in blocks] == [0, 10, 15]


def test_endless_headers_do_not_pile_up():
    decoder, headers = PROTOCOL.decoder(), (frame(0)[:30] + bytes(970)) * 4
    tracemalloc.start()
    for _ in range(200):
        decoder.feed(headers)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000


def test_the_sender_carries_a_gap_in_one_channel():
    ramp = np.arange(-50, 50, dtype=np.int32) * 1000
    sender = PROTOCOL.sender(
        [
            Trace("", "GPE", 10**9, 1000.0, ramp[:33]),
            Trace("", "GPE", 10**9 + 47 * 10**6, 1000.0, ramp[47:]),
            Trace("", "GPZ", 10**9, 1000.0, -ramp),
        ]
    )
    assert sender.due_ns() == 10**9 + 9 * 10**6 + 750_000
    frames = []
    while sender.due_ns() is not None:
        frames.append(sender.send())
    got = {
        (stream, block.first + index): value
        for block in decode(*frames)
        for stream, row in zip(block.streams, block.samples, strict=True)
        for index, value in enumerate(row)
    }
    east = {("GPE", index): ramp[index] for index in range(100) if not 33 <= index < 47}
    assert got == east | {("GPZ", index): -ramp[index] for index in range(100)}


def test_the_sender_refuses_what_the_digitizer_could_not_send():
    zeros = np.zeros(9, np.int32)
    with pytest.raises(WinzeError, match="24 bits"):
        PROTOCOL.sender([Trace("", "GPZ", 0, 1000.0, zeros + 2**23)])
    with pytest.raises(WinzeError, match="one rate"):
        PROTOCOL.sender([Trace("", "GPZ", 0, 1000.0, zeros), Trace("", "GPN", 0, 500.0, zeros)])
    with pytest.raises(WinzeError, match="4 inputs"):
        PROTOCOL.name_streams(list("ABCDE"))
