"""Did a blast release stress? The seismic effect, after Wojtecki et al."""

from bisect import bisect_right
from collections.abc import Sequence

PUBLISHED_K_J_PER_KG = 59.23
"""The constant of one Upper Silesian colliery, under its own way of computing energy."""
GRADES = ("insignificant", "good", "very good", "extremely good", "excellent")


def seismic_effect(energy_j: float, charge_kg: float, *, k_j_per_kg: float) -> float:
    """Return how many times more energy was radiated than is usual for such a charge.

    >>> round(seismic_effect(7e3, 24, k_j_per_kg=PUBLISHED_K_J_PER_KG), 2)
    4.92
    """
    return energy_j / (k_j_per_kg * charge_kg)


def grade(effect: float, limits: Sequence[float]) -> str:
    """Return the grade; each limit belongs to the grade above it.

    >>> grade(3.5, (1.4, 2.3, 3.5, 5.9))
    'extremely good'
    """
    return GRADES[bisect_right(limits, effect)]
