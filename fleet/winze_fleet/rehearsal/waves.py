"""Waves from a moment tensor in uniform rock, as a geophone and its digitizer give them.

Written from the equations and apart from `seismology`, so that each checks the other.
Vectors are north, east, down. Spectra are functions of the Laplace variable `s`, 1/s.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from winze_fleet.records.settings.rock import Rock
from winze_shared.arrays import Floats

Spectrum: TypeAlias = NDArray[np.complex128]
Tensor: TypeAlias = tuple[float, float, float, float, float, float]
"""The elements nn, ee, dd, ne, nd, ed, in N m."""

REFERENCE_HZ = 200.0
"""Attenuation disperses waves; this is the frequency that travels at the rock's velocities."""
_ANTI_ALIAS_POLES = 8
_ANTI_ALIAS_CORNER = 0.35
_OVERSAMPLING = 2


def as_matrix(tensor: Tensor) -> Floats:
    nn, ee, dd, ne, nd, ed = tensor
    return np.array([[nn, ne, nd], [ne, ee, ed], [nd, ed, dd]])


def radiated_energy_j(tensor: Tensor, corner_hz: float, rock: Rock) -> float:
    """Return the energy that a Brune source sends out as P and S, before any attenuation."""
    matrix = as_matrix(tensor)
    squares = float(np.sum(matrix**2))
    # The squared radiation patterns, averaged over the sphere.
    p = (float(np.trace(matrix)) ** 2 + 2 * squares) / 15
    s = squares / 3 - p
    pulse = (2 * math.pi * corner_hz) ** 3 / 4
    return pulse * (p / rock.vp**5 + s / rock.vs**5) / (4 * math.pi * rock.density)


def ground_velocity(
    s: Spectrum, tensor: Tensor, corner_hz: float, offset_m: Floats, rock: Rock
) -> Spectrum:
    """Return the three spectra of velocity at `offset_m` from a source that starts at time 0.

    Aki and Richards, Quantitative Seismology, equation 4.29, with complex velocities.
    """
    matrix, r = as_matrix(tensor), float(np.linalg.norm(offset_m))
    ray = offset_m / r
    traction = (matrix @ ray)[:, None]
    radial = (ray * (ray @ matrix @ ray))[:, None]
    swelling = (ray * np.trace(matrix))[:, None]
    vp, vs = _velocity(s, rock.vp, rock.qp), _velocity(s, rock.vs, rock.qs)
    p_delay, s_delay = np.exp(-s * r / vp), np.exp(-s * r / vs)
    between = (p_delay * (1 + s * r / vp) - s_delay * (1 + s * r / vs)) / s**2
    near = (15 * radial - 3 * swelling - 6 * traction) * between / r**4
    intermediate_p = (6 * radial - swelling - 2 * traction) * p_delay / (vp * r) ** 2
    intermediate_s = -(6 * radial - swelling - 3 * traction) * s_delay / (vs * r) ** 2
    far_p = radial * s * p_delay / (vp**3 * r)
    far_s = (traction - radial) * s * s_delay / (vs**3 * r)
    moment_rate = 1 / (1 + s / (2 * math.pi * corner_hz)) ** 2
    fields = near + intermediate_p + intermediate_s + far_p + far_s
    return np.asarray(fields * moment_rate / (4 * math.pi * rock.density), np.complex128)


def geophone(s: Spectrum, natural_hz: float, damping: float) -> Spectrum:
    """Return the response to velocity, which tends to 1 above the natural frequency."""
    natural = 2 * math.pi * natural_hz
    return s**2 / (s**2 + 2 * damping * natural * s + natural**2)


def anti_alias(s: Spectrum, rate_hz: float) -> Spectrum:
    """Return a Butterworth low-pass: causal, so that nothing rings ahead of an arrival."""
    angles = np.pi * (0.5 + (np.arange(_ANTI_ALIAS_POLES) + 0.5) / _ANTI_ALIAS_POLES)
    poles = 2 * np.pi * _ANTI_ALIAS_CORNER * rate_hz * np.exp(1j * angles)[:, None]
    return np.asarray(np.prod(poles / (poles - s), axis=0), np.complex128)


def laplace_axis(count: int, rate_hz: float) -> Spectrum:
    """Return the values of `s` at which `digitize` needs a spectrum to give `count` samples."""
    hertz = np.fft.rfftfreq(count * _OVERSAMPLING, 1 / (rate_hz * _OVERSAMPLING))
    # The real part keeps clear of the pole at zero, and damps what wraps round the window.
    return np.asarray(rate_hz / count + 2j * np.pi * hertz, np.complex128)


def digitize(spectrum: Spectrum, s: Spectrum, rate_hz: float, start_s: float = 0) -> Floats:
    """Return the filtered samples, from `start_s` on, of a spectrum given on a `laplace_axis`."""
    shifted = spectrum * anti_alias(s, rate_hz) * np.exp(s * start_s)
    damped = np.fft.irfft(shifted)[..., ::_OVERSAMPLING] * rate_hz * _OVERSAMPLING
    return np.asarray(damped * np.exp(s[0].real * np.arange(damped.shape[-1]) / rate_hz))


def _velocity(s: Spectrum, speed: float, quality: float) -> Spectrum:
    """Return the complex velocity of a causal medium of constant Q (Kjartansson, 1979)."""
    power = math.atan(1 / quality) / math.pi
    scale = speed * math.cos(math.pi * power / 2)
    return np.asarray(scale * (s / (2 * math.pi * REFERENCE_HZ)) ** power, np.complex128)
