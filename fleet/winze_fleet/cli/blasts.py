"""`blasts`."""

import typer

from winze_fleet.cli.events import warn_if_unprocessed
from winze_fleet.cli.options import Format, group, site_of
from winze_fleet.cli.printing import Column, note, show

app = group("The blast register and its grades.")

TABLE = (
    Column("name"),
    Column("time"),
    Column("event_id", "d"),
    Column("charge_kg", "g"),
    Column("energy_j", ".3g"),
    Column("seismic_effect", ".2f"),
    Column("grade"),
    Column("calibrated"),
    Column("note"),
)
_CSV = (
    *(column.field for column in TABLE),
    "k_j_per_kg",
    "holes",
    "easting",
    "northing",
    "elevation",
)


@app.command("list")
def list_blasts(context: typer.Context, form: Format = "table") -> None:
    """List each blast with its event, seismic effect and grade."""
    from winze_fleet.workflows.rows.blasts import blast_rows

    with site_of(context) as site:
        rows = blast_rows(site)
        show(rows, form, TABLE, _CSV)
        warn_if_unprocessed(site)
    if any(row["grade"] and not row["calibrated"] for row in rows):
        note(
            f"Uncalibrated: K = {rows[0]['k_j_per_kg']:g} J/kg and the grades' limits are another "
            "mine's. Set blasts.k_j_per_kg and blasts.limits from this site's history."
        )
