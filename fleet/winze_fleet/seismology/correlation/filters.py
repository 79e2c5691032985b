"""Filters of finite length and no delay, and resampling."""

import math
from functools import cache

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.special import i0

from winze_fleet.records.results.template import Band
from winze_fleet.seismology.correlation.rules import USABLE
from winze_shared.arrays import Floats

CYCLES = 2.5
"""Half of the band-pass filter's length, in periods of the band's foot."""
TAPS = 12
"""Half of the interpolator's length, in samples."""
_PHASES = 512


def _kaiser(place: Floats, beta: float) -> Floats:
    """Return a window that is 0 outside -1 to 1."""
    window: Floats = (i0(beta * np.sqrt(np.maximum(1 - place**2, 0))) - 1) / (i0(beta) - 1)
    return window


def band_pass(band: Band, rate_hz: float) -> Floats:
    """Return a filter without delay, the same at every rate, that stops offset and drift whole."""
    half_s = CYCLES / band.low_hz
    half = math.ceil(half_s * rate_hz - 0.01)
    time_s = np.arange(-half, half + 1) / rate_hz
    corners_hz = np.array([[min(band.high_hz, USABLE * rate_hz)], [band.low_hz]])
    passes = np.sinc(2 * corners_hz * time_s) * _kaiser(time_s / half_s, 8.0)
    passes /= passes.sum(axis=1, keepdims=True)
    taps: Floats = passes[0] - passes[1]
    return taps


@cache
def sinc_table() -> Floats:
    away = np.arange(1 - TAPS, TAPS + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    table: Floats = np.sinc(away) * _kaiser(away / TAPS, 7.0)
    return table


@numba.njit(cache=True, nogil=True, fastmath=True)  # type: ignore[untyped-decorator]
def interpolate(
    values: Floats,
    origin: float,
    step: float,
    table: Floats,
    wanted: NDArray[np.bool_],
    out: NDArray[np.float32],
) -> None:
    """Give each wanted column the value at `origin + column * step`, `TAPS` or more from an end."""
    for column in range(len(out)):
        if wanted[column]:
            place = origin + column * step
            whole = int(place)
            fine = (place - whole) * _PHASES
            # Unsigned indices need no test for counting from the end, which stops vectorising.
            first, below, above = np.uint64(whole + 1 - TAPS), np.uint64(fine), np.uint64(fine + 1)
            low = high = 0.0
            for tap in range(table.shape[1]):
                value = values[first + np.uint64(tap)]
                low += value * table[below, tap]
                high += value * table[above, tap]
            out[column] = low + (fine - below) * (high - low)
