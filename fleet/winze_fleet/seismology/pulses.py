"""The signed area of the first P and S pulse of displacement, on each channel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from winze_fleet.records.settings.rock import Rock
from winze_fleet.seismology.inversion import Pulse
from winze_fleet.seismology.recording import Component, Recording
from winze_shared.arrays import Floats
from winze_shared.messages import Phase
from winze_shared.response import ground_velocity
from winze_shared.times import SECOND, to_ns

_PULSE_PERIODS = 0.4
"""The part of a corner period that is integrated. It ends before most of the coda and the near
field begin; Brune's pulse supplies the rest of the area, the same part on every channel."""
_MODEL_ERROR: dict[Phase, float] = {"P": 0.15, "S": 0.3}
"""The part of a typical amplitude by which a uniform rock misjudges each. S suffers more."""
_NOISE_WINDOWS = 8


def first_pulses(recordings: Sequence[Recording], corner_hz: float, rock: Rock) -> list[Pulse]:
    pulses, floor = [], 0.0
    for phase, model_error in _MODEL_ERROR.items():
        own = [p for one in recordings for p in _station_pulses(one, phase, corner_hz, rock)]
        typical = float(np.median([abs(pulse.moment_nm) for pulse in own] or [0]))
        floor = max(floor, model_error * typical)  # An S near zero is no surer than P.
        pulses += [replace(p, error_nm=float(np.hypot(p.error_nm, floor)) + 1e-30) for p in own]
    return pulses


def _station_pulses(
    recording: Recording, phase: Phase, corner_hz: float, rock: Rock
) -> list[Pulse]:
    distance_m, arrival_ns = recording.distance_m, recording.arrival_ns[phase]
    speed, quality = rock.speed_and_quality(phase)
    pulse_s = _PULSE_PERIODS / corner_hz
    broadening_s = distance_m / (speed * quality)
    apart_s = (recording.arrival_ns["S"] - recording.arrival_ns["P"]) / SECOND
    # S must not cut into P's pulse, and P must have died away before S is measured.
    needed_s = pulse_s + broadening_s if phase == "P" else 3 * pulse_s
    crowded = recording.clear_s(phase) < pulse_s + broadening_s
    if apart_s < needed_s or crowded or recording.timing_s[phase] > pulse_s:
        return []
    turn = 2 * np.pi * _PULSE_PERIODS
    scale = 4 * np.pi * rock.density * speed**3 * distance_m / recording.amplification
    scale /= 1 - (1 + turn) * np.exp(-turn)
    ray = _north_east_down(recording.ray / distance_m)
    start_ns = arrival_ns - to_ns(min(2 * recording.timing_s[phase], pulse_s))
    end_ns = arrival_ns + to_ns(pulse_s + broadening_s)
    room_ns = to_ns(apart_s - pulse_s) if phase == "S" else None
    pulses = []
    for component in recording.components:
        if component.axis is not None and (area := _area(component, start_ns, end_ns, room_ns)):
            axis = _north_east_down(component.axis)
            along = (axis @ ray) * ray
            sense = along if phase == "P" else axis - along
            moment_nm, error_nm = (part * scale for part in area)
            pulses.append(Pulse(recording.station, phase, ray, sense, moment_nm, error_nm))
    return pulses


def _north_east_down(vector: Floats) -> Floats:
    east, north, up = vector
    return np.array([north, east, -up])


def _area(
    component: Component, start_ns: int, end_ns: int, room_ns: int | None
) -> tuple[float, float] | None:
    """Return the area in m s, and what the same measure gives on the noise before it.

    `room_ns` limits how far back noise is sought: the noise under an S is the coda of its P.
    """
    trace, sensor, gain = component.trace, component.sensor, component.gain
    first, stop = trace.index_of(start_ns) - 1, trace.index_of(end_ns) + 1
    count = stop - first
    windows = min(first // count, _NOISE_WINDOWS)
    if room_ns is not None:
        windows = min(windows, max(room_ns // (end_ns - start_ns), 1))
    if not (sensor and gain) or windows < 1 or stop > len(trace.samples):
        return None
    motion = trace.samples[first - windows * count : stop].reshape(-1, count) / gain
    motion = motion - np.median(trace.samples[:first]) / gain
    if sensor.natural_hz and sensor.damping:
        motion = ground_velocity(motion, trace.rate_hz, sensor.natural_hz, sensor.damping)
    # Integrating twice is weighting each sample by the time left until the end.
    left_s = (end_ns - trace.time_of(first)) / SECOND - np.arange(count) / trace.rate_hz
    areas = motion @ np.maximum(left_s, 0) / trace.rate_hz
    return float(areas[-1]), float(np.sqrt(np.mean(areas[:-1] ** 2)))
