import contextlib
import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.reports import report
from winze_shared.errors import MessageError, WinzeError
from winze_shared.messages import (
    MAX_MESSAGE_BYTES,
    Receipt,
    Report,
    Rollout,
    Status,
    decode,
    encode,
)
from winze_shared.mqtt import parse_address
from winze_shared.packing import pack, unpack
from winze_shared.trace import Trace

GOOD = encode(report())


def altered(change):
    tree = msgspec.msgpack.decode(GOOD)
    change(tree)
    return msgspec.msgpack.encode(tree)


@given(st.binary(max_size=200), st.sampled_from([Report, Receipt, Rollout, Status]))
def test_any_bytes_give_a_message_or_a_message_error(payload, kind):
    with contextlib.suppress(MessageError):
        assert isinstance(decode(payload, kind), kind)


@given(st.lists(st.tuples(st.integers(0, len(GOOD) - 1), st.integers(0, 255)), max_size=4))
def test_a_damaged_report_is_refused_or_opens_whole(flips):
    payload = bytearray(GOOD)
    for at, value in flips:
        payload[at] = value
    with contextlib.suppress(MessageError):
        (window,) = decode(bytes(payload), Report).trigger.windows
        assert len(unpack("G1", window).samples) == window.count


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.update(format=2), "format 2"),
        (lambda m: m.update(sequence=-1), "sequence"),
        (lambda m: m["trigger"].update(station="a/b"), "station"),
        (lambda m: m["trigger"]["onsets"][0].update(error_s=float("nan")), "error_s"),
        (lambda m: m["trigger"]["onsets"][0].update(time_ns=5), "outside the windows"),
        (lambda m: m["trigger"]["windows"][0].update(count=10**9), "count"),
        (lambda m: m.update(padding=bytes(MAX_MESSAGE_BYTES)), "is over"),
    ],
)
def test_a_report_out_of_bounds_is_refused_by_name(change, words):
    with pytest.raises(MessageError, match=words):
        decode(altered(change), Report)


def test_a_field_from_a_later_release_is_passed_over():
    assert decode(altered(lambda m: m["trigger"].update(colour="red")), Report) == report()


@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=50))
def test_counts_survive_packing_even_from_end_to_end_of_the_scale(values):
    trace = Trace("G1", "Z", 0, 100.0, np.array(values, np.int32))
    assert unpack("G1", pack(trace)).samples.tolist() == values


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=50))
def test_floats_survive_packing(values):
    assert (
        unpack("G1", pack(Trace("G1", "Z", 0, 100.0, np.array(values)))).samples.tolist() == values
    )


def test_samples_are_packed_as_the_protocol_page_says():
    window = pack(Trace("G1", "Z", 0, 100.0, np.array([258, 257], np.int32)))
    assert zlib.decompress(window.data) == bytes([4, 1, 2, 0, 0, 0, 0, 0])


def test_a_window_that_inflates_past_its_count_is_refused():
    bomb = msgspec.structs.replace(report().trigger.windows[0], data=zlib.compress(bytes(10**7)))
    with pytest.raises(MessageError, match="does not hold"):
        unpack("G1", bomb)


@pytest.mark.parametrize("text", ["", "host:port", "host:70000", "http://host", "a:b@host", "a..b"])
def test_a_bad_address_is_explained(text):
    with pytest.raises(WinzeError, match="HOST:PORT"):
        parse_address(text)
