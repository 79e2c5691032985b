"""From a rough place to a group: gather the picks that fit, and fit the picks gathered."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from winze_fleet.seismology.association.gather import Basket, gather
from winze_fleet.seismology.association.pool import BARE, Pool
from winze_fleet.seismology.ground.travel import Times, time_s
from winze_fleet.seismology.location.descent import Seen, descend
from winze_shared.arrays import Flags, Floats, Integers

LEAST_PICKS = 5
"""Four picks fit some place whatever they are."""
_STAGES = np.array([(1, 3), (0.4, 3), (0, 3), (0, 1), (0, 9)])
"""The part of the cell's blur that is left, and the velocity error as a multiple of the least."""
_ROUNDS = 4
_GAIN = 3.0
"""A blurred stage goes on while each round adds this much evidence."""
_HOPE = 12.0
"""How much evidence a rough group may lack and still be worth refining."""


class Rules(NamedTuple):
    low: Floats
    high: Floats
    radius_m: float
    """Half the network's width."""
    rate_hz: float
    """How often events are expected."""
    velocity_error: float
    least_stations: int
    least_evidence: float


@njit(cache=True, fastmath=True, error_model="numpy")  # type: ignore[untyped-decorator]
def refine(
    times: Times,
    pool: Pool,
    free: Flags,
    rules: Rules,
    anchor: int,
    anchor_station: int,
    anchor_phase: int,
    start: Floats,
    basket: Basket,
    group: Integers,
) -> tuple[float, int]:
    """Return the evidence of the best group from `start` (blur, place), and its size or 0.

    `group` gets the row and the phase of each pick.
    """
    travel_s = time_s(times, anchor_station, anchor_phase, start[1], start[2], start[3])
    source = np.empty(4)
    source[0], source[1], source[2] = start[1], start[2], start[3]
    source[3] = pool.time_s[anchor] - travel_s
    whole, real = np.empty((3, len(group)), np.int64), np.empty((2, len(group)))
    best, size, rough, wide, normal = -1e9, 0, -1e9, source, np.empty((4, 5))[:, :4]
    tight = -1e9
    for stage in range(len(_STAGES)):
        blur_s, looseness = _STAGES[stage, 0] * start[0], _STAGES[stage, 1]
        if stage == len(_STAGES) - 1:
            if tight > rough + _HOPE:
                break
            source = wide
        elif stage > 1 and tight < rules.least_evidence - _HOPE:
            continue
        count, evidence, last_odds = 0, -1e9, 0.0
        for turn in range(_ROUNDS + 1):
            odds, reach_p, reach_s = gather(
                times, pool, free, source, blur_s, looseness * rules.velocity_error, basket
            )
            before, same, count, stations = count, True, 0, 0
            for rank in range(max(reach_p, reach_s)):
                for phase in range(2):
                    row, station = basket.row[rank, phase], basket.nearest[rank]
                    if row >= 0 and rank < (reach_s if phase else reach_p):
                        stations += count == 0 or whole[1, count - 1] != station
                        same &= count < before and whole[0, count] == row
                        whole[0, count], whole[1, count], whole[2, count] = row, station, phase
                        real[0, count] = pool.time_s[row]
                        real[1, count] = basket.sigma_s[rank, phase]
                        count += 1
            if count < LEAST_PICKS or stations < rules.least_stations:
                break
            settled = (same and count == before) or (blur_s > 0 and odds < last_odds + _GAIN)
            last_odds = odds
            if turn and (settled or turn == _ROUNDS):
                evidence = odds + _freedom(source, normal, rules) - 2 * math.log(looseness)
                break
            seen = Seen(whole[1, :count], whole[2, :count], real[0, :count], real[1, :count])
            source, _, normal = descend(times, seen, source, rules.low, rules.high)
        if stage == 0:
            rough, wide = evidence, source
            if rough < rules.least_evidence - _HOPE:
                break
        tight = evidence
        if blur_s == 0 and evidence > best:
            best, size = evidence, count
            for pick in range(count):
                group[pick, 0], group[pick, 1] = whole[0, pick], whole[2, pick]
    return best, size


@njit(**BARE)  # type: ignore[untyped-decorator]
def _freedom(source: Floats, normal: Floats, rules: Rules) -> float:
    """Return the log of the chance of an event as near this place and time as the picks tell.

    It is the price of being free to choose them. `normal` is used up.
    """
    radius_m, determinant = rules.radius_m, 1.0
    for axis in range(3):
        normal[axis, axis] += (2 * radius_m) ** -2.0
    for pivot in range(4):
        determinant *= normal[pivot, pivot]
        for row in range(pivot + 1, 4):
            for column in range(pivot + 1, 4):
                normal[row, column] -= (
                    normal[row, pivot] * normal[pivot, column] / normal[pivot, pivot]
                )
    away = (source[0] ** 2 + source[1] ** 2 + source[2] ** 2) / radius_m**2
    density = 1 / ((1 + away) ** 2 * math.pi**2 * radius_m**3)
    return math.log(density * rules.rate_hz * (2 * math.pi) ** 2 / math.sqrt(determinant))
