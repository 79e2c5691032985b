"""A moment, as people type it."""

import re
import time
from datetime import tzinfo

from winze_shared.errors import WinzeError
from winze_shared.times import parse_time, to_ns

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def time_given(text: str | None, zone: tzinfo) -> int | None:
    """Read a time as people type it: ISO 8601, a date alone, `now`, or so long ago, as `8h`."""
    if text is None:
        return None
    if (text := text.strip()).lower() == "now":
        return time.time_ns()
    if ago := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|m|min|h|d|w)", text):
        return max(time.time_ns() - to_ns(float(ago[1]) * _UNITS_S[ago[2][0]]), 0)
    if not re.match(r"\d{4}-", text):
        raise WinzeError(
            f"{text!r} is not a time; write it like 2026-03-02T13:59:21Z or 2026-03-02, "
            "or as so long ago: 30min, 8h, 7d."
        )
    return parse_time(f"{text}T00:00" if re.fullmatch(r"\d{4}-\d\d?-\d\d?", text) else text, zone)
