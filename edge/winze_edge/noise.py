"""A channel's noise, and whether it is dead or clipped, judged every few seconds."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from winze_shared.arrays import Floats, Samples
from winze_shared.signal.clipping import is_clipped

_STRETCH = 1024
_PERIOD_S = 10.0
_MOST_PERIOD_SAMPLES = 65_536
_PERIODS = 6
_QUIET = 2.0
"""A quiet stretch has at most this many times the variance of the lower quartile."""
_MOST_SPECTRA = 8
_TAPER = np.hanning(_STRETCH)
# Half-octave bands of Fourier bins. The lowest two bins are bent by removing the mean.
_EDGES = np.unique(np.geomspace(2, _STRETCH // 2, 17).round().astype(int))
_CENTRES = (_EDGES[:-1] + _EDGES[1:] - 1) / 2 / _STRETCH


@dataclass(frozen=True, slots=True)
class Noise:
    rms: float
    """In counts, about the mean."""
    frequency_hz: tuple[float, ...]
    density: tuple[float, ...]
    """One-sided, in counts over root Hz."""


class NoiseWatch:
    def __init__(self, rate_hz: float) -> None:
        self.noise: Noise | None = None
        """That of the quietest period among the last six, so that a long event is left out."""
        self.flat = False
        self.clipped = False
        self._rate_hz = rate_hz
        self._chunks: list[Samples] = []
        self._wanted = _STRETCH
        self._noises: deque[Noise] = deque(maxlen=_PERIODS)
        self._clips: deque[bool] = deque(maxlen=_PERIODS)

    def add(self, samples: Samples, clip_counts: float | None) -> None:
        self._chunks.append(samples)
        self._wanted -= len(samples)
        if self._wanted <= 0:
            self._judge(np.concatenate(self._chunks), clip_counts)
            self._chunks = []
            self._wanted = min(
                max(round(_PERIOD_S * self._rate_hz), _STRETCH), _MOST_PERIOD_SAMPLES
            )

    def _judge(self, samples: Samples, clip_counts: float | None) -> None:
        self._clips.append(is_clipped(samples, clip_counts))
        self.clipped = any(self._clips)
        # A converter with nothing on its input may still flicker in its last bit.
        self.flat = float(samples.max()) - float(samples.min()) <= 1
        stretches = samples[len(samples) % _STRETCH :].reshape(-1, _STRETCH)
        noise = measure_noise(stretches, self._rate_hz)
        if self.flat:
            self._noises.clear()
            self.noise = noise
        elif noise.rms:
            self._noises.append(noise)
            self.noise = min(self._noises, key=lambda noise: noise.rms)


def measure_noise(stretches: Samples, rate_hz: float) -> Noise:
    """Return the noise of the quiet rows. Rows that never move are dropouts, unless all are."""
    rows: Floats = stretches - stretches.mean(axis=1, keepdims=True)
    variances = np.einsum("ij,ij->i", rows, rows) / _STRETCH
    moving = np.sort(variances[variances > 0])
    if len(moving):
        quiet = (variances > 0) & (variances <= _QUIET * moving[len(moving) // 4])
        rows, variances = rows[quiet], variances[quiet]
    power = (np.abs(np.fft.rfft(rows[-_MOST_SPECTRA:] * _TAPER)) ** 2).mean(axis=0)
    bands = np.add.reduceat(power[: _EDGES[-1]], _EDGES[:-1]) / np.diff(_EDGES)
    density = np.sqrt(2 * bands / (rate_hz * (_TAPER @ _TAPER)))
    return Noise(
        float(np.sqrt(variances.mean())),
        tuple((_CENTRES * rate_hz).tolist()),
        tuple(density.tolist()),
    )
