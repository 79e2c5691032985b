"""Which event a registered blast made."""

import math
from collections.abc import Mapping

from winze_fleet.records.inputs import Blast
from winze_fleet.records.results import Origin, Unmeasured
from winze_fleet.records.settings import Grading
from winze_shared.times import to_ns


def match_window(blast: Blast, grading: Grading) -> tuple[int, int]:
    """Return the times between which the blast's event may have its origin."""
    return _window(blast, grading.match_s)


def match_blast(blast: Blast, origins: Mapping[int, Origin], grading: Grading) -> int | Unmeasured:
    """Return the id of the one event that fits in time and place. Doubt gives no match."""
    start_ns, end_ns = match_window(blast, grading)
    timely = {key: o for key, o in origins.items() if start_ns <= o.time_ns <= end_ns}
    if not timely:
        return Unmeasured(f"no event within {grading.match_s:g} s of its time")
    near = {
        key: origin
        for key, origin in timely.items()
        if blast.position is None
        or math.dist(blast.position, origin.position) <= grading.match_m + origin.error_m
    }
    if not near:
        return Unmeasured(f"no event at its time lies within {grading.match_m:g} m of it")
    # The written time may have been cut short or rounded, but is taken at its word first.
    start_ns, end_ns = _window(blast, 0.1)
    punctual = [key for key, origin in near.items() if start_ns <= origin.time_ns <= end_ns]
    likely = punctual or list(near)
    if len(likely) > 1:
        listed = ", ".join(str(key) for key in sorted(likely)[:8])
        return Unmeasured(f"events {listed} all fit; give its time or place more closely")
    return likely[0]


def _window(blast: Blast, slack_s: float) -> tuple[int, int]:
    return (
        blast.time_ns - to_ns(blast.resolution_s / 2 + slack_s),
        blast.time_ns + to_ns(blast.resolution_s + slack_s),
    )
