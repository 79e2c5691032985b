"""The response of a geophone: a damped mass on a spring, read by a coil."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from winze_shared.arrays import Floats


def geophone_gain(frequency_hz: Floats, natural_hz: float, damping: float) -> Floats:
    """Return the response to velocity, as a part of that far above the natural frequency.

    >>> geophone_gain(np.array([4.5]), 4.5, 0.5).round(3)
    array([1.])
    """
    ratio = frequency_hz / natural_hz
    gain: Floats = ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio)
    return gain


def ground_velocity(output: Floats, rate_hz: float, natural_hz: float, damping: float) -> Floats:
    """Undo a geophone's amplitude and phase by its equation of motion, starting from rest.

    Noise is integrated twice, so this suits a first pulse and not a long record.
    """
    natural = 2 * np.pi * natural_hz
    once = cumulative_trapezoid(output, dx=1 / rate_hz, initial=0)
    twice = cumulative_trapezoid(once, dx=1 / rate_hz, initial=0)
    return np.asarray(output + 2 * damping * natural * once + natural**2 * twice, np.float64)
