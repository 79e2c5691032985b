"""Samples that are not ground motion. Each is judged by its neighbours alone, not by its chunk."""

import numba
import numpy as np
from numpy.typing import NDArray

from winze_shared.arrays import Floats

DEAD, CLIPPED = 1, 2
AROUND = 32
"""Samples either side against which a jump or a flat top is judged."""
_SPIKE_WIDTH = 4
_SPIKE = 8.0


@numba.njit(cache=True, nogil=True)
def find_faults(values: Floats, flat: int, marks: NDArray[np.uint8]) -> None:
    """Mark spikes, steps, fills of zeros and runs of `flat` equal samples DEAD; flat tops CLIPPED."""
    count, start = len(values), 0
    for here in range(1, count + 1):
        if here < count and values[here] == values[start]:
            continue
        mark = DEAD if here - start >= flat else 0
        if not mark and here - start > 1:
            mark = _short_run(values, start, here)
        if mark:
            for index in range(start, here):
                marks[index] |= mark
        start = here
        if here < count and _is_jump(values, here):
            marks[here - 1] |= DEAD
            marks[here] |= DEAD


@numba.njit(cache=True, nogil=True, inline="always")
def _is_jump(values: Floats, here: int) -> bool:
    """Say whether a step dwarfs all before and after it. A wave's onset has a wave behind it."""
    limit = abs(values[here] - values[here - 1]) / _SPIKE
    moved = False
    for away in range(_SPIKE_WIDTH + 1, AROUND):
        for index in (here - away, here + away):
            if 0 < index < len(values):
                step = abs(values[index] - values[index - 1])
                if step > limit:
                    return False
                moved |= step > 0
    return moved


@numba.njit(cache=True, nogil=True)
def _short_run(values: Floats, start: int, stop: int) -> int:
    """Judge a few equal samples. A rounded crest also repeats a count, but is reached gently."""
    level, run = values[start], stop - start
    approach = abs(level - values[max(start - 2, 0)])
    least, above, below = np.inf, False, False
    low, high = max(start - AROUND, 1), min(stop + AROUND, len(values))
    for index in range(low, high):
        step = abs(values[index] - values[index - 1])
        if 0 < step < least:
            least = step
        above |= values[index] > level
        below |= values[index] < level
        if above and below and level != 0:
            return 0
    if level == 0:
        return DEAD if run >= 4 and approach > 5 * least else 0
    # Among whole counts the least step is known, however loud the neighbours.
    if level == np.floor(level):
        least = min(least, 1.0)
    elif run > 2:
        least /= 20
    steep = 20 if run > 2 else 1000
    return CLIPPED if approach > steep * least else 0
