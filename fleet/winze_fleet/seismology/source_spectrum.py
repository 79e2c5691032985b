"""The spectrum of one phase at one station, carried back to the source."""

from dataclasses import dataclass

import numpy as np

from winze_fleet.records.settings.rock import Rock
from winze_fleet.seismology.recording import Component, Recording
from winze_shared.arrays import Flags, Floats
from winze_shared.messages import Phase
from winze_shared.signal.spectrum import band_edges, band_power, centres
from winze_shared.times import SECOND, to_ns

_LEAST_SAMPLES = 12
_LEAST_BANDS = 4
_LEAST_POWER_RATIO = 4.0
_MOST_CORRECTION = 10.0
"""A band that the geophone or the rock has weakened by more than this is not trusted."""


@dataclass(frozen=True, eq=False)
class SourceSpectrum:
    """`4 pi rho c^3 R |U(f)|` in N m, in the bands that stand above the noise."""

    station: str
    phase: Phase
    distance_m: float
    frequency_hz: Floats
    width_hz: Floats
    amplitude_nm: Floats


def source_spectrum(
    recording: Recording, phase: Phase, duration_s: float, rock: Rock
) -> SourceSpectrum | None:
    """Return the spectrum of the first `duration_s` of a phase; None if it was not recorded.

    One lost in the noise has no bands. Three components are summed as a vector.
    Fewer stand for all three.
    """
    live = [component for component in recording.components if component.gain]
    if not live or any(component.clipped for component in recording.components):
        return None
    rate_hz = min(component.trace.rate_hz for component in live)
    early_s = 2 / rate_hz + 2 * recording.timing_s[phase]
    arrival_ns = recording.arrival_ns[phase]
    duration_s = min(duration_s, recording.clear_s(phase))
    if phase == "P":
        duration_s = min(duration_s, (recording.arrival_ns["S"] - arrival_ns) / SECOND - early_s)
    if duration_s * rate_hz < _LEAST_SAMPLES:
        return None
    span = arrival_ns - to_ns(early_s + duration_s / 16), arrival_ns + to_ns(duration_s)
    quiet_ns = recording.arrival_ns["P"] - to_ns(2 / rate_hz + 3 * recording.timing_s["P"])
    edges = band_edges(1 / duration_s, rate_hz)
    if len(edges) <= _LEAST_BANDS:
        return None
    powers = [p for c in live if (p := _ground_power(c, span, quiet_ns, edges)) is not None]
    if not powers:
        return None
    signal, noise, instrument = np.mean(powers, axis=0) * [[3], [3], [1]]

    frequency_hz, distance_m = centres(edges), recording.distance_m
    speed, quality = rock.speed_and_quality(phase)
    loss = np.pi * frequency_hz * distance_m / (speed * quality)
    clear = (signal > _LEAST_POWER_RATIO * noise) & (instrument > 1 / _MOST_CORRECTION)
    keep = _longest_stretch(clear & (loss < np.log(_MOST_CORRECTION)))
    if len(keep) < _LEAST_BANDS:
        keep = []
    velocity = np.sqrt((signal - noise)[keep]) * np.exp(loss[keep]) / recording.amplification
    displacement = velocity / (2 * np.pi * frequency_hz[keep])
    amplitude_nm = 4 * np.pi * rock.density * speed**3 * distance_m * displacement
    return SourceSpectrum(
        recording.station, phase, distance_m, frequency_hz[keep], np.diff(edges)[keep], amplitude_nm
    )


def _ground_power(
    component: Component, span: tuple[int, int], quiet_ns: int, edges: Floats
) -> Floats | None:
    """Return three rows: the power of ground velocity in the span, of the noise, and the gain."""
    trace, sensor, gain = component.trace, component.sensor, component.gain
    length_ns = span[1] - span[0]
    signal = trace.between(*span).samples
    before = trace.between(quiet_ns - 3 * length_ns, quiet_ns).samples
    recorded = len(signal) >= 0.7 * length_ns * trace.rate_hz / SECOND
    if not (sensor and gain and recorded) or len(before) < max(len(signal) / 8, _LEAST_SAMPLES):
        return None
    rest = before.mean()
    assert component.response
    response = np.abs(component.response.shape(centres(edges)))
    power = band_power(signal - rest, trace.rate_hz, edges)
    noise = band_power(before - rest, trace.rate_hz, edges) * len(signal) / len(before)
    return np.array([power / (gain * response) ** 2, noise / (gain * response) ** 2, response])


def _longest_stretch(clear: Flags) -> list[int]:
    """Return the clear bands of the longest stretch that is never broken by two in a row."""
    bands = np.flatnonzero(clear)
    stretches = np.split(bands, np.flatnonzero(np.diff(bands) > 2) + 1)
    return [int(band) for band in max(stretches, key=len)]
