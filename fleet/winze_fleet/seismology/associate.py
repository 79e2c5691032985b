"""Sorting a stream of picks into events.

Each pick in turn is supposed to be a P or an S, and the place is sought that best explains the
picks around it. A group's evidence is the log of the odds that an event made it, against picks
falling at random at each station's own local rate. The best group is taken, and the search goes
on among the picks left.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from winze_fleet.records.inputs import Pick
from winze_fleet.seismology import octree
from winze_fleet.seismology.hypocentre import Fit, Observations, evaluate, fit
from winze_fleet.seismology.locate import observe, timing_error_s
from winze_fleet.seismology.network import Network
from winze_shared.arrays import Flags, Floats, Integers

_WRONG_LABEL = 0.01
"""The odds that a label is wrong. Nodes' guesses come here without their labels."""
_HOPE = 10.0
"""How much evidence a rough group may lack and still be worth refining."""
_ANCHOR_RANK = 8
_WIDE = 8
_LEAST_PICKS = 5
"""Four picks fit some place whatever they are."""
_VAGUE = 0.03
"""A pick less certain than this part of P's time across the network would fit anything."""
_MISS = np.log(0.5)
"""A station within an event's reach shows each phase about half the time."""


@dataclass(frozen=True)
class Group:
    picks: tuple[Pick, ...]
    evidence: float


@dataclass(frozen=True, eq=False)
class _Candidate:
    rows: Integers
    phases: Integers
    evidence: float


def is_clear(pick: Pick) -> bool:
    """Say whether a pick is a person's, or stands too high to be a flutter of the noise."""
    return pick.snr is None or pick.snr >= 5


def history_s(network: Network) -> float:
    """Return how far back a pick bears on what its station's usual rate is taken to be."""
    return (_WIDE + 1) * _window_s(network)


def _window_s(network: Network) -> float:
    return 2 * network.width_m / network.rock.vs


def associate(picks: Sequence[Pick], network: Network, since_ns: int = 0) -> list[Group]:
    """Return the groups with enough evidence, the best first, their picks labelled P or S.

    Picks before `since_ns` only show how busy their stations are.
    """
    # In a network only a few samples wide, even the best picks are that uncertain.
    errors_s = [timing_error_s(pick, network) for pick in picks]
    best_s = float(np.quantile(errors_s or [0], 0.1))
    vague_s = max(_VAGUE * network.width_m / network.rock.vp, 6 * best_s)
    picks = [p for p, error_s in zip(picks, errors_s, strict=True) if p.phase or error_s <= vague_s]
    if len({pick.station for pick in picks}) < network.search.min_stations:
        return []
    pool = _Pool(sorted(picks, key=lambda pick: (pick.station, pick.time_ns)), network)
    pool.free &= [pick.time_ns >= since_ns for pick in pool.picks]
    waiting = pool.free.copy()
    shadowed = np.zeros(len(picks), dtype=bool)
    candidates: dict[int, _Candidate] = {}
    groups: list[Group] = []
    while True:
        covered = np.zeros(len(picks), dtype=bool)
        for candidate in candidates.values():
            covered[candidate.rows] = True
        for anchor in pool.rarest_first[waiting[pool.rarest_first]].tolist():
            if not covered[anchor]:
                waiting[anchor] = False
                if found := pool.explain(anchor):
                    candidates[anchor], covered[found.rows] = found, True
        if not candidates:
            # A strong event can lead the search astray, so its neighbours get a second chance.
            waiting, shadowed = shadowed & pool.free, np.zeros(len(picks), dtype=bool)
            if not waiting.any():
                return groups
            continue
        best = max(candidates.values(), key=lambda candidate: candidate.evidence)
        groups.append(Group(pool.take(best), best.evidence))
        shadowed |= pool.clear_picks_near(best)
        for anchor, candidate in list(candidates.items()):
            if not pool.free[candidate.rows].all():
                del candidates[anchor]
                waiting[anchor] = True
        waiting &= pool.free


class _Pool:
    """The picks, and which of them no event has taken yet."""

    def __init__(self, picks: list[Pick], network: Network) -> None:
        self.picks, self.network = picks, network
        self.seen = observe(picks, network, min(pick.time_ns for pick in picks))
        _, firsts, self.station = np.unique(
            [pick.station for pick in picks], return_index=True, return_inverse=True
        )
        self.places = self.seen.places[firsts]
        self.slowness = np.array([network.slowness("P"), network.slowness("S")])
        self.free = np.ones(len(picks), dtype=bool)
        strength = np.array([pick.snr or 1.0 for pick in picks])
        self.clear = np.array([is_clear(pick) for pick in picks])
        rank, worth = self._rarity(strength)
        labels = [[_WRONG_LABEL if p.phase == wrong else 1.0 for wrong in "SP"] for p in picks]
        self.worth = np.array(labels) * worth[:, None]
        self.phases_picked = 1 if all(pick.phase == "P" for pick in picks) else 2
        order = np.lexsort((-strength, rank))
        # An event needs but one of its picks as an anchor, so the commonplace need not be tried.
        unranked = np.array([self.picks[row].snr is None for row in order])
        self.rarest_first = order[unranked | (rank[order] <= _ANCHOR_RANK)]
        low, high = network.bounds
        counts = np.maximum(np.round(7 * (high - low) / (high - low).max()), 1)
        self.half = (high - low) / counts / 2
        axes = [low[i] + self.half[i] * (2 * np.arange(counts[i]) + 1) for i in range(3)]
        self.cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)

    def _rarity(self, strength: Floats) -> tuple[Floats, Floats]:
        """Return each pick's rank in strength at its station around that time, and its worth.

        Worth is the mean time between chance picks, shared out in favour of the strong ones.
        """
        window_s = _window_s(self.network)
        rank, worth = np.empty((2, len(strength)))
        for station in range(len(self.places)):
            rows = np.flatnonzero(self.station == station)
            time_s = self.seen.time_s[rows]
            ends = time_s.searchsorted([time_s - window_s / 2, time_s + window_s / 2])
            around = [rows[first:stop] for first, stop in ends.T]
            for row, others in zip(rows, around, strict=True):
                rank[row] = np.count_nonzero(1.3 * strength[others] >= strength[row])
            past = ends[0] - time_s.searchsorted(time_s - (_WIDE + 0.5) * window_s)
            for row, others, count in zip(rows, around, past, strict=True):
                # Two of the picks nearby may be the event's own P and S, and not chance.
                usual = (count + 1) / _WIDE
                share = len(others) / rank[row] / np.sum(1 / rank[others])
                worth[row] = window_s * share / max(len(others) - 2, usual)
        return rank, worth

    def clear_picks_near(self, candidate: _Candidate) -> Flags:
        apart_s = np.abs(self.seen.time_s - self.seen.time_s[candidate.rows].mean())
        near: Flags = (apart_s < self.network.span_s) & self.clear
        return near

    def take(self, candidate: _Candidate) -> tuple[Pick, ...]:
        self.free[candidate.rows] = False
        return tuple(
            replace(self.picks[row], phase="S" if phase else "P")
            for row, phase in zip(candidate.rows, candidate.phases, strict=True)
        )

    def explain(self, anchor: int) -> _Candidate | None:
        """Return the best event around a pick, if it has the evidence asked for."""
        network, seen = self.network, self.seen
        after_s = seen.time_s - seen.time_s[anchor]
        near = np.flatnonzero(self.free & (np.abs(after_s) <= network.span_s))
        starts = self.station[near].searchsorted(np.arange(len(self.places) + 1))
        if np.count_nonzero(np.diff(starts)) < network.search.min_stations:
            return None
        error_s = seen.error_s[near]
        table = octree.Table(
            self.places, starts, after_s[near], error_s, float(error_s.max()), self.worth[near]
        )
        least = network.rock.velocity_error
        best: _Candidate | None = None
        for phase in np.flatnonzero(self.worth[anchor] == self.worth[anchor].max()).tolist():
            where = int(near.searchsorted(anchor)), int(self.station[anchor]), phase
            place = octree.search(
                table, *where, self.slowness, 3 * least, self.cells, self.half, network.width_m / 2
            )
            travel_s = np.linalg.norm(place - seen.places[anchor]) * self.slowness[phase]
            origin_s = float(seen.time_s[anchor] - travel_s)
            rows, phases, odds = self._gather(near, place, origin_s, 3 * least)
            if not self._enough(rows):
                continue
            rough = evaluate(self._chosen(rows, phases), place, origin_s, 3 * least)
            if self._evidence(rows, odds, rough) < network.search.min_evidence - _HOPE:
                continue
            for scale in (1, 3, 9):
                found = self._refine(near, rows, phases, place, least * scale)
                if found and found.evidence >= (
                    best.evidence if best else network.search.min_evidence
                ):
                    best = found
        return best

    def _enough(self, rows: Integers) -> bool:
        stations = len(set(self.station[rows].tolist()))
        return stations >= self.network.search.min_stations and len(rows) >= _LEAST_PICKS

    def _chosen(self, rows: Integers, phases: Integers) -> Observations:
        seen = self.seen
        return Observations(
            seen.places[rows], self.slowness[phases], seen.time_s[rows], seen.error_s[rows]
        )

    def _refine(
        self, near: Integers, rows: Integers, phases: Integers, place: Floats, fraction: float
    ) -> _Candidate | None:
        """Fit the picks gathered and gather the picks that fit, until the two agree."""
        for _ in range(4):
            best = fit(self._chosen(rows, phases), place, self.network.bounds, fraction)
            place, fitted = best.place, (rows, phases)
            rows, phases, odds = self._gather(near, place, best.origin_s, fraction)
            if not self._enough(rows):
                break
            if np.array_equal(fitted, (rows, phases)):
                looseness = np.log(fraction / self.network.rock.velocity_error)
                return _Candidate(rows, phases, self._evidence(rows, odds, best) - float(looseness))
        return None

    def _gather(
        self, near: Integers, place: Floats, origin_s: float, fraction: float
    ) -> tuple[Integers, Integers, Floats]:
        """Return each station's best P and best S that beat chance, with their log odds."""
        distance = np.linalg.norm(self.seen.places[near] - place, axis=1)
        travel_s = distance[:, None] * self.slowness
        sigma_s = np.hypot(self.seen.error_s[near, None], fraction * travel_s)
        miss = (self.seen.time_s[near, None] - origin_s - travel_s) / sigma_s
        odds = np.log(self.worth[near] / (np.sqrt(2 * np.pi) * sigma_s)) - miss**2 / 2
        taken: dict[tuple[int, int], int] = {}
        hopeful = np.argwhere(odds > 0)
        for index, phase in hopeful[np.argsort(-odds[odds > 0], kind="stable")].tolist():
            station = int(self.station[near[index]])
            if taken.get((station, 1 - phase)) != index:
                taken.setdefault((station, phase), index)
        pairs = sorted((index, phase) for (_, phase), index in taken.items())
        indices, phases = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return near[indices], phases, odds[indices, phases]

    def _evidence(self, rows: Integers, odds: Floats, best: Fit) -> float:
        """Return the log odds of an event, paying for the freedom to choose place and time."""
        network = self.network
        radius_m = network.width_m / 2
        # Events are expected near the network, about once in ten crossings of it.
        density = (1 + (best.place @ best.place) / radius_m**2) ** -2 / (np.pi**2 * radius_m**3)
        rate_hz = network.rock.vs / network.width_m / 10
        spread = np.linalg.slogdet(2 * np.pi * best.covariance(network.width_m))[1] / 2
        distance = np.linalg.norm(self.places - best.place, axis=1)
        within = np.count_nonzero(
            distance <= np.sort(distance[self.station[rows]])[3 * len(rows) // 4]
        )
        chances = max(within * self.phases_picked, len(rows))
        return float(odds.sum() + chances * _MISS + np.log(density * rate_hz) + spread)
