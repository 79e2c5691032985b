"""Size and mechanism of stored events, measured again only when their inputs change."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime

from winze_fleet.records.results.event import Event
from winze_fleet.records.results.kind import Judged
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.repeat import DISMISSED
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.kind import judge_kind
from winze_fleet.store import events, pending
from winze_fleet.store.database import PASSING
from winze_fleet.workflows.epochs import Epochs
from winze_fleet.workflows.processing.mechanisms import mechanism_of
from winze_fleet.workflows.processing.methods import Methods, digest
from winze_fleet.workflows.processing.sizes import size_of
from winze_fleet.workflows.scan.lending import is_better, relative_size
from winze_fleet.workflows.site import Site
from winze_fleet.workflows.waveforms import ReportIds, recordings, report_ids
from winze_shared.times import SECOND, format_time

Measured = tuple[Size | Unmeasured, Mechanism | Unmeasured]

log = logging.getLogger(__name__)


class Measurer:
    """A measurement's basis is the digest of its origin, its reports and the settings."""

    def __init__(
        self,
        site: Site,
        epochs: Epochs,
        methods: Methods,
        known: Mapping[str, Measured] | None = None,
    ) -> None:
        """`known` holds what was measured elsewhere, by basis."""
        self._known = known or {}
        self._site, self._db, self._epochs, self._methods = site, site.db, epochs, methods
        self._generation = pending.generation(site.db)
        self._ready: dict[Origin, tuple[str, Measured | None]] = {}

    def prepare(self, found: Sequence[Origin], standing: Sequence[Event]) -> None:
        """Do the slow part ahead of `update`, outside any transaction."""
        stored = {(events.basis(self._db, one.id) or "").partition("+")[0] for one in standing}
        self._ready = {}
        for origin in dict.fromkeys([*found, *(event.origin for event in standing)]):
            basis, ids = self._basis(origin)
            measured = self._known.get(basis)
            if measured is None and basis not in stored:
                measured = self._measure(origin, ids)
            self._ready[origin] = basis, measured

    def by_basis(self, found: Sequence[Origin]) -> dict[str, Measured]:
        self.prepare(found, [])
        return {basis: measured for basis, measured in self._ready.values() if measured}

    def update(self, event: Event) -> bool:
        """Store the measurement of the event's preferred origin, and say whether it is new."""
        basis, measured = self._ready.get(event.origin, ("", None))
        relative = relative_size(self._db, event.id)
        lent = f"+{digest(relative)}" if relative else ""
        if basis and basis + lent == events.basis(self._db, event.id):
            return False
        if measured is None:
            basis, ids = self._basis(event.origin)
            measured = self._measure(event.origin, ids)
        if relative and is_better(relative, measured[0], event.source):
            measured = relative, Unmeasured("it is sized only by correlation")
        method = self._methods.id_at(event.origin.first_ns)
        judged = judge_kind(event.origin, *measured, self._in_blasting_hours(event.origin))
        if any(one.endswith(DISMISSED) for one in event.origin.warnings):
            judged = Judged("noise", ("it repeats an event that is noise",))
        events.put_measurement(
            self._db, event.id, *measured, basis=basis + lent, method=method, judged=judged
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

    def _measure(self, origin: Origin, ids: ReportIds) -> Measured:
        epoch = self._epochs.at(origin.first_ns)
        try:
            recorded = recordings(self._db, origin, ids, epoch.stations, epoch.network)
            size = size_of(self._site, epoch.network, recorded, origin)
            if isinstance(size, Unmeasured):
                return size, size
            return size, mechanism_of(self._site, epoch.network, recorded, origin, size)
        except PASSING:
            raise
        except Exception as error:
            log.exception("The event at %s could not be measured.", format_time(origin.time_ns))
            failed = Unmeasured(f"measuring failed: {error!r}")
            return failed, failed
