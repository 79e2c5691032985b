"""The picks that a given source explains better than chance does."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from winze_fleet.seismology.association.pool import BARE, Pool, first_from
from winze_fleet.seismology.ground.travel import Times, time_s
from winze_shared.arrays import Flags, Floats, Integers

_SEEN = 0.35, 0.9
"""The bounds on the chance that a station within an event's reach shows a phase. It is learnt
from the nearer stations."""
_WORKING = 0.4
"""The chance that a station with no picks at all is in working order."""
_GIVE_UP = 8.0
"""No station is tried beyond where the evidence has fallen this far below its best."""
_SHORT_REACH = 1.5
"""The cost in evidence of choosing where a phase fades, if it does within the network."""


class Basket(NamedTuple):
    """Room for one group."""

    nearest: Integers
    """Stations, nearest the source first."""
    distance_m2: Floats
    """By station: the square of its distance."""
    row: Integers
    """By rank in `nearest`, and phase: the pick gathered, or -1."""
    sigma_s: Floats


def empty_basket(stations: int) -> Basket:
    shape = stations, 2
    return Basket(np.arange(stations), np.empty(stations), np.full(shape, -1), np.empty(shape))


@njit(**BARE)  # type: ignore[untyped-decorator]
def gather(
    times: Times,
    pool: Pool,
    free: Flags,
    source: Floats,
    blur_s: float,
    fraction: float,
    basket: Basket,
) -> tuple[float, int, int]:
    """Take each station's best P and best S, out to where each phase fades.

    Return the log odds of the picks and of the misses, and how many stations P and S reach.
    A pick's error is its own, `blur_s`, and `fraction` of its travel time.
    """
    starts, pick_s, error_s, worth_s = pool
    nearest, distance_m2, rows, sigma_s = basket
    x, y, z, places = source[0], source[1], source[2], times.places
    for rank in range(len(nearest)):
        # By insertion, since the source has mostly moved but little.
        station, at = nearest[rank], rank
        here = (places[station, 0] - x) ** 2 + (places[station, 1] - y) ** 2
        distance_m2[station] = here = here + (places[station, 2] - z) ** 2
        while at and (distance_m2[nearest[at - 1]], nearest[at - 1]) > (here, station):
            nearest[at] = nearest[at - 1]
            at -= 1
        nearest[at] = station

    sum_p = sum_s = best_p = best_s = 0.0
    shown_p, shown_s, asked = 2.0, 1.7, 3.0
    reach_p = reach_s = 0
    for rank in range(len(nearest)):
        station = nearest[rank]
        first, stop = starts[station], starts[station + 1]
        odds_p = odds = 0.0
        for phase in range(2):
            odds_p, odds, rows[rank, phase] = odds, 0.0, -1
            travel_s = time_s(times, station, phase, x, y, z)
            due_s, common = source[3] + travel_s, blur_s**2 + (fraction * travel_s) ** 2
            after = first_from(pick_s, first, stop, due_s)
            for row in range(max(after - 2, first), min(after + 2, stop)):
                variance, miss = common + error_s[row] ** 2, (pick_s[row] - due_s) ** 2
                if free[row] and miss < 25 * variance:
                    density = math.exp(-miss / (2 * variance)) / math.sqrt(2 * math.pi * variance)
                    if density * worth_s[row, phase] > odds:
                        odds, sigma_s[rank, phase] = density * worth_s[row, phase], variance**0.5
                        rows[rank, phase] = row if odds > 1 else -1
        if rows[rank, 0] == rows[rank, 1] >= 0:
            rows[rank, 1 if odds_p >= odds else 0] = -1
            odds_p, odds = (odds_p, 0.0) if odds_p >= odds else (0.0, odds)
        working = 1.0 if first < stop else _WORKING
        seen_p = working * min(max(shown_p / asked, _SEEN[0]), _SEEN[1])
        seen_s = working * min(max(shown_s / asked, _SEEN[0]), _SEEN[1])
        ratio_p, ratio_s = 1 - seen_p + seen_p * odds_p, 1 - seen_s + seen_s * odds
        shown_p, shown_s = shown_p + seen_p * odds_p / ratio_p, shown_s + seen_s * odds / ratio_s
        sum_p, sum_s, asked = sum_p + math.log(ratio_p), sum_s + math.log(ratio_s), asked + working
        cost = _SHORT_REACH if rank + 1 < len(nearest) else 0.0
        if sum_p - cost > best_p:
            best_p, reach_p = sum_p - cost, rank + 1
        if sum_s - cost > best_s:
            best_s, reach_s = sum_s - cost, rank + 1
        if max(sum_p - best_p, sum_s - best_s) < -_GIVE_UP:
            break
    return best_p + best_s, reach_p, reach_s
