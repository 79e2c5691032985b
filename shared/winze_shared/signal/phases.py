"""Which of a station's onsets are P and which S, as far as one station can tell."""

import numpy as np
from scipy.signal import sosfilt

from winze_shared.arrays import Floats
from winze_shared.messages import Phase
from winze_shared.signal.onsets import Jump, change_point, measure
from winze_shared.signal.tuning import Tuning

_LEAST_S_RISE = 3.0


def label_phases(
    motion: Floats, jumps: list[Jump], upright: int | None, tuning: Tuning
) -> list[tuple[Jump, Phase | None]]:
    """Label the onsets, and add an S that grows out of the P coda too gently to be a jump.

    The clearest onset's neighbourhood is labelled first: P is the earliest onset in it that is
    not far fainter, and S is where motion across the P axis rises toward its peak.
    """
    reach = tuning.s_minus_p_s * tuning.rate_hz
    labels: dict[Jump, Phase | None] = {}
    passed: Floats | None = None
    for clearest in sorted(jumps, key=lambda jump: -jump.rise):
        if clearest in labels:
            continue
        free = [jump for jump in jumps if jump not in labels]
        p = next(
            jump
            for jump in free
            if clearest.index - reach <= jump.index and jump.rise >= clearest.rise**0.5
        )
        if passed is None:
            passed = sosfilt(tuning.bands[len(tuning.bands) // 2].highpass, motion)
        stop = min([p.index + reach] + [jump.index for jump in labels if jump.index > p.index])
        s = _find_s(passed, p, int(stop), upright, tuning)
        last = max(s.index if s else 0, clearest.index)
        labels.update({jump: None for jump in free if p.index <= jump.index <= 2 * last - p.index})
        labels[p] = "P"
        if s:
            later = [jump for jump in free if jump.index > p.index]
            same = [j for j in later if abs(j.index - s.index) <= 3 + 2 * (j.error + s.error)]
            labels[max(same, key=lambda jump: jump.rise, default=s)] = "S"
    return sorted(labels.items(), key=lambda pair: pair[0].index)


def _find_s(passed: Floats, p: Jump, stop: int, upright: int | None, tuning: Tuning) -> Jump | None:
    band = tuning.bands[0]
    start = int(p.index) + 2 * band.sta
    stretch = passed[:, start:stop]
    if stretch.shape[1] < 3 * band.sta:
        return None
    across = stretch
    if len(stretch) >= 3 and upright is not None and abs(p.axis[upright]) > 0.7:
        across = np.delete(stretch, upright, axis=0)
    elif len(stretch) >= 2:
        across = stretch - 0.7 * np.outer(p.axis, p.axis @ stretch)
    energy = (across * across).sum(axis=0)
    smooth = np.convolve(energy, np.ones(2 * band.sta), "same")
    # The P wave's own crest may be the highest; S is the highest that follows a trough.
    crest = int(np.argmax(smooth - np.minimum.accumulate(np.maximum(smooth, smooth[band.sta]  * (np.arange(len(smooth)) < band.sta)))))
    if crest < band.sta:
        return None
    index, error = change_point(energy[: crest + band.sta])
    split = int(index + 0.5)
    if split < band.sta:
        return None
    rise = energy[split : crest + band.sta].mean() / (energy[split // 2 : split].mean() + 1e-300)
    if rise < _LEAST_S_RISE:
        return None
    return measure(stretch, start, index, error, float(min(rise, 1e30)), band)
