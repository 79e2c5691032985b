"""The origins that the stored picks and waveforms give in a stretch of time."""

from winze_fleet.records.results.event import Source
from winze_fleet.records.results.origin import Origin, Rejection
from winze_fleet.seismology.associate import history_s
from winze_fleet.seismology.detect import detect
from winze_fleet.store import picks, reports
from winze_fleet.workflows.epochs import Epoch
from winze_fleet.workflows.site import Site
from winze_shared.times import to_ns


def find_origins(
    site: Site, epoch: Epoch, source: Source, since_ns: int, until_ns: int
) -> list[Origin | Rejection]:
    """Return what the arrivals between two times give. It only reads."""
    read = reports.onsets_between if source == "waveforms" else picks.loose_between
    loose = read(site.db, since_ns - to_ns(history_s(epoch.network)), until_ns)
    known = [pick for pick in loose if epoch.holds(pick.station, pick.time_ns)]
    return detect(known, epoch.network, since_ns)
