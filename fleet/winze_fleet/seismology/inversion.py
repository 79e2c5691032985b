"""The full moment tensor from the signed areas of first pulses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from winze_fleet.records.results.mechanism import Mechanism, Tensor
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.tensor import angle_between, classify, decompose
from winze_shared.arrays import Floats
from winze_shared.messages import Phase

Norm = Literal["l1", "l2"]
_LEAST_STATIONS = 5
_LEAST_ARRIVALS = 8
"""An arrival may tell but one number however many channels see it: six to solve, two to check."""
_MOST_CONDITION = 100.0
_MOST_MISFIT = 0.5
_MOST_ERROR_DEG = 35.0


@dataclass(frozen=True, eq=False)
class Pulse:
    """One channel's first pulse of a phase, for which `moment_nm = sense . M . ray`."""

    station: str
    phase: Phase
    ray: Floats
    """The unit vector from source to station: north, east, down."""
    sense: Floats
    """The part of the channel's axis that lies along the ray for P, or across it for S."""
    moment_nm: float
    """The area under the displacement, times `4 pi rho c^3 R`."""
    error_nm: float


def invert(pulses: Sequence[Pulse], norm: Norm = "l1") -> Tensor:
    """Return the tensor that fits best, each pulse weighted by its error."""
    return _solve(*_equations(pulses), norm)


def measure_mechanism(pulses: Sequence[Pulse]) -> Mechanism | Unmeasured:
    """Invert under L1, and give no answer where the data cannot carry one."""
    names = np.array([pulse.station for pulse in pulses])
    stations = np.unique(names)
    arrivals = len({(pulse.station, pulse.phase) for pulse in pulses})
    if len(stations) < _LEAST_STATIONS or arrivals < _LEAST_ARRIVALS:
        return Unmeasured(
            f"{arrivals} usable pulses at {len(stations)} stations; "
            f"a tensor needs {_LEAST_ARRIVALS} at {_LEAST_STATIONS}"
        )
    kernel, data = _equations(pulses)
    if np.linalg.cond(kernel) > _MOST_CONDITION:
        return Unmeasured("the stations do not surround the source well enough")
    if np.abs(data).max() < 3:
        return Unmeasured("the pulses are lost in the noise")
    tensor = _solve(kernel, data, "l1")
    misfit = float(np.linalg.norm(data - kernel @ tensor) / np.linalg.norm(data))
    if misfit > _MOST_MISFIT:
        return Unmeasured(f"no tensor fits the pulses (misfit {misfit:.2f}); check directions")
    swings = [
        angle_between(tensor, _solve(kernel[names != out], data[names != out], "l1"))
        for out in stations
    ]
    error_deg = float(np.sqrt(np.sum(np.square(swings)) * (1 - 1 / len(stations))))
    if error_deg > _MOST_ERROR_DEG:
        return Unmeasured(f"the tensor is uncertain by {min(error_deg, 180):.0f} degrees")
    iso_pct, clvd_pct, dc_pct = decompose(tensor)
    return Mechanism(
        tensor=tensor,
        iso_pct=iso_pct,
        clvd_pct=clvd_pct,
        dc_pct=dc_pct,
        name=classify(tensor),
        misfit=misfit,
        error_deg=error_deg,
        stations=len(stations),
    )


def _equations(pulses: Sequence[Pulse]) -> tuple[Floats, Floats]:
    n, e, d = np.array([pulse.ray for pulse in pulses]).T
    x, y, z = np.array([pulse.sense / pulse.error_nm for pulse in pulses]).T
    kernel = np.array([x * n, y * e, z * d, x * e + y * n, x * d + z * n, y * d + z * e])
    return kernel.T, np.array([pulse.moment_nm / pulse.error_nm for pulse in pulses])


def _solve(kernel: Floats, data: Floats, norm: Norm) -> Tensor:
    """Solve by least squares; for L1, reweighted until large residuals count by their size."""
    parts = np.linalg.lstsq(kernel, data)[0]
    for _ in range(30 if norm == "l1" else 0):
        # Residuals well within their error are all alike, which also steadies the solution.
        weight = np.maximum(np.abs(data - kernel @ parts), 0.3) ** -0.5
        previous, parts = parts, np.linalg.lstsq(kernel * weight[:, None], data * weight)[0]
        if np.linalg.norm(parts - previous) < 1e-3 * np.linalg.norm(parts):
            break
    return Tensor(*parts.tolist())
