"""Finding and timing the jumps in energy within a window of one station's channels."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.signal import find_peaks

from winze_shared.arrays import Floats
from winze_shared.signal.filters import filtered
from winze_shared.signal.tuning import Band, Tuning

_BEFORE = 4
"""The energy after an instant is compared with that of this many short averages before it."""
_BEAT = 6
_PRECURSOR = 0.05
"""Before a sharp onset, motion below this part of the peak is the ringing of the digitizer's
filter. Counting it would time strong arrivals earlier than weak ones."""
_SHARP = 4
"""An onset that takes more samples than this to rise rings less, in proportion."""
_MOST_RISE = 1e12


@dataclass(frozen=True, eq=False)
class Jump:
    index: float
    error: float
    """One standard deviation, in samples."""
    rise: float
    """Energy after over energy before."""
    band: Band
    swing: Floats
    """Each channel's largest excursion in the first cycles."""
    axis: Floats
    """The unit vector, over the channels, along which the first cycles move."""
    polarities: tuple[Literal[-1, 1] | None, ...]


def find_jumps(motion: Floats, trigger: int, floor: float, tuning: Tuning) -> list[Jump]:
    """Return the onsets in `motion` (channels by samples), in order of time.

    High bands go first, since they time best and tell close arrivals apart. A lower band adds
    what they missed, and overrules them where it sees the arrival far more clearly.
    """
    jumps: list[Jump] = []
    for band in tuning.bands:
        span = band.sta
        if motion.shape[1] < 4 * span:
            continue
        passed = filtered(band.bandpass, motion)
        energy = passed * passed
        rise = _rise(energy, span, trigger, floor)
        peaks, _ = find_peaks(rise, height=tuning.settings.picker.rise, distance=2 * span)
        higher, opened = list(jumps), None
        for peak in peaks:
            near = [j for j in higher if peak - 1.5 * span <= j.index <= peak + span]
            if any(4 * j.rise > rise[peak] for j in near) or _is_a_beat(energy, int(peak), span):
                continue
            if opened is None:
                opened = filtered(band.highpass, motion)
            jump = _time_jump(passed, opened, int(peak), float(rise[peak]), band, floor)
            rivals = [j for j in jumps if abs(j.index - jump.index) <= max(3, 0.6 * span)]
            if all(rival.rise < jump.rise for rival in rivals):
                trusted = [jump] + [rival for rival in rivals if rival.rise**3 > jump.rise]
                sharpest = replace(min(trusted, key=lambda j: j.error), rise=jump.rise)
                jumps = [j for j in jumps if j not in rivals] + [sharpest]
    return sorted(jumps, key=lambda jump: jump.index)


def _is_a_beat(energy: Floats, peak: int, span: int) -> bool:
    """Say whether a rise only returns to the crests before it, as narrow-band motion does."""
    before = energy[:, max(peak - _BEAT * span, 0) : peak - span // 2].max(axis=1)
    return bool(np.all(energy[:, peak : peak + 2 * span].max(axis=1) < 3 * before + 1e-300))


def _rise(energy: Floats, span: int, trigger: int, floor: float) -> Floats:
    """Return, at each sample, the largest ratio on any channel of energy after to before."""
    count = energy.shape[1]
    total = np.zeros((len(energy), count + 1))
    np.cumsum(energy, axis=1, out=total[:, 1:])
    blocks = np.diff(total[:, :: 2 * span]) / (2 * span)
    noise = np.sort(blocks)[:, blocks.shape[1] // 2, None]
    if (quiet := min(trigger - 2 * span, count)) >= 2 * span:
        # An event may fill most of a short window. Zeros, though, are a gap and not quiet.
        early = total[:, quiet, None] / quiet
        noise = np.where(early > floor, np.minimum(noise, early), noise)
    noise = np.maximum(noise, floor)

    first, last, back = 2 * span, count - span, _BEFORE * span
    after = (total[:, first + span :] - total[:, first : last + 1]) / span
    before = total[:, first : last + 1].copy()
    before[:, back - first :] -= total[:, : max(last + 1 - back, 0)]
    before /= np.minimum(np.arange(first, last + 1), back)
    after, before = after / noise, np.maximum(before / noise, 1)
    rise = np.zeros(count)
    # In a coda, energy wanders between channels; an arrival raises their sum as well.
    together = after.sum(axis=0) / before.sum(axis=0)
    rise[first : last + 1] = np.minimum((after / before).max(axis=0), len(energy) * together)
    return rise


def _time_jump(
    passed: Floats, opened: Floats, peak: int, rise: float, band: Band, floor: float
) -> Jump:
    """Time the arrival that a band shows near `peak`, on the widest band in which it is clear."""
    span = band.sta
    start, stop = max(peak - _BEFORE * span, 0), peak + span + 1
    calm = max(peak - start - span, span)
    motion = opened[:, start:stop]
    energy = _in_noise_units(motion, calm, floor)
    if energy[calm:].max() < min(100, _in_noise_units(passed[:, start:stop], calm, floor).max()):
        motion = passed[:, start:stop]
        energy = _in_noise_units(motion, calm, floor)
    crest = calm + int(np.argmax(energy[calm:] >= 0.5 * energy[calm:].max()))
    energy = energy[: crest + 2 + span // 8]
    index, error = change_point(energy)
    if crest - index > _SHARP:
        index, error = change_point(energy, _PRECURSOR * (_SHARP / (crest - index)) ** 2)
    return measure(motion, start, index, error, rise, band)


def _in_noise_units(motion: Floats, calm: int, floor: float) -> Floats:
    energy = motion * motion
    summed: Floats = (energy / (energy[:, :calm].mean(axis=1, keepdims=True) + floor)).mean(axis=0)
    return summed


def change_point(energy: Floats, precursor: float = _PRECURSOR) -> tuple[float, float]:
    """Return where the energy's level changes, and the error, by Akaike's criterion (Maeda).

    >>> change_point(np.array([1.0] * 20 + [100.0] * 5))[0]
    19.5
    """
    total = np.cumsum(energy + precursor**2 * energy.max() + 1e-300)
    before = np.arange(1, len(energy))
    after = len(energy) - before
    misfit = before * np.log(total[:-1] / before) + after * np.log((total[-1] - total[:-1]) / after)
    best = int(np.argmin(misfit))
    # Neighbouring samples are not independent: a smooth rise is worth fewer of them.
    steps = max(after[best] / 3, 1)
    likelihood = np.exp((misfit[best] - misfit) / (2 * steps))
    spread = likelihood @ (before - before[best]) ** 2 / likelihood.sum()
    return best + 0.5, float(np.sqrt(spread + 0.25))


def measure(
    motion: Floats, start: int, index: float, error: float, rise: float, band: Band
) -> Jump:
    """Describe the first cycles after `index` in a stretch of motion that begins at `start`."""
    first = int(index + 0.5)
    before, after = motion[:, :first], motion[:, first : first + 2 * band.sta]
    noise, swing = np.sqrt((before * before).mean(axis=1)), np.abs(after).max(axis=1)
    polarities: list[Literal[-1, 1] | None] = []
    for row, level, largest in zip(after, noise, swing, strict=True):
        clear = int(np.argmax(np.abs(row) > max(4 * level, 0.1 * largest)))
        # A swing the other way before it may be the true first motion, too weak to be sure of.
        doubt = np.any(-np.sign(row[clear]) * row[:clear] > 2.5 * level + _PRECURSOR * largest)
        sure = largest > 5 * level and clear <= band.sta and not doubt
        polarities.append((1 if row[clear] > 0 else -1) if sure else None)
    axis = np.linalg.eigh(after @ after.T)[1][:, -1]
    return Jump(start + index, error, min(rise, _MOST_RISE), band, swing, axis, tuple(polarities))
