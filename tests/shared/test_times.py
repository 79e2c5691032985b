import contextlib
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from winze_shared.errors import WinzeError
from winze_shared.times import LATEST_NS, format_time, parse_time

WARSAW = ZoneInfo("Europe/Warsaw")


@given(st.integers(0, LATEST_NS // 1000 - 1))
def test_times_are_written_and_read_as_numpy_does(microseconds):
    text = f"{np.datetime64(microseconds, 'us')}Z"
    assert format_time(microseconds * 1000) == text
    assert parse_time(text) == microseconds * 1000


@given(st.text("0123456789-:T Z+.", max_size=30))
def test_any_text_gives_a_time_or_an_explanation(text):
    with contextlib.suppress(WinzeError):
        assert 0 <= parse_time(text) < LATEST_NS


def test_a_time_without_an_offset_is_in_the_zone_given():
    assert parse_time("2026-07-01 14:00", WARSAW) == parse_time("2026-07-01T12:00:00Z", WARSAW)


@pytest.mark.parametrize("text", ["2026-10-25 02:30:00", "2026-03-29 02:30:00"])
def test_a_local_time_that_the_clock_change_repeats_or_skips_is_refused(text):
    with pytest.raises(WinzeError, match="add its offset"):
        parse_time(text, WARSAW)


def test_a_leap_second_is_the_first_of_the_next_day():
    assert parse_time("2016-12-31T23:59:60.5Z") == parse_time("2017-01-01T00:00:00.5Z")
