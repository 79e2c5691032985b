"""The best full, deviatoric or double-couple tensor, for many subsets of the rows at once.

L1 is reached by reweighting least squares. A stack of normal equations is solved in one call,
which is why a jackknife costs little more than one fit.
"""

from functools import cache

import numpy as np

from winze_fleet.records.results.mechanism import Norm
from winze_fleet.seismology.mechanism.equations import STRETCH
from winze_fleet.seismology.mechanism.tensor import matrix
from winze_shared.arrays import Flags, Floats

DEVIATORIC = np.eye(6)[:, 1:]
"""Orthonormal columns that span the tensors without a trace."""
DEVIATORIC[:3, :2] = np.array([[1, 1], [-1, 1], [0, -2]]) / np.sqrt([2, 6])
_KNEE = 0.3
"""Under L1, residuals within this part of their error count as squares, which steadies it."""
_ROUNDS = 60
_TOLERANCE = 1e-3
_OVERSHOOT = 1.5
"""Reweighting always steps short. Any stretch below 2 still lowers the cost."""
_ORIENTATIONS = 2000
_STARTS = 12
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def cost(residuals: Floats, subsets: Floats, norm: Norm) -> Floats:
    size = np.abs(residuals)
    if norm == "l1":
        return np.asarray(
            (subsets * np.where(size > _KNEE, size - _KNEE / 2, size**2 / (2 * _KNEE))).sum(-1)
        )
    return np.asarray((subsets * size**2).sum(-1))


def fit_linear(
    kernel: Floats, data: Floats, subsets: Floats, norm: Norm, start: Floats | None = None
) -> Floats:
    """Return the unknowns by subset. A stack of kernels, with or without data, gives a stack."""
    count = kernel.shape[-1]
    squares = (kernel[..., None] * kernel[..., None, :]).reshape(*kernel.shape[:-1], -1)
    pulls, across = kernel * data[..., None], np.swapaxes(kernel, -1, -2)

    def solved(weights: Floats) -> Floats:
        normal = weights @ squares
        return _solve(normal.reshape(*normal.shape[:-1], count, count), weights @ pulls)

    parts = solved(subsets) if start is None or norm == "l2" else start
    for _ in range(_ROUNDS if norm == "l1" else 0):
        last, parts = parts, solved(subsets * _reweighed(data[..., None, :] - parts @ across, norm))
        if _is_still(last, parts, _TOLERANCE).all():
            break
        parts = last + _OVERSHOOT * (parts - last)
    return parts


def fit_couple(kernel: Floats, data: Floats, subsets: Floats, norm: Norm, near: Floats) -> Floats:
    """Return the double couple by subset. `near` is the best deviatoric tensor.

    There are several minima, so the best of a spread of orientations are all followed down.
    """
    weights = _reweighed(data - kernel @ near, norm)
    normal, pull = kernel.T @ (kernel * weights[:, None]), kernel.T @ (weights * data)
    couples = _spread_couples()
    moments = couples @ pull / ((couples @ normal * couples).sum(axis=1) + 1e-300)
    trials = couples * moments[:, None]
    whole = np.ones((1, len(data)))
    best = np.argsort(cost(data - trials @ kernel.T, whole, norm))[:_STARTS]
    found, costs = _descend(kernel, data, whole, norm, np.vstack([near, trials[best]]))
    start = np.tile(found[np.argmin(costs)], (len(subsets), 1))
    return _descend(kernel, data, subsets, norm, start)[0]


def _descend(
    kernel: Floats, data: Floats, subsets: Floats, norm: Norm, start: Floats
) -> tuple[Floats, Floats]:
    """Take Gauss-Newton steps along the double couples, shortening those that fit worse."""
    parts, tangents = _nearest_couples(start)
    costs, reach = cost(data - parts @ kernel.T, subsets, norm), np.ones((len(parts), 1))
    tolerance, settled = _TOLERANCE if norm == "l1" else _TOLERANCE / 100, costs < 0
    for _ in range(_ROUNDS):
        residuals = data - parts @ kernel.T
        slopes = tangents @ kernel.T
        weighed = slopes * (subsets * _reweighed(residuals, norm))[:, None]
        step = _solve(weighed @ slopes.swapaxes(1, 2), (weighed @ residuals[..., None])[..., 0])
        aim = parts + reach * (step[:, None] @ tangents)[:, 0]
        if (settled := settled | _is_still(parts, aim, tolerance)).all():
            break
        trial, turned = _nearest_couples(aim)
        trial_costs = cost(data - trial @ kernel.T, subsets, norm)
        better = trial_costs < costs
        parts[better], tangents[better] = trial[better], turned[better]
        settled |= better & (trial_costs > costs * (1 - tolerance / 10))
        costs = np.minimum(costs, trial_costs)
        reach = np.where(better[:, None], np.minimum(reach * 1.5, 1), reach / 3)
    return parts, costs


def _nearest_couples(parts: Floats) -> tuple[Floats, Floats]:
    """Return the nearest double couples, and the four ways in which each can grow or turn."""
    values, axes = np.linalg.eigh(matrix(parts / STRETCH))
    one, other = axes[:, :, [2, 0, 2, 2, 0]], axes[:, :, [2, 0, 0, 1, 1]]
    dyads = (one[:, _ROWS] * other[:, _COLUMNS] + one[:, _COLUMNS] * other[:, _ROWS]) / 2
    dyads = dyads.swapaxes(1, 2) * STRETCH
    dyads[:, 1] = dyads[:, 0] - dyads[:, 1]
    return dyads[:, 1] * (values[:, 2:] - values[:, :1]) / 2, dyads[:, 1:]


@cache
def _spread_couples() -> Floats:
    """The axes of tensors with normal parts point everywhere alike."""
    return _nearest_couples(np.random.default_rng(0).normal(size=(_ORIENTATIONS, 6)))[0]


def _reweighed(residuals: Floats, norm: Norm) -> Floats:
    return 1 / np.maximum(np.abs(residuals), _KNEE) if norm == "l1" else np.ones_like(residuals)


def _solve(normal: Floats, pull: Floats) -> Floats:
    """What a subset cannot resolve comes out as zero, and so shows in the jackknife."""
    ridge = 1e-13 * np.trace(normal, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    solved = np.linalg.solve(normal + ridge * np.eye(normal.shape[-1]), pull[..., None])
    return np.asarray(solved[..., 0], np.float64)


def _is_still(last: Floats, parts: Floats, tolerance: float) -> Flags:
    return np.asarray(((parts - last) ** 2).sum(-1) <= tolerance**2 * (parts**2).sum(-1))
