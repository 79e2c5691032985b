"""Picks as arrays, each with its worth: how seldom chance gives its station such a pick."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from winze_fleet.records.inputs import Pick
from winze_fleet.seismology.network import Network
from winze_shared.arrays import Floats, Integers
from winze_shared.times import SECOND

HISTORY = 8
"""A station's usual rate is taken over this many windows."""
_WRONG_LABEL = 0.05
"""The chance that a label is wrong."""
_ALIKE = 1.3
"""Picks whose strengths differ by less than this factor share a rank."""


class Pool(NamedTuple):
    """Picks in order of station, then time. Station k has rows `starts[k]` to `starts[k + 1]`."""

    starts: Integers
    time_s: Floats
    error_s: Floats
    worth_s: Floats
    """As P and as S: the mean time between such picks by chance, times the odds of its label."""


def window_s(network: Network) -> float:
    """Return the time around a pick in which the other picks of its event must lie."""
    return 2 * network.width_m / network.rock.vs


def pool_of(picks: Sequence[Pick], error_s: Floats, network: Network) -> tuple[Pool, Integers]:
    """Return the pool, and the row in `picks` of each of its rows."""
    station = np.array([network.index[pick.station] for pick in picks])
    time_ns = np.array([pick.time_ns for pick in picks])
    strength = np.array([pick.snr or 1.0 for pick in picks])
    label = np.array([{"P": 0, "S": 1, None: -1}[pick.phase] for pick in picks])
    order = np.lexsort((strength, error_s, label, time_ns, station))
    starts = station[order].searchsorted(np.arange(len(network.places) + 1))
    time_s = (time_ns[order] - time_ns.min()) / SECOND
    worth_s, rank = np.empty((2, len(picks)))
    _rate(starts, time_s, strength[order], window_s(network), rank, worth_s)
    label = label[order, None]
    odds = np.where(label == [1, 0], _WRONG_LABEL, np.where(label < 0, 1, 1 - _WRONG_LABEL))
    for phase in range(2):
        # Chance gives a pick with this label less often than it gives a pick.
        odds[label[:, 0] == phase] /= max(np.mean(label != 1 - phase), 0.5)
    return Pool(starts, time_s, error_s[order], odds * worth_s[:, None]), order


@njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def first_from(time_s: Floats, first: int, stop: int, since_s: float) -> int:
    """Return the first row in a range whose time is not before `since_s`."""
    while first < stop:
        middle = (first + stop) >> 1
        if time_s[middle] < since_s:
            first = middle + 1
        else:
            stop = middle
    return first


@njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _rate(
    starts: Integers, time_s: Floats, strength: Floats, window: float, rank: Floats, worth_s: Floats
) -> None:
    """Share out the time between chance picks, in favour of the strongest around that time."""
    for station in range(len(starts) - 1):
        begin, end = starts[station], starts[station + 1]
        for ranked in range(2):
            for row in range(begin, end):
                first = first_from(time_s, begin, end, time_s[row] - window / 2)
                stop = first_from(time_s, begin, end, time_s[row] + window / 2)
                total = 0.0
                for other in range(first, stop):
                    if ranked:
                        total += 1 / rank[other]
                    elif _ALIKE * strength[other] >= strength[row]:
                        total += 1
                if not ranked:
                    rank[row] = total
                    continue
                reach_s = (HISTORY + 0.5) * window
                before = first - first_from(time_s, begin, end, time_s[row] - reach_s)
                after = first_from(time_s, begin, end, time_s[row] + reach_s) - stop
                # Two of the picks nearby may be the event's own P and S, and not chance.
                usual = max(stop - first - 2.0, max(before + 1.0, after - 2 * after**0.5) / HISTORY)
                worth_s[row] = window * (stop - first) / (rank[row] * total * usual)
