"""Causal filtering by second-order sections."""

import numpy as np
from scipy.signal import lfilter

from winze_shared.arrays import Floats


def filtered(sections: Floats, motion: Floats, state: Floats | None = None) -> Floats:
    """Filter along the last axis: from rest, or from `state`, which is then updated in place.

    This is `scipy.signal.sosfilt`, whose checks take longer than a short run's arithmetic.
    """
    for index, section in enumerate(sections):
        if state is None:
            motion = np.asarray(lfilter(section[:3], section[3:], motion))
        else:
            motion, state[index] = lfilter(section[:3], section[3:], motion, zi=state[index])
    return motion
