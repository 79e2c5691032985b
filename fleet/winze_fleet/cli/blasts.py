"""`blasts`."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from winze_fleet.cli.events import warn_if_unprocessed
from winze_fleet.cli.options import Format, group, site_of, time_given
from winze_fleet.cli.printing import Column, cell, note, show, warn
from winze_shared.errors import WinzeError

if TYPE_CHECKING:
    from winze_fleet.workflows.rows.row import Row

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
    *("match", "candidates", "energy_method", "error_factor", "bound"),
)
_REPORT_CSV = ("bound", "size.bounds", "calibrated", "note", "outcome", "verdict")
_TABLE_ROWS = 100
_CALIBRATION = (
    *(Column(name, "g") for name in ("k_j_per_kg", "k_low", "k_high")),
    Column("limits"),
    Column("energy_method"),
    Column("blasts", "d"),
    Column("left_out", "d"),
)

Since = Annotated[str | None, typer.Option(metavar="TIME", help="A time, or so long ago: 30d.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Only blasts before this time.")]


@app.command("list")
def list_blasts(
    context: typer.Context,
    since: Since = None,
    until: Until = None,
    unmatched: Annotated[
        bool, typer.Option("--unmatched", help="Only those with no event, or several that fit.")
    ] = False,
    form: Format = "table",
) -> None:
    """List each blast with its event, seismic effect and grade."""
    from winze_fleet.workflows.blasts import chosen
    from winze_fleet.workflows.rows.blasts import blast_rows, bounds_of

    latest = _TABLE_ROWS + 1 if form == "table" and not (since or until) else None
    with site_of(context) as site:
        span = time_given(since, site.zone), time_given(until, site.zone)
        rows = blast_rows(site, chosen((), *span, unmatched=unmatched, latest=latest))
        if cut := len(rows) == latest:
            del rows[0]
        show(rows, form, TABLE, _CSV, bounds_of)
        warn_if_unprocessed(site)
    if cut:
        note(f"These are the latest {_TABLE_ROWS}; --since, CSV and JSON give more.")
    lost = Counter(row["match"] for row in rows if row["energy_method"] != "register")
    if not unmatched and (lost["unmatched"] or lost["ambiguous"]):
        note(f"{lost['unmatched']} unmatched and {lost['ambiguous']} ambiguous (--unmatched).")
    _warn_if_uncalibrated(rows)


def _warn_if_uncalibrated(rows: "list[Row]") -> None:
    if any(row["grade"] and not row["calibrated"] for row in rows):
        note(
            f"Uncalibrated: K = {rows[0]['k_j_per_kg']:g} J/kg and the grades' limits do not come "
            "from such energies at this site. `winze blasts calibrate` derives its own."
        )


@app.command()
def calibrate(
    context: typer.Context,
    since: Since = None,
    until: Until = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show them, and keep none.")] = False,
    form: Format = "table",
) -> None:
    """Derive the site's own K and grade limits from its past blasts, and grade by them."""
    from winze_fleet.workflows.blast_calibration import calibrate_blasts, store_calibration
    from winze_fleet.workflows.blasts import chosen

    with site_of(context) as site:
        warn_if_unprocessed(site)
        span = time_given(since, site.zone), time_given(until, site.zone)
        row = calibrate_blasts(site, chosen((), *span))
        warn(*([] if dry_run else store_calibration(site, row)))
    show([row], form, _CALIBRATION)
    note(
        "Nothing was changed." if dry_run else "Saved. All blasts, past ones too, are graded anew."
    )


@app.command()
def report(
    context: typer.Context,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Unset, all of them.")
    ] = None,
    since: Since = None,
    until: Until = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An HTML page; unset, blast-NAME.html for one name."),
    ] = None,
    form: Format = "table",
) -> None:
    """Judge blasts by seismic effect, mechanism and source parameters, and give a verdict."""
    from winze_fleet.workflows.blasts import chosen, graded_blasts
    from winze_fleet.workflows.rows.blast_report import TABLES, report_row

    with site_of(context) as site:
        span = time_given(since, site.zone), time_given(until, site.zone)
        if not (graded := graded_blasts(site, chosen(names or (), *span))):
            raise WinzeError("There is no blast to report on; see `winze blasts list`.")
        rows = [report_row(site, one) for one in graded]
        if names and len(names) == 1 and form == "table":
            out = out or Path(f"blast-{re.sub(r'[^-.0-9A-Za-z]', '_', names[0])}.html")
        if out:
            from winze_fleet.plots.blast_page import write_page

            write_page(site, graded, rows, out)
        warn_if_unprocessed(site)
    if form == "table":
        _print_report(rows)
    else:
        fields = dict.fromkeys(field for _, columns in TABLES.values() for field, *_ in columns)
        show(rows, form, (), [*fields, *_REPORT_CSV])
    _warn_if_uncalibrated(rows)
    if out:
        note(f"Wrote {out}.")


def _print_report(rows: "list[Row]") -> None:
    from winze_fleet.workflows.rows.blast_report import TABLES, report_cell

    for title, columns in TABLES.values():
        cells = [{h: report_cell(row, f, spec) for f, h, spec in columns} for row in rows]
        print(title)
        show(cells, "table", [Column(heading, spec and "s") for _, heading, spec in columns])
        print()
    for row in rows:
        doubt = f" Bear in mind: {row['note']}." if row["note"] else ""
        print(cell(f"{row['name']}: {row['verdict']}{doubt}"))
