import pytest

from tests.edge.digitizers.wire import NOON_S, datagram, run, traces_of
from tests.edge.signals import SECOND, joined
from winze_edge.digitizers.shake import ShakeDecoder


def runs(offsets_s, count=25, rate_hz=None):
    decoder = ShakeDecoder(rate_hz)
    traces = traces_of(run(decoder, [datagram(NOON_S + at, count) for at in offsets_s]))
    found = [((start - NOON_S * SECOND) / SECOND, len(s)) for _, start, s in joined(traces)]
    return found, {trace.rate_hz for trace in traces}, decoder.lost_blocks


def test_stamps_that_round_either_way_are_no_gap():
    assert runs([0.003, 0.252, 0.503, 0.754]) == ([(0.003, 100)], {100}, 0)


def test_a_drifting_clock_is_followed_to_a_millisecond():
    stamps = [NOON_S + n * 0.2501 for n in range(200)]
    traces = traces_of(run(ShakeDecoder(), map(datagram, stamps)))
    errors_s = [t.start_ns / SECOND - stamp for t, stamp in zip(traces, stamps, strict=True)]
    assert max(map(abs, errors_s)) < 0.0016


@pytest.mark.parametrize(("count", "step_s"), [(50, 1), (25, 0.5)])
def test_the_rate_of_an_early_unit_is_inferred(count, step_s):
    assert runs([n * step_s for n in range(6)], count) == ([(0, 6 * count)], {50}, 0)


def test_a_lost_datagram_is_a_gap_and_not_half_the_rate():
    assert runs([0, 0.5, 1, 1.25]) == ([(0, 25), (0.5, 25), (1, 50)], {100}, 2)


@pytest.mark.parametrize("rate_hz", [50, 200])
def test_a_rate_that_the_stamps_contradict_gives_no_samples(rate_hz, caplog):
    assert runs([n / 4 for n in range(20)], rate_hz=rate_hz)[0] == []
    assert caplog.text.count(f"do not fit {rate_hz} sps") == 1


def test_an_unusual_rate_must_be_given():
    offsets_s = [n / 8 for n in range(8)]
    assert runs(offsets_s)[0] == []
    assert runs(offsets_s, rate_hz=200) == ([(0, 200)], {200}, 0)


def test_repeated_and_overtaken_datagrams_are_dropped():
    assert runs([0, 0.25, 0.25, 0.75, 0.5, 1])[0] == [(0, 50), (0.75, 50)]


def test_a_clock_set_back_is_followed():
    assert runs([60, 60.25, 0, 0.25])[0] == [(0, 50), (60, 50)]


@pytest.mark.parametrize(
    "data",
    [
        b"{'EHZ', 1580372810.003, 1+1}",
        b"{'EHZ', 1580372810.003}",
        b"{'EHZ', 1580372810.003, 1, 2",
        b"{'EHZ', 1580372810.003, 2147483648}",
        b"{'EHZ', nan, 1}",
        b"{'EHZ', 9999999999.000, 1}",
    ],
)
def test_a_malformed_datagram_is_counted_and_skipped(data):
    decoder = ShakeDecoder(100)
    assert (traces_of(run(decoder, [data])), decoder.bad_frames) == ([], 1)


def test_endless_channel_names_are_refused():
    batches = run(ShakeDecoder(), [datagram(NOON_S, channel=f"{n:03}") for n in range(100)])
    assert len(traces_of(batches)) == 16
