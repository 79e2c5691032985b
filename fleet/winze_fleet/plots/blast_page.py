"""The report on blasts, as one HTML file that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from winze_fleet.plots.blast import pictures
from winze_fleet.records.results.blast import GradedBlast
from winze_fleet.workflows.rows.blast_report import TABLES, report_cell
from winze_fleet.workflows.rows.row import Row
from winze_fleet.workflows.site import Site
from winze_shared.errors import WinzeError


def write_page(site: Site, graded: Sequence[GradedBlast], rows: Sequence[Row], path: Path) -> None:
    """Write one blast's three methods side by side, or for several the tables and verdicts."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise WinzeError(f"Cannot write {path}; end its name in .html, and print that for a PDF.")
    pages = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = pages.get_template("blast.html" if len(rows) == 1 else "blasts.html").render(
        rows=rows,
        tables=TABLES,
        pictures=pictures(graded[0], site.settings.blasts.limits) if len(rows) == 1 else {},
        cell=report_cell,
    )
    path.write_text(text, encoding="utf-8")
