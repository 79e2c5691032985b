"""A mechanism's fields."""

from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.workflows.rows.row import Row, figures


def mechanism_fields(mechanism: Mechanism | Unmeasured) -> Row:
    if isinstance(mechanism, Unmeasured):
        return {"mechanism": None, "mechanism_reason": mechanism.reason}
    return {"mechanism": _mechanism_row(mechanism), "mechanism_reason": None}


def _mechanism_row(mechanism: Mechanism) -> Row:
    shares = ("iso_pct", "clvd_pct", "dc_pct")
    return {
        **{name: figures(value) for name, value in mechanism.tensor._asdict().items()},
        **{name: round(getattr(mechanism, name), 2) for name in shares},
        "class": mechanism.name,
        "misfit": round(mechanism.misfit, 3),
        "error_deg": round(mechanism.error_deg, 1),
        "stations": mechanism.stations,
    }
