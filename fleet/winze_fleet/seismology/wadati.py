"""Wadati's check: S-P against P time has slope vp/vs - 1, wherever the source is."""

from collections.abc import Sequence

import numpy as np

from winze_fleet.records.inputs import Pick
from winze_fleet.records.settings import Rock
from winze_shared.times import SECOND

_TOLERANCE = 0.05


def misfitting_ratio(picks: Sequence[Pick], rock: Rock) -> float | None:
    """Return the picks' own vp/vs if it is clearly not the rock's."""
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
