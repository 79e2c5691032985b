"""The register's rows."""

from winze_fleet.workflows.blasts import graded_blasts
from winze_fleet.workflows.rows.row import Row, figures
from winze_fleet.workflows.site import Site
from winze_shared.times import format_time

_PLACE_FIELDS = ("easting", "northing", "elevation")


def blast_rows(site: Site) -> list[Row]:
    return [
        {
            "name": graded.blast.name,
            "time": format_time(graded.blast.time_ns),
            **dict(zip(_PLACE_FIELDS, graded.blast.position or (None,) * 3, strict=True)),
            "holes": graded.blast.holes,
            "event_id": graded.event_id,
            "charge_kg": graded.blast.charge_kg,
            "energy_j": figures(graded.energy_j),
            "seismic_effect": figures(graded.seismic_effect),
            "grade": graded.grade,
            "k_j_per_kg": graded.k_j_per_kg,
            "calibrated": graded.calibrated,
            "note": graded.note,
        }
        for graded in graded_blasts(site)
    ]
