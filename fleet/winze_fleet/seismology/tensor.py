"""What a moment tensor says: its size, its parts and its class."""

import numpy as np

from winze_fleet.records.results.mechanism import Tensor
from winze_shared.arrays import Floats


def matrix(tensor: Tensor) -> Floats:
    nn, ee, dd, ne, nd, ed = tensor
    return np.array([[nn, ne, nd], [ne, ee, ed], [nd, ed, dd]], dtype=np.float64)


def angle_between(one: Tensor, other: Tensor) -> float:
    """Return the angle in degrees between two tensors, taken as vectors of nine parts."""
    a, b = matrix(one), matrix(other)
    cosine = np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300)
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def decompose(tensor: Tensor) -> tuple[float, float, float]:
    """Return signed ISO, signed CLVD and DC in percent, after Jost and Herrmann.

    >>> [round(part) for part in decompose(Tensor(3, 1, 1, 0, 0, 0))]
    [56, 44, 0]
    """
    values = np.linalg.eigvalsh(matrix(tensor))
    isotropic = values.mean()
    least, _, largest = sorted(values - isotropic, key=abs)
    whole = (abs(isotropic) + abs(largest)) / 100
    double_couple = max(abs(largest) - 2 * abs(least), 0.0)
    return float(isotropic / whole), float(-2 * least / whole), float(double_couple / whole)


def classify(tensor: Tensor) -> str:
    """Return the class by the rules of Wojtecki et al., with SS for strike slip.

    >>> classify(Tensor(1, 0, -1, 0, 0, 0)), classify(Tensor(1, 1, 1, 0, 0, 0))
    ('NO', 'EXPL')
    """
    iso, clvd, dc = decompose(tensor)
    # The steepest of the P, null and T axes tells a normal, a sideways and a reverse rake apart.
    axes = np.linalg.eigh(matrix(tensor))[1]
    slip = ("NO", "SS", "RE")[int(np.argmax(np.abs(axes[2])))]
    volume = "EXPL" if iso > 0 else "IMPL"
    if dc >= 50:
        return slip
    if abs(iso) >= max(abs(clvd), dc):
        return volume
    return f"{slip}/{volume if abs(iso) >= 10 else 'CLVD'}"
