"""The scaled beam and its peaks."""

import numba
import numpy as np
from numpy.typing import NDArray

from winze_fleet.seismology.correlation.rules import Rules


def scaled_beam(
    beam: NDArray[np.float32], live: NDArray[np.int16], rules: Rules
) -> NDArray[np.float32]:
    """Return the beam over its RMS in two flanks; 0 where less than half of one is live.

    The beam is first weighted by the root of its live channels. That changes nothing while their
    number holds, and keeps the noisier beam of a few from standing out when the others fail.
    """
    out = np.zeros(len(beam), np.float32)
    _scale(beam, live, rules.guard, rules.flank, out)
    return out


@numba.njit(cache=True, nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _scale(
    beam: NDArray[np.float32],
    live: NDArray[np.int16],
    guard: int,
    flank: int,
    out: NDArray[np.float32],
) -> None:
    power, count, far = 0.0, 0, guard + flank
    for here in range(-far, len(beam)):
        change = 0.0
        for at, sign in (
            (here + far, 1),
            (here + guard, -1),
            (here - guard - 1, 1),
            (here - far - 1, -1),
        ):
            if 0 <= at < len(beam) and live[at]:
                change += sign * live[at] * np.float64(beam[at]) ** 2
                count += sign
        power += change
        if here >= 0 and 2 * count >= flank and power > 1e-9:
            out[here] = beam[here] * np.sqrt(np.float32(live[here] * count) / np.float32(power))


def peaks(
    beam: NDArray[np.float32],
    live: NDArray[np.int16],
    scaled: NDArray[np.float32],
    threshold: float,
    apart: int,
) -> list[int]:
    """Return the beam's maxima over the threshold that have no stronger one within `apart`."""
    over = (scaled[1:-1] > threshold).nonzero()[0] + 1
    over = over[(beam[over] > beam[over - 1]) & (beam[over] >= beam[over + 1])]
    strength = beam[over] * np.sqrt(live[over])
    lows, highs = over.searchsorted(over - apart), over.searchsorted(over + apart, side="right")
    return [
        int(over[rank])
        for rank, (low, high) in enumerate(zip(lows, highs, strict=True))
        if low + strength[low:high].argmax() == rank
    ]
