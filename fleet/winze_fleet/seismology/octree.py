"""The associator's inner loop: where would one pick's event best explain the others?"""

from typing import NamedTuple

import numpy as np
from numba import njit

from winze_shared.arrays import Floats, Integers

_BEAM = 24
"""Cells kept at each level."""


class Table(NamedTuple):
    """Picks in order of station, then time. Station k has rows `starts[k]` to `starts[k + 1]`."""

    places: Floats
    starts: Integers
    time_s: Floats
    error_s: Floats
    worst_error_s: float
    worth: Floats
    """For each pick, as P and as S: the odds of its label, over the rate of such picks."""


@njit(cache=True)  # type: ignore[untyped-decorator]
def search(
    table: Table,
    anchor: int,
    station: int,
    phase: int,
    slowness: Floats,
    fraction: float,
    cells: Floats,
    half: Floats,
    radius_m: float,
) -> Floats:
    """Return the best place, taking pick `anchor` as that phase at that station.

    `cells` are the centres of boxes that fill the search volume, `half` their half-sides. The
    best few are split in eight, level by level, until they are finer than the picks can tell.
    """
    half = half.copy()
    while True:
        scores = np.empty(len(cells))
        for index in range(len(cells)):
            cell = cells[index]
            scores[index] = _score(table, anchor, station, phase, slowness, fraction, cell, half)
            scores[index] -= 2 * np.log1p(_length(cell[0], cell[1], cell[2]) ** 2 / radius_m**2)
        best = np.argmax(scores)
        place = table.places[station]
        distance = _length(
            cells[best, 0] - place[0], cells[best, 1] - place[1], cells[best, 2] - place[2]
        )
        blur = fraction * max(distance, radius_m) + table.error_s[anchor] / slowness[0]
        if max(half[0], half[1], half[2]) < blur:
            centre: Floats = cells[best]
            return centre
        half /= 2
        children = np.empty((8 * min(_BEAM, len(cells)), 3))
        for parent in range(len(children) // 8):
            best = np.argmax(scores)
            scores[best] = -np.inf
            for corner in range(8):
                for axis in range(3):
                    side = 2 * ((corner >> axis) & 1) - 1
                    children[8 * parent + corner, axis] = cells[best, axis] + side * half[axis]
        cells = children


@njit(cache=True, inline="always")  # type: ignore[untyped-decorator]
def _length(x: float, y: float, z: float) -> float:
    return float(np.sqrt(x * x + y * y + z * z))


@njit(cache=True, fastmath=True)  # type: ignore[untyped-decorator]
def _score(
    table: Table,
    anchor: int,
    station: int,
    phase: int,
    slowness: Floats,
    fraction: float,
    cell: Floats,
    half: Floats,
) -> float:
    """Return the log of the odds, against chance, of the picks given a source in this cell."""
    places, times = table.places, table.time_s
    hx, hy, hz = half[0], half[1], half[2]
    size = _length(hx, hy, hz)
    ax, ay, az = (
        cell[0] - places[station, 0],
        cell[1] - places[station, 1],
        cell[2] - places[station, 2],
    )
    distance = _length(ax, ay, az)
    origin = times[anchor] - distance * slowness[phase]
    shared = table.error_s[anchor] ** 2 + (fraction * distance * slowness[phase]) ** 2 / 2
    lean = slowness[phase] / max(distance, size)
    score = 0.0
    for other in range(len(places)):
        first, stop = table.starts[other], table.starts[other + 1]
        x, y, z = cell[0] - places[other, 0], cell[1] - places[other, 1], cell[2] - places[other, 2]
        distance = _length(x, y, z)
        odds = 1.0
        for kind in range(2):
            if first == stop or (other == station and kind == phase):
                continue
            travel = distance * slowness[kind]
            slope = slowness[kind] / max(distance, size)
            # How far the time after the anchor varies across the cell: by slope, then by curve.
            spread = _length(
                (x * slope - ax * lean) * hx,
                (y * slope - ay * lean) * hy,
                (z * slope - az * lean) * hz,
            )
            curve = size * size * abs(slope - lean) / 4
            common = shared + (fraction * travel) ** 2 + spread * spread / 2 + curve * curve
            gain = 0.0
            due, reach = origin + travel, 3.5 * np.sqrt(common + table.worst_error_s**2)
            pick, limit = first, stop
            while pick < limit:
                middle = (pick + limit) // 2
                pick, limit = (middle + 1, limit) if times[middle] < due - reach else (pick, middle)
            while pick < stop and times[pick] < due + reach:
                miss, variance = (times[pick] - due) ** 2, common + table.error_s[pick] ** 2
                if miss < 12 * variance and pick != anchor:
                    density = np.exp(-miss / (2 * variance)) / np.sqrt(2 * np.pi * variance)
                    gain += density * table.worth[pick, kind]
                pick += 1
            odds *= 1 + gain
        if odds > 1:
            score += np.log(odds)
    return score
