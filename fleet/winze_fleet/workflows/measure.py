"""Size and mechanism of stored events, measured again only when their inputs change."""

import logging
from collections.abc import Sequence
from datetime import datetime

from winze_fleet.records.results.event import Event
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.kind import judge_kind
from winze_fleet.store import events, pending
from winze_fleet.workflows.epochs import Epochs
from winze_fleet.workflows.mechanisms import mechanism_of
from winze_fleet.workflows.methods import Methods, digest
from winze_fleet.workflows.site import Site
from winze_fleet.workflows.sizes import size_of
from winze_fleet.workflows.waveforms import ReportIds, recordings, report_ids
from winze_shared.times import SECOND, format_time

_Measured = tuple[Size | Unmeasured, Mechanism | Unmeasured]

log = logging.getLogger(__name__)


class Measurer:
    """A measurement's basis is the digest of its origin, its reports and the settings."""

    def __init__(self, site: Site, epochs: Epochs, methods: Methods) -> None:
        self._site, self._db, self._epochs, self._methods = site, site.db, epochs, methods
        self._generation = pending.generation(site.db)
        self._ready: dict[Origin, tuple[str, _Measured | None]] = {}

    def prepare(self, found: Sequence[Origin], standing: Sequence[Event]) -> None:
        """Do the slow part ahead of `update`, outside any transaction."""
        stored = {events.basis(self._db, event.id) for event in standing}
        self._ready = {}
        for origin in dict.fromkeys([*found, *(event.origin for event in standing)]):
            basis, ids = self._basis(origin)
            self._ready[origin] = basis, None if basis in stored else self._measure(origin, ids)

    def update(self, event: Event) -> bool:
        """Store the measurement of the event's preferred origin, and say whether it is new."""
        basis, measured = self._ready.get(event.origin, ("", None))
        if basis and basis == events.basis(self._db, event.id):
            return False
        if measured is None:
            basis, ids = self._basis(event.origin)
            measured = self._measure(event.origin, ids)
        method = self._methods.id_at(event.origin.first_ns)
        judged = judge_kind(event.origin, *measured, self._in_blasting_hours(event.origin))
        events.put_measurement(
            self._db, event.id, *measured, basis=basis, method=method, judged=judged
        )
        if (air := measured[0].air_blast) and not event.air_blast:
            # Tiles that were worked before this one may have made events of the air's onsets.
            last_ns = max(arrival.time_ns for arrival in air.arrivals)
            pending.add(self._db, "waveforms", event.origin.time_ns, last_ns)
        return True

    def _in_blasting_hours(self, origin: Origin) -> bool | None:
        local = datetime.fromtimestamp(origin.time_ns // SECOND, self._site.zone)
        return self._site.settings.blasts.is_blasting_time(60 * local.hour + local.minute)

    def _basis(self, origin: Origin) -> tuple[str, ReportIds]:
        ids = report_ids(self._db, origin, self._epochs.at(origin.first_ns).network)
        method = self._methods.description_at(origin.first_ns)
        return digest(origin, ids, method, self._generation), ids

    def _measure(self, origin: Origin, ids: ReportIds) -> _Measured:
        epoch = self._epochs.at(origin.first_ns)
        try:
            recorded = recordings(self._db, origin, ids, epoch.stations, epoch.network)
            size = size_of(self._site, epoch.network, recorded, origin)
            if isinstance(size, Unmeasured):
                return size, size
            return size, mechanism_of(self._site, epoch.network, recorded, origin, size)
        except Exception as error:
            log.exception("The event at %s could not be measured.", format_time(origin.time_ns))
            failed = Unmeasured(f"measuring failed: {error!r}")
            return failed, failed
