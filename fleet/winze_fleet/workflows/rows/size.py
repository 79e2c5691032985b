"""A size's fields."""

from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.workflows.rows.row import Row, figures

_FIELDS = ("mw", "mw_error", "moment_nm", "energy_j", "corner_hz")


def size_fields(size: Size | Unmeasured) -> Row:
    return {
        **{name: figures(getattr(size, name, None)) for name in _FIELDS},
        "size_reason": size.reason if isinstance(size, Unmeasured) else None,
    }


def size_details(size: Size | Unmeasured) -> Row:
    row: Row = {}
    row["station_sizes"] = [
        {"station": one.station, "phase": one.phase}
        | {"moment_nm": figures(one.moment_nm), "energy_j": figures(one.energy_j)}
        for one in (size.stations if isinstance(size, Size) else ())
    ]
    return row
