"""Times that arrive rounded to the millisecond."""

MILLISECOND = 1_000_000
ROUNDING_NS = MILLISECOND
"""The most by which the difference of two rounded stamps can be wrong."""


def steadied(stamp_ns: int, expected_ns: int | None) -> int:
    """Return the time that follows on from earlier samples, if rounding explains the difference.

    Each stamp is compared anew, so the result never strays more than a millisecond from it.
    """
    if expected_ns is not None and abs(stamp_ns - expected_ns) <= ROUNDING_NS:
        return expected_ns
    return stamp_ns
