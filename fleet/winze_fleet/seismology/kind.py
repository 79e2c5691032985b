"""An event's kind, by rules that a person can follow. In doubt it is a tremor."""

from typing import NamedTuple

from winze_fleet.records.results.kind import Judged
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.remarks import BY_CHANCE, LOST_IN_NOISE
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured

EXPLOSIVE = 3
"""The points from which a source is taken for explosive."""
SHEAR_ES_EP = 10.0
"""Above it, shear dominates (Trifu et al., as Wojtecki et al. give it)."""
CRACK_ES_EP = 3.0
"""About what a crack that only opens or closes sends. Less takes a change of volume alone."""
_VOLUME_PCT = 40.0
_LONG_S, _LONG_PERIODS = 0.5, 30
"""An event is long if it lasts so many seconds, and so many periods of its corner."""


class Sign(NamedTuple):
    points: int
    """For an explosive source, or if negative against."""
    reason: str


def signs_of(size: Size | Unmeasured, mechanism: Mechanism | Unmeasured) -> list[Sign]:
    """Return what the waves alone say for and against an explosive source."""
    signs = []
    if isinstance(mechanism, Mechanism):
        iso, shares = (
            mechanism.iso_pct,
            f"ISO {mechanism.iso_pct:+.0f}%, DC {mechanism.dc_pct:.0f}%",
        )
        if iso >= _VOLUME_PCT and iso > mechanism.dc_pct:
            signs.append(Sign(3, f"the source pushed outward all round ({shares})"))
        elif iso <= -_VOLUME_PCT / 2:
            signs.append(Sign(-4, f"the source lost volume ({shares})"))
        elif iso < _VOLUME_PCT / 2:
            signs.append(Sign(-4, f"the source gained little or no volume ({shares})"))
        else:
            signs.append(Sign(0, f"the source both slid and swelled ({shares})"))
    if isinstance(size, Size) and size.es_ep is not None:
        ratio, error = size.es_ep, size.error_factors.get("es_ep", 1)
        if ratio * error < CRACK_ES_EP / 3:
            signs.append(Sign(3, f"P carried more energy than S (Es/Ep {ratio:.2g})"))
        elif ratio < CRACK_ES_EP:
            signs.append(Sign(1, f"S was weak for a slip (Es/Ep {ratio:.2g})"))
        elif ratio > SHEAR_ES_EP:
            signs.append(Sign(-2, f"S was strong, as from a slip (Es/Ep {ratio:.2g})"))
    return signs


def judge_kind(
    origin: Origin,
    size: Size | Unmeasured,
    mechanism: Mechanism | Unmeasured,
    in_hours: bool | None,
) -> Judged:
    """Judge without the register. `in_hours` is None where no blasting hours are set."""
    signs = signs_of(size, mechanism)
    long = isinstance(size, Size) and _is_long(size)
    if isinstance(size, Size) and long:
        signs.append(Sign(1, f"the ground moved for {size.duration_s:.2g} s, far beyond one pulse"))
    if size.air_blast:
        signs.append(Sign(1, "an air blast followed"))
    points = sum(sign.points for sign in signs) + bool(in_hours)
    reasons = [sign.reason for sign in signs]
    if in_hours is not None:
        reasons.append(f"it was {'in' if in_hours else 'outside'} the blasting hours")

    if size.air_blast and not (in_hours and points >= EXPLOSIVE):
        kind = "possible_explosion"
    elif points >= EXPLOSIVE:
        kind = "possible_explosion" if in_hours is False else "blast"
    elif long and isinstance(mechanism, Mechanism) and mechanism.iso_pct <= -_VOLUME_PCT / 2:
        kind = "roof_fall"
    elif BY_CHANCE in origin.warnings and size == Unmeasured(LOST_IN_NOISE):
        kind, reasons = "noise", ["its picks may be chance, and no waves stand above the noise"]
    else:
        kind, reasons = "tremor", reasons or ["nothing was measured that could show another kind"]
    return Judged(kind, tuple(reasons))


def _is_long(size: Size) -> bool:
    if size.duration_s is None or size.corner_hz is None:
        return False
    return size.duration_s >= max(_LONG_S, _LONG_PERIODS / size.corner_hz)
