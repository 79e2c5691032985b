"""The denominator of the correlation coefficient."""

import numba
import numpy as np
from numpy.typing import NDArray

from winze_shared.arrays import Floats


def inverse_norms(samples: NDArray[np.float32], live: NDArray[np.bool_], length: int) -> Floats:
    """Return 1 over the norm of each window less its mean; 0 unless all of the window is live."""
    out = np.zeros(max(len(samples) - length + 1, 0))
    _fill(samples, live, np.zeros((2, length)), out)
    return out


@numba.njit(cache=True, nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _fill(
    samples: NDArray[np.float32], live: NDArray[np.bool_], tails: Floats, out: Floats
) -> None:
    # A running sum would carry the rounding of a loud event into the quiet after it. Here each
    # window is the tail of one block and the head of the next, and nothing is taken away.
    length = tails.shape[1]
    for block in range(0, len(out), length):
        total = power = 0.0
        for at in range(length - 1, -1, -1):
            value = np.float64(samples[block + at]) if live[block + at] else np.nan
            total += value
            power += value * value
            tails[0, at], tails[1, at] = total, power
        total = power = 0.0
        for at in range(min(length, len(out) - block)):
            if at:
                last = block + length + at - 1
                value = np.float64(samples[last]) if live[last] else np.nan
                total += value
                power += value * value
            energy = tails[1, at] + power
            spread = energy - (tails[0, at] + total) ** 2 * (1 / length)
            if spread > 1e-9 * energy:
                out[block + at] = 1 / np.sqrt(spread)
