"""`nodes`."""

import typer

from winze_fleet.cli.options import Format, group, site_of
from winze_fleet.cli.printing import Column, cell, note, show

app = group("The nodes.")

_TABLE = (
    *map(Column, ("node", "state", "last_contact", "data_until")),
    *(Column(name, "d") for name in ("settings_version", "wanted_version", "reports", "backlog")),
    Column("clock"),
    Column("clock_bound_s", ".2g"),
    Column("bad_frames", "d"),
    Column("gaps", "d"),
)

_MORE = ("problems", "stations", "shed", "lost", "disk_free_bytes", "temperature_c", "ring_since")
_CSV = (*(column.field for column in _TABLE), *_MORE)


@app.command("list")
def list_nodes(context: typer.Context, form: Format = "table") -> None:
    """List the nodes that have been heard from."""
    from winze_fleet.workflows.health import node_rows, unheard_stations

    with site_of(context) as site:
        rows = node_rows(site)
        show(rows, form, _TABLE, _CSV)
        for row in rows if form == "table" else ():
            for problem in row["problems"]:
                print(cell(f"{row['node']}: {problem}"))
        if unheard := unheard_stations(site, rows):
            note(f"No node has been heard for: {', '.join(unheard)}.")
