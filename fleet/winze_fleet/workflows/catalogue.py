"""Questions about the catalogue."""

from winze_fleet.records.results.event import Event
from winze_fleet.store import events, origins, pending, reports
from winze_fleet.workflows.site import Site
from winze_shared.errors import WinzeError


def listed(site: Site) -> list[Event]:
    return events.between(site.db)


def find_event(site: Site, event_id: int) -> Event:
    event = events.by_id(site.db, event_id)
    if event is None:
        raise WinzeError(f"There is no event {event_id}; `winze events list` shows the ids.")
    return event


def is_processed(site: Site) -> bool:
    return pending.newest(site.db) is None


def unknown_stations(site: Site) -> list[str]:
    return reports.unknown_stations(site.db)


def left_out(site: Site) -> tuple[int, int]:
    """Return how many groups of picks gave no event, and how many reports have no known time."""
    return origins.count_rejections(site.db), reports.count_undated(site.db)


def event_count(site: Site) -> int:
    return events.count(site.db)
