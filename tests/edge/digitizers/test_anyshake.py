import struct

import pytest

from tests.edge.digitizers.wire import NOON_S, anyshake, counted_of, run, sent, traces_of
from tests.edge.signals import SECOND, joined, noise
from winze_edge.digitizers.anyshake import AnyShakeDecoder, sender

GNSS = 0x2BF00011 | 1 << 26


def numbers(*stamps_ms):
    decoder = AnyShakeDecoder()
    counted = counted_of(run(decoder, map(anyshake, stamps_ms)))
    return [(c.run, c.first) for c in counted], decoder.lost_blocks


def test_three_geophones_at_250_sps_take_321_bytes_whatever_markers_they_hold():
    values = [0x10EFFE01, -1, *range(73)]
    packet = anyshake(5000, struct.pack("<75i", *values))
    assert len(packet) == 321
    (counted,) = AnyShakeDecoder().feed(packet + b"\x01").counted
    assert (counted.streams, counted.rate_hz) == (("EHZ", "EHE", "EHN"), 250)
    assert counted.samples.tolist() == [values[:25], values[25:50], values[50:]]
    assert counted.wire_bytes == 322


def test_channels_of_two_three_and_four_bytes_share_a_packet():
    # 200 ms at 10 sps; channel 1 has 32 bits, channel 3 has 24 and channel 4 has 16.
    configuration = 0b01_000_0_11_00_10_01_00_00_00_00 << 10
    body = bytes.fromhex("01000000 00000080 feffff ffff7f 0300 0080")
    (counted,) = AnyShakeDecoder().feed(anyshake(0, body, configuration)).counted
    assert counted.streams == ("EHZ", "EHN", "ENZ")
    assert counted.samples.tolist() == [[1, -(2**31)], [-2, 2**23 - 1], [3, -(2**15)]]


def test_the_devices_clock_numbers_samples_across_jitter_and_loss():
    assert numbers(7000, 7101, 7199, 7500) == ([(0, 0), (0, 25), (0, 50), (0, 125)], 2)


def test_a_slip_of_the_firmwares_loop_shows_as_skipped_samples():
    assert numbers(7000, 7112) == ([(0, 0), (0, 28)], 0)


@pytest.mark.parametrize("stamp_ms", [300, 7000, 12_100])
def test_a_step_back_or_a_jump_of_five_seconds_is_a_restart(stamp_ms):
    assert numbers(7000, stamp_ms, stamp_ms + 100) == ([(0, 0), (1, 0), (1, 25)], 0)


def test_with_gnss_samples_are_dated_and_no_lock_is_claimed():
    stamps_ms = [NOON_S * 1000 + offset for offset in (0, 101, 200, 400)]
    batches = run(AnyShakeDecoder(), [anyshake(ms, configuration=GNSS) for ms in stamps_ms])
    runs = [(start - NOON_S * SECOND, len(s)) for _, start, s in joined(traces_of(batches))]
    assert runs == [(0, 75), (400_000_000, 25)] * 3
    assert {(batch.counted, batch.locked) for batch in batches} == {((), None)}


@pytest.mark.parametrize("stamp_ms", [-1, 7000, 2**62])
def test_a_gnss_time_that_cannot_be_is_a_bad_frame(stamp_ms):
    decoder = AnyShakeDecoder()
    assert traces_of(run(decoder, [anyshake(stamp_ms, configuration=GNSS)])) == []
    assert decoder.bad_frames == 1


@pytest.mark.parametrize(("gnss", "stamp_ms"), [(False, 0), (True, NOON_S * 1000)])
def test_the_emulator_sends_the_described_packet_when_its_last_sample_is_due(gnss, stamp_ms):
    traces = [noise(s, 25, rate_hz=250.0, start_ns=NOON_S * SECOND) for s in ("EHZ", "EHE", "EHN")]
    body = b"".join(struct.pack("<25i", *trace.samples) for trace in traces)
    device = sender(traces[::-1], gnss=gnss)
    assert device.due_ns() == NOON_S * SECOND + 96_000_000
    assert sent(device) == [anyshake(stamp_ms, body, 0x2BF00000 | gnss << 26, bytes(4))]
