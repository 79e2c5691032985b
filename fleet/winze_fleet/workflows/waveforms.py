"""The stored waveforms of an event."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from winze_fleet.records.inputs import Sensor
from winze_fleet.records.results import Origin
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.recording import Recording, assemble
from winze_fleet.store import reports, sensors
from winze_fleet.store.database import Database
from winze_fleet.workflows.site import Site
from winze_shared.messages import Window
from winze_shared.times import to_ns

ReportIds: TypeAlias = dict[str, list[int]]


def report_ids(db: Database, origin: Origin, network: Network) -> ReportIds:
    """Return, for each station, the reports that hold the time of its P or its S."""
    found = {}
    for station in network.places:
        distance_m = network.distance_m(origin.position, station)
        p_ns, s_ns = (origin.time_ns + to_ns(distance_m * network.slowness(p)) for p in "PS")
        if ids := reports.overlapping(db, station, p_ns, s_ns):
            found[station] = ids
    return found


def recordings(
    db: Database,
    origin: Origin,
    ids: ReportIds,
    stations: Mapping[str, Sequence[Sensor]],
    network: Network,
) -> list[Recording]:
    recorded = []
    for station, own in ids.items():
        triggers = [reports.trigger(db, one) for one in own]
        windows = [window for trigger in triggers for window in trigger.windows]
        clock_s = max((t.clock.bound_s or 0 for t in triggers if t.clock), default=0)
        onsets = [onset for trigger in triggers for onset in trigger.onsets]
        recorded.append(
            assemble(station, windows, stations[station], origin, network, clock_s / 2, onsets)
        )
    return recorded


def event_recordings(site: Site, origin: Origin) -> list[Recording]:
    network = site.network()
    ids = report_ids(site.db, origin, network)
    return recordings(site.db, origin, ids, sensors.by_station(site.db), network)


def nearest_spectra(site: Site, origin: Origin) -> tuple[str | None, list[Window]]:
    """Return the first station to report an event, and the windows that carry its spectra."""
    ids = report_ids(site.db, origin, site.network())
    for arrival in origin.arrivals:
        triggers = [reports.trigger(site.db, one) for one in ids.get(arrival.station, [])]
        if triggers:
            nearest = min(triggers, key=lambda trigger: abs(trigger.on_ns - arrival.time_ns))
            return arrival.station, list(nearest.windows)
    return None, []
