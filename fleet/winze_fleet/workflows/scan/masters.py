"""Finding a site's templates, and what the catalogue now says of their events."""

from collections.abc import Sequence

from msgspec.structs import replace

from winze_fleet.records.results.repeat import AT_TEMPLATE, DISMISSED, WITHDRAWN, Anchor, Master
from winze_fleet.records.results.size import Size
from winze_fleet.store import events, origins, templates
from winze_fleet.store.database import Database
from winze_shared.errors import WinzeError

RELATIVE = "correlation"
"""The basis of a size that is relative to a template's."""


def chosen(db: Database, names: Sequence[str], families: Sequence[str] = ()) -> list[Master]:
    """Return the templates that are named or are of these families; with neither, all."""
    every = templates.every(db)
    for what, asked, known in (
        ("template", names, {one.name for one in every}),
        ("family", families, {one.family for one in every}),
    ):
        if unknown := [name for name in asked if name not in known]:
            raise WinzeError(
                f"There is no {what} {unknown[0]!r}; `winze templates list` names them."
            )
    asked_for = [one for one in every if one.name in names or one.family in families]
    return asked_for if names or families else every


def anchor_of(db: Database, event_id: int) -> Anchor | None:
    """Return an event's own place and size; None if it has no place but a template's.

    A relative origin is passed over, or relocating a family would move what it started from.
    """
    if (event := events.by_id(db, event_id)) is None:
        return None
    own = {one.source: one.origin for one in origins.of_event(db, event_id) if not one.withdrawn}
    order = event.source, "reviewed", "grouped", "picks", "waveforms"
    origin = next((own[s] for s in order if s in own and s != "relative"), None)
    if origin is None or any(one.startswith(AT_TEMPLATE) for one in origin.warnings):
        return None
    if event.kind == "noise":
        origin = replace(origin, warnings=(*origin.warnings, DISMISSED))
    size = event.size
    if not isinstance(size, Size) or size.basis == RELATIVE or "mw" in size.bounds:
        return Anchor(origin=origin)
    return Anchor(origin=origin, mw=size.mw, mw_error=size.mw_error)


def as_withdrawn(last: Anchor) -> Anchor:
    """Return what was last known of an event that has lost its own place, with a warning."""
    if last.origin is None or WITHDRAWN in last.origin.warnings:
        return last
    return replace(last, origin=replace(last.origin, warnings=(*last.origin.warnings, WITHDRAWN)))
