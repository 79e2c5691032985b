"""Moment, magnitude, corner frequency and radiated energy."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size, StationSize
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.records.settings.rock import Rock
from winze_fleet.seismology.recording import Component, Recording, is_stray
from winze_fleet.seismology.source_spectrum import SourceSpectrum, source_spectrum
from winze_shared.arrays import Floats
from winze_shared.messages import Phase
from winze_shared.times import SECOND, to_ns

RADIATION: dict[Phase, float] = {"P": (4 / 15) ** 0.5, "S": (2 / 5) ** 0.5}
"""The root mean square of a double couple's radiation pattern: 0.52 and 0.63."""
_WINDOW_PERIODS = 3.0
"""Windows last this many corner periods: enough for the direct pulse, with little coda."""
_LEAST_ENERGY_SEEN = 0.2
_MODEL_ERROR_MW = 0.1
"""An allowance for what all stations get wrong alike: density, Q, site effects and gains."""


def moment_magnitude(moment_nm: float) -> float:
    """Return Mw, by the IASPEI standard.

    >>> round(moment_magnitude(1.259e12), 2)
    2.0
    """
    return float(2 / 3 * (np.log10(moment_nm) - 9.1))


def brune(frequency_hz: Floats, corner_hz: float | Floats) -> Floats:
    """Return Brune's displacement spectrum, with a plateau of 1."""
    return 1 / (1 + (frequency_hz / corner_hz) ** 2)


def measure_size(recordings: Sequence[Recording], origin: Origin, rock: Rock) -> Size | Unmeasured:
    """Return the size, with a warning for whatever was recorded and could not count."""
    whole = [recording for recording in recordings if recording.components]
    size = _size(whole, origin, rock) if whole else Unmeasured("no waveforms")
    missing = []
    if shed := len(recordings) - len(whole):
        missing.append(
            f"{shed} of {len(recordings)} stations shed their waveforms; import their rings"
        )
    if strays := [
        f"{r.station} {c.trace.channel}"
        for r in whole
        for c in r.components
        if not c.sensor and is_stray(c.trace.channel, ())
    ]:
        more = f" and {len(strays) - 3} more" if len(strays) > 3 else ""
        missing.append(f"no sensor row matches {', '.join(strays[:3])}{more}")
    if isinstance(size, Size):
        return replace(size, warnings=(*size.warnings, *missing))
    return Unmeasured("; ".join([size.reason, *missing]), size.alarming or bool(missing))


def _size(recordings: Sequence[Recording], origin: Origin, rock: Rock) -> Size | Unmeasured:
    if not any(c.sensor and c.sensor.counts_per_m_s for r in recordings for c in r.components):
        return Unmeasured("the sensors have no counts_per_m_s")
    if 2 * sum(any(map(_is_below_a_count, r.components)) for r in recordings) > len(recordings):
        reason = "the samples are far below one count; if they are in m/s, set counts_per_m_s to 1"
        return Unmeasured(reason, alarming=True)
    # The windows should fit the pulse, whose length is known only once it is measured.
    duration_s = float(np.median([r.arrival_ns["S"] - r.arrival_ns["P"] for r in recordings]))
    duration_s /= SECOND
    spectra: list[SourceSpectrum] = []
    corner_hz, silent_s = 0.0, 0
    for _ in range(3):
        found = [
            s
            for r in recordings
            for p in RADIATION
            if (s := source_spectrum(r, p, duration_s, rock))
        ]
        # A P cut short by its S says little about a long pulse.
        lowest_hz = 1.5 * corner_hz or np.inf
        whole = [s for s in found if s.frequency_hz.min(initial=np.inf) < lowest_hz]
        heard = {spectrum.station for spectrum in whole}
        if len(heard) < 2:
            break
        spectra = whole
        # S is normally five times P. Where P stands out and S does not, next to none was sent.
        silent_s = sum(
            s.phase == "S" and not len(s.frequency_hz) and s.station in heard for s in found
        )
        corner_hz = float(np.median([corner_frequency(spectrum) for spectrum in spectra]))
        broadening_s = np.median([s.distance_m for s in spectra]) / (rock.vs * rock.qs)
        duration_s = _WINDOW_PERIODS * (1 / corner_hz + broadening_s)
    clipped = sum(any(c.clipped for c in recording.components) for recording in recordings)
    clipping = f"{clipped} of {len(recordings)} stations clipped"
    crowded = 2 * sum(_is_followed(one, duration_s) for one in recordings) > len(recordings)
    if not spectra:
        if 3 * clipped > len(recordings):
            return Unmeasured(f"{clipping}: it is too large to size", alarming=True)
        if crowded:
            return Unmeasured("other arrivals cover its pulses")
        return Unmeasured("fewer than two stations are unclipped and above the noise")
    size = _combine(spectra, silent_s, corner_hz, origin, rock)
    warnings = [f"{clipping}, so the size may be too low"] if 3 * clipped > len(recordings) else []
    if crowded:
        warnings.append("strong arrivals follow at once, and the size leaves them out")
    return replace(size, warnings=(*size.warnings, *warnings))


def _is_followed(recording: Recording, duration_s: float) -> bool:
    """Say whether more comes straight after, as in a round of holes or a double event."""
    p_ns, length_ns = recording.arrival_ns["P"], to_ns(duration_s)
    end_ns = recording.arrival_ns["S"] + length_ns
    strongest = max((onset.amplitude for onset in recording.own), default=np.inf)
    if any(o.time_ns < end_ns and o.amplitude > 0.5 * strongest for o in recording.others):
        return True

    def swing(start_ns: int, stop_ns: int) -> float:
        cuts = [c.trace.between(start_ns, stop_ns).samples for c in recording.components]
        return max((float(cut.max()) - float(cut.min()) for cut in cuts if len(cut)), default=0)

    # Holes fired in quick succession make no onsets of their own, but keep the ground moving.
    noise = swing(p_ns - 3 * length_ns, p_ns - length_ns // 4)
    return swing(end_ns, end_ns + 2 * length_ns) > max(0.5 * swing(p_ns, end_ns), 3 * noise)


def _is_below_a_count(component: Component) -> bool:
    gain = component.sensor and component.sensor.counts_per_m_s
    return bool(gain and gain > 1000 and 0 < np.ptp(component.trace.samples) < 1)


def corner_frequency(spectrum: SourceSpectrum) -> float:
    """Return the corner by the integrals J and K of Andrews and Snoke.

    Over all frequencies it is `sqrt(J/K) / 2 pi`. Over a band, it is the corner of the Brune
    spectrum that has the same J/K in that band.
    """
    frequency_hz, width_hz = spectrum.frequency_hz, spectrum.width_hz
    corners = np.geomspace(frequency_hz[0] / 4, frequency_hz[-1] * 4, 100)
    model = brune(frequency_hz, corners[:, None]) ** 2 * width_hz
    seen = spectrum.amplitude_nm**2 * width_hz
    ratio = seen @ frequency_hz**2 / seen.sum()
    return float(np.interp(ratio, model @ frequency_hz**2 / model.sum(axis=1), corners))


def _station_size(spectrum: SourceSpectrum, corner_hz: float, rock: Rock) -> StationSize:
    power = spectrum.amplitude_nm**2 * spectrum.width_hz
    model = brune(spectrum.frequency_hz, corner_hz) ** 2 * spectrum.width_hz
    speed = rock.vp if spectrum.phase == "P" else rock.vs
    # 4 pi rho c R^2 times the integral of squared velocity, which Parseval turns into J.
    j = 2 * power @ (2 * np.pi * spectrum.frequency_hz) ** 2
    energy_j = j / (4 * np.pi * rock.density * speed**5) / _energy_seen(spectrum, corner_hz)
    return StationSize(
        station=spectrum.station,
        phase=spectrum.phase,
        distance_m=spectrum.distance_m,
        moment_nm=float(np.sqrt(power.sum() / model.sum())),
        energy_j=float(energy_j),
        frequency_hz=tuple(spectrum.frequency_hz.tolist()),
        spectrum_nm=tuple(spectrum.amplitude_nm.tolist()),
    )


def _energy_seen(spectrum: SourceSpectrum, corner_hz: float) -> float:
    """Return the part of a Brune source's energy that lies in the spectrum's bands."""
    velocity = spectrum.frequency_hz * brune(spectrum.frequency_hz, corner_hz)
    return float(velocity**2 @ spectrum.width_hz / (np.pi / 4 * corner_hz**3))


def _combine(
    spectra: list[SourceSpectrum], silent_s: int, corner_hz: float, origin: Origin, rock: Rock
) -> Size:
    """Average over the focal sphere.

    For any tensor, the mean squares of the P and S patterns add up to 2/3 of its moment
    squared. So the phases are summed in squares, and a blast is sized as fairly as a slip.
    """
    stations = [_station_size(spectrum, corner_hz, rock) for spectrum in spectra]
    by_phase = {p: own for p in RADIATION if (own := [s for s in stations if s.phase == p])}
    silent: dict[Phase, int] = {"P": 0, "S": silent_s}
    share = {phase: len(own) / (len(own) + silent[phase]) for phase, own in by_phase.items()}
    square = sum(share[p] * _mean([s.moment_nm**2 for s in own]) for p, own in by_phase.items())
    energy_j = sum(share[p] * _mean([s.energy_j for s in own]) for p, own in by_phase.items())
    known = [phase for phase in RADIATION if phase in by_phase or silent[phase]]
    moment_nm = float(np.sqrt(square / sum(RADIATION[phase] ** 2 for phase in known)))

    warnings = []
    if len(known) == 1:
        warnings.append(f"only {known[0]} was measured, so the energy is a lower bound")
    above = np.median([_energy_seen(s, corner_hz) for s in spectra]) < _LEAST_ENERGY_SEEN
    below = corner_hz < np.median([spectrum.frequency_hz[0] for spectrum in spectra])
    if below:
        warnings.append("the corner lies below the usable band, so Mw is a lower bound")
    elif above:
        warnings.append("the corner lies above the usable band, so it and the energy are unknown")

    levels = [np.log10([s.moment_nm for s in own]) for own in by_phase.values()]
    scatter = np.concatenate([level - level.mean() for level in levels])
    count = len({station.station for station in stations})
    spread = max(float(np.std(scatter)), 0.2) / np.sqrt(count)
    misplaced = np.log10(1 + origin.error_m / 2.5 / np.median([s.distance_m for s in stations]))
    return Size(
        moment_nm=moment_nm,
        mw=moment_magnitude(moment_nm),
        mw_error=float(np.hypot(2 / 3 * np.hypot(spread, misplaced), _MODEL_ERROR_MW)),
        corner_hz=None if above or below else corner_hz,
        energy_j=None if above else energy_j,
        stations=tuple(stations),
        warnings=tuple(warnings),
    )


def _mean(values: Sequence[float]) -> float:
    """Return a mean that one sensor with a wrong gain cannot run away with."""
    return float(np.minimum(values, 10 * np.median(values)).mean())
