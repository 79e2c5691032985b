"""The catalogue's rows."""

from collections.abc import Iterator

import numpy as np

from winze_fleet.formats.georeference import to_geographic
from winze_fleet.records.results.event import Event
from winze_fleet.records.selection import Selection
from winze_fleet.store import events, origins
from winze_fleet.store.database import transaction
from winze_fleet.workflows import catalogue
from winze_fleet.workflows.rows.mechanism import mechanism_fields
from winze_fleet.workflows.rows.origin import origin_details, origin_fields
from winze_fleet.workflows.rows.review import decision_rows, origin_rows
from winze_fleet.workflows.rows.row import Row, figures
from winze_fleet.workflows.rows.size import size_details, size_fields
from winze_fleet.workflows.site import Site
from winze_shared.times import format_time


def selected_rows(site: Site, selection: Selection) -> Iterator[Row]:
    """Yield the events' rows. However slowly they are taken, the database is not held."""
    for page in catalogue.pages(site, selection):
        with transaction(site.db, write=False):
            rows = event_rows(site, events.by_ids(site.db, page))
        yield from rows


def event_rows(site: Site, listed: list[Event]) -> list[Row]:
    rows = [_event_row(event) for event in listed]
    if rows and site.settings.georeference:
        eastings, northings, _ = np.array([event.origin.position for event in listed]).T
        places = zip(*to_geographic(site.settings.georeference, eastings, northings), strict=True)
        for row, (latitude, longitude) in zip(rows, places, strict=True):
            row.update(latitude=round(float(latitude), 7), longitude=round(float(longitude), 7))
    return rows


def shown_row(site: Site, event_id: int) -> Row:
    with transaction(site.db, write=False):
        return event_details(site, catalogue.find_event(site, event_id))


def event_details(site: Site, event: Event) -> Row:
    """Return the event's row with its arrivals, each station's size, its history and method."""
    (row,) = event_rows(site, [event])
    row |= origin_details(event.origin, site.network(event.origin.first_ns))
    row |= {"origins": origin_rows(site.db, event), "decisions": decision_rows(site.db, event.id)}
    return row | size_details(event.size) | {"method": events.method(site.db, event.id)}


def _event_row(event: Event) -> Row:
    return {
        "id": event.id,
        **origin_fields(event.origin),
        "kind": event.kind,
        "kind_reasons": list(event.kind_reasons),
        **size_fields(event.size),
        **mechanism_fields(event.mechanism),
        "blasts": list(event.blasts),
        "source": event.source,
        "label": event.label,
        "warnings": list(event.warnings),
        "tags": list(event.tags),
        "reviewed": event.reviewed,
        "relative_error_m": figures(event.relative_error_m),
    }


def rejection_rows(site: Site, selection: Selection) -> Iterator[Row]:
    return (
        {"time": format_time(one.time_ns), "stations": one.stations}
        | {"source": source, "label": label, "reason": one.reason}
        for one, source, label in origins.rejections(site.db, selection)
    )
