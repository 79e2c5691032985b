"""Which events a registered blast made."""

import math
from collections.abc import Mapping

from winze_fleet.records.inputs import Blast
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.records.settings.blasts import Grading
from winze_shared.times import to_ns

_LONGEST_DELAY_S = 1.0
_LONGEST_ROUND_S = 15.0


def match_window(blast: Blast, grading: Grading) -> tuple[int, int]:
    """Return the times between which the events of a blast may lie."""
    return _window(blast, grading.match_s + _LONGEST_ROUND_S)


def match_blast(
    blast: Blast, origins: Mapping[int, Origin], grading: Grading
) -> list[int] | Unmeasured:
    """Return the blast's events in order of time: one, or one for each delay of a round.

    Doubt gives no match.
    """
    start_ns, end_ns = _window(blast, grading.match_s)
    timely = {key for key, origin in origins.items() if start_ns <= origin.time_ns <= end_ns}
    if not timely:
        return Unmeasured(f"no event within {grading.match_s:g} s of its time")
    near = {key: o for key, o in origins.items() if _could_be_at(blast, o, grading.match_m)}
    rounds = [keys for keys in _rounds(near, grading.match_m) if timely.intersection(keys)]
    if not rounds:
        return Unmeasured(f"no event at its time lies within {grading.match_m:g} m of it")
    # The written time may have been cut short or rounded, but is taken at its word first.
    likely = [keys for keys in rounds if any(is_punctual(blast, origins[key]) for key in keys)]
    if not likely and blast.position is None:
        return Unmeasured("no event at its written time, and no place by which to tell a near one")
    if len(likely := likely or rounds) > 1:
        listed = ", ".join(str(keys[0]) for keys in likely[:8])
        return Unmeasured(f"events {listed} all fit; give its time or place more closely")
    return likely[0]


def is_punctual(blast: Blast, origin: Origin) -> bool:
    start_ns, end_ns = _window(blast, 0.1)
    return start_ns <= origin.time_ns <= end_ns


def _could_be_at(blast: Blast, origin: Origin, match_m: float) -> bool:
    """An event's error excuses only so much: one that could be anywhere proves nothing."""
    reach_m = match_m + min(origin.error_m, match_m)
    places = [place for place in (origin.position, origin.mirror) if place]
    return blast.position is None or any(math.dist(blast.position, p) <= reach_m for p in places)


def _rounds(origins: Mapping[int, Origin], apart_m: float) -> list[list[int]]:
    """Chain the events that follow each other closely in time and place."""
    rounds: list[list[int]] = []
    for key, origin in sorted(origins.items(), key=lambda pair: pair[1].time_ns):
        for keys in rounds:
            last = origins[keys[-1]]
            soon = origin.time_ns - last.time_ns <= to_ns(_LONGEST_DELAY_S)
            if soon and math.dist(origin.position, last.position) <= apart_m:
                keys.append(key)
                break
        else:
            rounds.append([key])
    return rounds


def _window(blast: Blast, slack_s: float) -> tuple[int, int]:
    return (
        blast.time_ns - to_ns(blast.resolution_s / 2 + slack_s),
        blast.time_ns + to_ns(blast.resolution_s + slack_s),
    )
