"""From ground motion to counts: a geophone or an accelerometer, and the digitizer's filter."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from winze_shared.arrays import Floats

Complexes: TypeAlias = NDArray[np.complex128]
Kind: TypeAlias = Literal["geophone", "accelerometer"]

MOST_CORRECTION = 10.0
"""What the instrument has weakened by more than this is not trusted, nor restored in full."""


@dataclass(frozen=True, kw_only=True)
class Response:
    """One channel's response. Whatever the sensor feels, every method speaks of velocity."""

    kind: Kind = "geophone"
    gain: float
    """In the flat band: counts per m/s, or for an accelerometer counts per m/s2."""
    natural_hz: float | None = None
    """A geophone is flat above this, and an accelerometer below."""
    damping: float | None = None
    lowpass_hz: float | None = None
    lowpass_poles: int | None = None

    def at(self, frequency_hz: Floats) -> Complexes:
        """Return counts per m/s of ground velocity, with the phase."""
        sensed = 2j * np.pi * frequency_hz if self.kind == "accelerometer" else 1
        return np.asarray(self.gain * sensed * self.shape(frequency_hz), np.complex128)

    def shape(self, frequency_hz: Floats) -> Complexes:
        """Return the response as a part of that in the flat band."""
        shape = np.ones(np.shape(frequency_hz), np.complex128)
        if self.natural_hz and self.damping:
            s = 1j * frequency_hz / self.natural_hz
            shape *= (s**2 if self.kind == "geophone" else 1) / (s**2 + 2 * self.damping * s + 1)
        if self.lowpass_hz:
            shape *= lowpass(frequency_hz, self.lowpass_hz, self.lowpass_poles)
        return shape

    @property
    def delay_s(self) -> float:
        """How long the low-pass holds back a pulse, whose area it does not change."""
        if not self.lowpass_hz:
            return 0.0
        return 1 / (
            2 * math.pi * self.lowpass_hz * math.sin(math.pi / 2 / (self.lowpass_poles or 3))
        )

    def pulse_velocity(self, counts: Floats, rate_hz: float) -> Floats:
        """Return m/s along the last axis, by the sensor's equation of motion, starting from rest.

        It is causal and exact at the lowest frequencies, so it suits a first pulse and drifts
        on a long record. Take the offset from `counts` first. The low-pass is left in.
        """
        output = counts / self.gain
        if self.kind == "geophone":
            if self.natural_hz and self.damping:
                return ground_velocity(output, rate_hz, self.natural_hz, self.damping)
            return output
        velocity = _integral(output, rate_hz)
        if self.natural_hz and self.damping:
            natural = 2 * np.pi * self.natural_hz
            slope = np.gradient(output, axis=-1) * rate_hz
            velocity += 2 * self.damping * output / natural + slope / natural**2
        return velocity

    def record_velocity(self, counts: Floats, rate_hz: float, low_hz: float) -> Floats:
        """Return m/s above `low_hz` along the last axis, for a record of any length."""
        count = counts.shape[-1]
        step = 1 << max(count.bit_length() - 2, 0)
        size = step * (count // step + 2)
        inverse = _inverse(self, size, rate_hz, low_hz)
        return np.fft.irfft(np.fft.rfft(counts, size) * inverse, size)[..., :count]


@lru_cache(maxsize=64)
def _inverse(response: Response, size: int, rate_hz: float, low_hz: float) -> Complexes:
    frequency_hz = np.arange(1, size // 2 + 1, dtype=np.float64) * rate_hz / size
    held = np.minimum(np.abs(response.shape(frequency_hz)) * MOST_CORRECTION, 1)
    kept = held / np.sqrt(1 + (low_hz / frequency_hz) ** 8)
    return np.concatenate([[0], kept / response.at(frequency_hz)])


def lowpass(frequency_hz: Floats, corner_hz: float, poles: int | None) -> Complexes:
    """Return Butterworth's filter; without `poles`, the `1 / (1 + (f/fc)^3)` of Murphy et al.

    They give no phase, so theirs has that of the three-pole filter, which falls as steeply.

    >>> [round(float(abs(lowpass(np.array(100.0), 100, poles))), 3) for poles in (4, None)]
    [0.707, 0.5]
    """
    order, ratio = poles or 3, frequency_hz / corner_hz
    roots = np.exp(1j * np.pi * (0.5 + (np.arange(order) + 0.5) / order))
    passed = np.prod(roots / (roots - 1j * ratio[..., None]), axis=-1)
    return np.asarray(passed if poles else passed / np.abs(passed) / (1 + ratio**3), np.complex128)


def ground_velocity(output: Floats, rate_hz: float, natural_hz: float, damping: float) -> Floats:
    """Undo a geophone's amplitude and phase. `Response.pulse_velocity` serves any sensor."""
    natural = 2 * np.pi * natural_hz
    once = _integral(output, rate_hz)
    return output + 2 * damping * natural * once + natural**2 * _integral(once, rate_hz)


def _integral(values: Floats, rate_hz: float) -> Floats:
    """Return the running integral by trapezoids. Lists of sensors must not wait for SciPy."""
    return (np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2) / rate_hz
