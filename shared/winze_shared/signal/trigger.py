"""Streaming STA/LTA on one channel, in several bands at once."""

import numpy as np
from scipy.signal import lfilter

from winze_shared.arrays import Floats, Samples
from winze_shared.signal.filters import filtered
from winze_shared.signal.tuning import LTA_BLOCKS, Tuning

_WARM_UP_BLOCKS = 2


class StaLta:
    """The highest ratio, over the bands, of short to long average energy.

    The short average is recursive. The long one is the median of the last 32 blocks, so a
    large event does not deafen the channel to the small ones after it. Blocks are counted
    from the first sample and every filter carries its state, so the ratio is the same to the
    last bit for any chunk size.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        bands = len(tuning.bands)
        self._rest: float | None = None
        self._filter_state = [np.zeros((len(band.bandpass), 2)) for band in tuning.bands]
        self._sta_state = [np.zeros(1) for _ in tuning.bands]
        self._open_block: Floats = np.empty((bands, 0))
        self._levels: Floats = np.empty((bands, 0))

    def ratio(self, samples: Samples) -> Floats:
        if self._rest is None:
            self._rest = float(samples[0])
        motion = samples.astype(np.float64) - self._rest
        short = np.empty((len(self._tuning.bands), len(samples)))
        for row, band in enumerate(self._tuning.bands):
            passed = filtered(band.bandpass, motion, self._filter_state[row])
            short[row], self._sta_state[row] = lfilter(
                [1 / band.sta], [1, 1 / band.sta - 1], passed * passed, zi=self._sta_state[row]
            )
        ratio: Floats = (short / self._long_average(short, energy_floor(samples))).max(axis=0)
        return ratio

    def _long_average(self, short: Floats, floor: float) -> Floats:
        block, carried, known = self._tuning.block, self._open_block.shape[1], self._levels.shape[1]
        energy = np.concatenate([self._open_block, short], axis=1)
        closed = energy.shape[1] // block
        fresh = energy[:, : closed * block].reshape(len(energy), closed, block).sum(axis=2) / block
        levels = np.concatenate([self._levels, fresh], axis=1)
        self._open_block, self._levels = energy[:, closed * block :], levels[:, -LTA_BLOCKS:]

        # Column k serves the block that has `known + k` blocks before it.
        medians = np.full((len(energy), closed + 1), np.inf)
        young = min(LTA_BLOCKS - known, closed + 1)
        for column in range(max(_WARM_UP_BLOCKS - known, 0), young):
            medians[:, column] = np.median(levels[:, : known + column], axis=1)
        if young <= closed:
            recent = levels[:, np.arange(closed + 1 - young)[:, None] + np.arange(LTA_BLOCKS)]
            medians[:, young:] = np.sort(recent, axis=2)[:, :, LTA_BLOCKS // 2]
        return np.maximum(medians, floor).repeat(block, axis=1)[
            :, carried : carried + short.shape[1]
        ]


def energy_floor(samples: Samples) -> float:
    """Return the least believable noise energy: rounding for counts, next to none for floats."""
    return 1 / 12 if samples.dtype.kind == "i" else 1e-60


def switches(ratio: Floats, on: float, off: float, *, active: bool) -> list[int]:
    """Return the indices at which the trigger changes state.

    >>> switches(np.array([1.0, 7, 3, 1, 3, 9]), 6, 2, active=False)
    [1, 3, 5]
    """
    changes: list[int] = []
    position = 0
    crossings = np.flatnonzero(ratio >= on), np.flatnonzero(ratio < off)
    while (next_one := crossings[active].searchsorted(position)) < len(crossings[active]):
        position = int(crossings[active][next_one])
        changes.append(position)
        active = not active
    return changes
