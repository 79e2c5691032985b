import pytest

from tests.edge.digitizers.wire import content, run
from winze_edge.digitizers import find_protocol

LINES = find_protocol("lines")


def numbered(*batches):
    return [(run, number, column[0]) for run, number, _, column in content(batches)[1]]


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r"])
def test_only_lines_seen_from_start_to_end_are_samples(end):
    batches = run(LINES.decoder(), [end.join([b"768", b"32768", b" -5", b"0", b"327"])])
    assert numbered(*batches) == [(0, 0, 32768), (0, 1, -5), (0, 2, 0)]


@pytest.mark.parametrize("line", [b"32\xff68", b"32 68", b"1.5", b"1_0", b"3276832768", b"0" * 99])
def test_a_bad_line_is_one_lost_sample(line):
    decoder = LINES.decoder()
    assert numbered(decoder.feed(b"\n1\r\n%s\r\n3\r\n" % line)) == [(0, 0, 1), (0, 2, 3)]
    assert (decoder.bad_frames, decoder.lost_blocks) == (1, 1)


def test_a_line_cut_by_an_unplugging_is_not_joined_to_a_later_one():
    decoder = LINES.decoder()
    batches = decoder.feed(b"\n1\n32"), decoder.finish(), decoder.feed(b"68\n2\n")
    assert numbered(*batches) == [(0, 0, 1), (1, 0, 2)]
    assert decoder.bad_frames == 1


def test_the_rate_is_nerdaqs_unless_given_and_is_not_trusted():
    (counted,) = LINES.decoder().feed(b"\n1\r\n22\r\n3").counted
    assert counted.rate_hz == pytest.approx(18.78005, abs=1e-5)
    assert (counted.exact, counted.wire_bytes) == (False, 5)
    assert counted.rate_tolerance >= 0.01
    assert find_protocol("lines", 6.5).decoder().feed(b"\n1\n").counted[0].rate_hz == 6.5
