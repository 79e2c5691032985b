"""`nodes`."""

import typer

from winze_fleet.cli.options import Format, group, site_of
from winze_fleet.cli.printing import Column, note, show

app = group("The nodes.")

_TABLE = (
    *map(Column, ("node", "state", "last_contact", "data_until")),
    *(Column(name, "d") for name in ("settings_version", "wanted_version", "reports", "backlog")),
    Column("bad_frames", "d"),
    Column("gaps", "d"),
    Column("problems"),
)


@app.command("list")
def list_nodes(context: typer.Context, form: Format = "table") -> None:
    """List the nodes that have been heard from."""
    from winze_fleet.workflows.listings import node_rows, unheard_stations

    with site_of(context) as site:
        show(node_rows(site), form, _TABLE, [*(column.field for column in _TABLE), "stations"])
        if unheard := unheard_stations(site):
            note(f"No node has been heard for: {', '.join(unheard)}.")
