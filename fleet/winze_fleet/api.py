"""The Python API: a site's lists, with the fields of `--format json`.

This module is the only part of the packages that programs should import.
"""

from pathlib import Path
from typing import Any

from winze_fleet.workflows import catalogue
from winze_fleet.workflows.health import node_rows
from winze_fleet.workflows.rows.blasts import blast_rows
from winze_fleet.workflows.rows.events import event_rows
from winze_fleet.workflows.site import open_site
from winze_shared.errors import WinzeError

__all__ = ["WinzeError", "list_blasts", "list_events", "list_nodes"]


def list_events(site: str | Path) -> list[dict[str, Any]]:
    """Return the catalogue in order of time, as `winze events list` does."""
    with open_site(Path(site)) as opened:
        return event_rows(opened, catalogue.listed(opened))


def list_blasts(site: str | Path) -> list[dict[str, Any]]:
    """Return the register with its grades, as `winze blasts list` does."""
    with open_site(Path(site)) as opened:
        return blast_rows(opened)


def list_nodes(site: str | Path) -> list[dict[str, Any]]:
    """Return each node's last known state, as `winze nodes list` does."""
    with open_site(Path(site)) as opened:
        return node_rows(opened)
