"""What an event's own picks say about the site's velocities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from winze_fleet.records.inputs import Pick
from winze_fleet.records.settings.rock import Rock
from winze_fleet.seismology.hypocentre import Fit, Observations
from winze_fleet.seismology.network import Network
from winze_shared.arrays import Floats
from winze_shared.times import SECOND

_TOLERANCE = 0.05
_WILDEST = 0.15
"""The standard error of a velocity, if the site's is not to be believed."""


@dataclass(frozen=True, eq=False)
class VelocityMisfit:
    shift_m: Floats
    """Where the source would move under the velocities that fit best."""
    warning: str
    ratio: float | None
    """The vp/vs that fits best, if that is what is wrong."""


def velocity_misfit(seen: Observations, best: Fit, network: Network) -> VelocityMisfit | None:
    """Let vp and vs vary with the place, and report if they clearly want to.

    A wrong velocity moves the source much and the residuals little, so the residuals' size
    alone would understate the error.
    """
    travel_s = seen.travel_s(best.place)
    stretches = [travel_s * (seen.slowness == network.slowness(phase)) for phase in "PS"]
    slopes = np.column_stack([best.slopes, *stretches])
    weights = best.trust
    prior = np.diag([*[network.width_m**-2] * 3, 0, _WILDEST**-2, _WILDEST**-2])
    inverse = np.linalg.inv(slopes.T @ (slopes * weights[:, None]) + prior)
    step = inverse @ slopes.T @ (weights * best.residual_s)
    slower = step[4:]
    # The 97% point of chi-squared with two degrees of freedom.
    clear = slower @ np.linalg.solve(inverse[4:, 4:], slower) > 7
    if not clear or np.abs(slower).max() < 4 * network.rock.velocity_error:
        return None
    speeds = np.array([network.rock.vp, network.rock.vs]) * np.exp(-slower)
    named = [
        f"{name} {speed:.0f}"
        for name, speed, own in zip(("vp", "vs"), speeds, stretches, strict=True)
        if own.any()
    ]
    uneven = len(named) == 2 and abs(slower[1] - slower[0]) > _TOLERANCE
    ratio = float(speeds[0] / speeds[1]) if uneven else None
    return VelocityMisfit(step[:3], f"the picks fit {' and '.join(named)} m/s better", ratio)


def misfitting_ratio(picks: Sequence[Pick], rock: Rock) -> float | None:
    """Return the picks' own vp/vs if it is clearly not the rock's.

    S time against P time has that slope wherever the source is (Wadati).
    """
    p = {pick.station: pick.time_ns for pick in picks if pick.phase == "P"}
    s = {pick.station: pick.time_ns for pick in picks if pick.phase == "S" and pick.station in p}
    if len(s) < 4:
        return None
    zero_ns = min(p.values())
    p_s = np.array([p[station] - zero_ns for station in s]) / SECOND
    s_s = np.array([s[station] - zero_ns for station in s]) / SECOND
    run, rise = p_s[:, None] - p_s, s_s[:, None] - s_s
    # Only pairs well apart give a slope, and most must agree, or one wrong pick would decide.
    apart = run > 0.25 * run.max()
    if apart.sum() < 4:
        return None
    low, ratio, high = np.quantile(rise[apart] / run[apart], [0.2, 0.5, 0.8])
    stated = rock.vp / rock.vs
    clear = low > stated * (1 + _TOLERANCE) or high < stated * (1 - _TOLERANCE)
    return float(ratio) if clear and high - low < abs(ratio - stated) else None
