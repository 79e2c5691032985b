"""Moment tensors from first pulses, with their errors, and none where the data cannot carry one."""

from collections.abc import Sequence

import numpy as np

from winze_fleet.records.results.mechanism import (
    DECOMPOSITIONS,
    Constraint,
    Mechanism,
    Norm,
    Solution,
    Tensor,
)
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.mechanism.equations import STRETCH, Equations, Pulse, first_motions
from winze_fleet.seismology.mechanism.tensor import classify, decompose, eigenvalues, shares
from winze_fleet.seismology.mechanism.tensor_fit import DEVIATORIC, fit_couple, fit_linear
from winze_shared.arrays import Floats

_GRADES = {"A": (10.0, 0.25, 10.0), "B": (30.0, 0.35, 20.0), "C": (100.0, 0.5, 35.0)}
"""The most condition, misfit and error in degrees of each. Beyond C is D."""
_MOST_CONDITION, _MOST_MISFIT, _MOST_ERROR_DEG = _GRADES["C"]
_LEAST_STATIONS = 5
_LEAST_ARRIVALS = 8
"""An arrival may tell but one number however many channels see it: six to solve, two to check."""
_LEAST_HEARD = 4
_LEAST_MOMENT_NM = 1e-30


def grade(solution: Solution) -> str | None:
    """Return A to D by the worst of three measures; None for what an earlier version stored."""
    if solution.condition is None:
        return None
    own = solution.condition, solution.misfit, solution.error_deg
    passed = (name for name, most in _GRADES.items() if all(np.less_equal(own, most)))
    return next(passed, "D")


def obstacle(equations: Equations, constraint: Constraint, spare: int = 1) -> Unmeasured | None:
    """Return why no tensor can be had, if none can. `spare` arrivals must be left to check it."""
    # Stations on one ray, as when a place has several names, tell the same number.
    arrivals = len({(one.phase, *one.ray.takeoff.round(3).tolist()) for one in equations.pulses})
    stations, needed = len(equations.stations), _basis(constraint).shape[1] + spare
    if stations < _LEAST_STATIONS or arrivals < needed:
        return Unmeasured(
            f"{arrivals} usable pulses at {stations} stations; "
            f"a tensor needs {needed} at {_LEAST_STATIONS}"
        )
    if _condition(equations, constraint) > _MOST_CONDITION:
        return Unmeasured("the stations do not surround the source well enough")
    if len({pulse.channel.station for pulse in equations.pulses if pulse.is_clear}) < _LEAST_HEARD:
        return Unmeasured("the pulses are lost in the noise")
    return None


def solve(
    equations: Equations, constraint: Constraint, norm: Norm, spare: int = 1
) -> Solution | Unmeasured:
    """Return the best tensor, however badly it fits, with errors from a jackknife of stations."""
    if refusal := obstacle(equations, constraint, spare):
        return refusal
    kernel, data, subsets = equations.kernel, equations.data, equations.subsets
    basis = _basis(constraint)
    parts = fit_linear(kernel @ basis, data, subsets[: 1 if constraint == "dc" else None], norm)
    parts = parts @ basis.T
    if constraint == "dc":
        parts = fit_couple(kernel, data, subsets, norm, parts[0])
    if np.abs(parts[0]).max() < _LEAST_MOMENT_NM:
        return Unmeasured("the pulses cancel out, or are far too small")
    ways = parts / (np.linalg.norm(parts, axis=1, keepdims=True) + 1e-300)
    swings_deg = np.degrees(np.arccos(np.clip(ways @ ways[0], -1, 1)))
    values = eigenvalues(ways / STRETCH)
    errors_pct = jackknife(np.hstack([shares(values, one) for one in DECOMPOSITIONS]))
    return Solution(
        tensor=as_tensor(parts[0]),
        misfit=misfit(kernel, data, parts[0]),
        error_deg=round(min(float(jackknife(swings_deg)), 180.0), 1),
        condition=round(_condition(equations, constraint), 1),
        share_errors_pct=tuple(np.minimum(errors_pct, 100).round(1).tolist()),
    )


def measure_mechanism(pulses: Sequence[Pulse], norm: Norm = "l1") -> Mechanism | Unmeasured:
    """Return all three solutions if the full one is of grade C or better.

    S is left out if that raises the grade, as it does where S is split or scattered.
    """
    equations, full = _trusted(pulses, norm)
    only_p = [pulse for pulse in pulses if pulse.phase == "P"]
    if len(only_p) < len(pulses) and _rank(full) > "A":
        alone, other = _trusted(only_p, norm)
        if _rank(other) < _rank(full):
            equations, full = alone, other
    if isinstance(full, Unmeasured):
        return full
    deviatoric, dc = solve(equations, "deviatoric", norm), solve(equations, "dc", norm)
    iso_pct, clvd_pct, dc_pct = (round(part, 2) + 0.0 for part in decompose(full.tensor))
    return Mechanism(
        tensor=full.tensor,
        iso_pct=iso_pct,
        clvd_pct=clvd_pct,
        dc_pct=dc_pct,
        name=classify(full.tensor),
        misfit=full.misfit,
        error_deg=full.error_deg,
        stations=len(equations.stations),
        condition=full.condition,
        share_errors_pct=full.share_errors_pct,
        norm=norm,
        phases="".join(sorted({pulse.phase for pulse in equations.pulses})),
        deviatoric=deviatoric if isinstance(deviatoric, Solution) else None,
        dc=dc if isinstance(dc, Solution) else None,
        motions=first_motions(pulses),
    )


def jackknife(values: Floats) -> Floats:
    """Return the standard error of the first, from the others, which each lack one station."""
    return np.asarray(np.sqrt(((values - values[0]) ** 2).sum(0) * (1 - 1 / (len(values) - 1))))


def misfit(kernel: Floats, data: Floats, parts: Floats) -> float:
    return round(float(np.linalg.norm(data - kernel @ parts) / np.linalg.norm(data)), 3)


def as_tensor(parts: Floats) -> Tensor:
    """Keep six figures: a site stores four tensors for each of a million events."""
    return Tensor(*(float(f"{part:.6g}") for part in parts / STRETCH))


def _trusted(pulses: Sequence[Pulse], norm: Norm) -> tuple[Equations, Solution | Unmeasured]:
    equations = Equations(pulses)
    full = solve(equations, "full", norm, spare=_LEAST_ARRIVALS - 6)
    if isinstance(full, Solution) and full.misfit > _MOST_MISFIT:
        full = Unmeasured(f"no tensor fits the pulses (misfit {full.misfit:.2f}); check directions")
    if isinstance(full, Solution) and full.error_deg > _MOST_ERROR_DEG:
        full = Unmeasured(f"the tensor is uncertain by {full.error_deg:.0f} degrees")
    return equations, full


def _rank(solution: Solution | Unmeasured) -> str:
    return (grade(solution) if isinstance(solution, Solution) else None) or "D"


def _basis(constraint: Constraint) -> Floats:
    return np.eye(6) if constraint == "full" else DEVIATORIC


def _condition(equations: Equations, constraint: Constraint) -> float:
    """A noisy pulse adds little to the cover, and a very sure one takes nothing from it."""
    held = np.minimum(np.median(equations.weights) / equations.weights, 1)
    kernel = (equations.kernel * held[:, None]) @ _basis(constraint)
    largest, *_, least = np.linalg.svd(kernel, compute_uv=False).tolist()
    return float(largest / least) if least else np.inf
