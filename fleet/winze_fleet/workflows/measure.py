"""Size and mechanism of stored events, measured again only when their inputs change."""

import hashlib
import logging
from collections.abc import Mapping, Sequence

import msgspec

from winze_fleet.records.inputs import Sensor
from winze_fleet.records.results import Event, Mechanism, Origin, Size, Unmeasured
from winze_fleet.seismology.inversion import measure_mechanism
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.pulses import first_pulses
from winze_fleet.seismology.size import measure_size
from winze_fleet.store import events
from winze_fleet.store.database import Database
from winze_fleet.workflows.waveforms import ReportIds, recordings, report_ids
from winze_shared.times import format_time

_Measured = tuple[Size | Unmeasured, Mechanism | Unmeasured]

log = logging.getLogger(__name__)


def digest(*inputs: object) -> str:
    return hashlib.blake2b(msgspec.msgpack.encode(inputs), digest_size=12).hexdigest()


class Measurer:
    """A measurement's basis is the digest of its origin, its reports and the settings."""

    def __init__(
        self, db: Database, stations: Mapping[str, Sequence[Sensor]], network: Network, method: int
    ) -> None:
        self._db, self._stations, self._network, self._method = db, stations, network, method
        self._ready: dict[Origin, tuple[str, _Measured | None]] = {}

    def prepare(self, found: Sequence[Origin], standing: Sequence[Event]) -> None:
        """Do the slow part ahead of `update`, outside any transaction."""
        stored = {events.basis(self._db, event.id) for event in standing}
        self._ready = {}
        for origin in dict.fromkeys([*found, *(event.origin for event in standing)]):
            ids = report_ids(self._db, origin, self._network)
            basis = digest(origin, ids, self._method)
            self._ready[origin] = basis, None if basis in stored else self._measure(origin, ids)

    def update(self, event: Event) -> bool:
        """Store the measurement of the event's preferred origin, and say whether it is new."""
        basis, measured = self._ready.get(event.origin, ("", None))
        if basis and basis == events.basis(self._db, event.id):
            return False
        if measured is None:
            ids = report_ids(self._db, event.origin, self._network)
            basis, measured = (
                digest(event.origin, ids, self._method),
                self._measure(event.origin, ids),
            )
        events.put_measurement(self._db, event.id, *measured, basis=basis, method=self._method)
        return True

    def _measure(self, origin: Origin, ids: ReportIds) -> _Measured:
        rock = self._network.rock
        try:
            recorded = recordings(self._db, origin, ids, self._stations, self._network)
            size = measure_size(recorded, origin, rock)
            if isinstance(size, Unmeasured):
                return size, size
            if size.corner_hz is None:
                return size, Unmeasured("without a corner frequency the pulses cannot be measured")
            if origin.mirror is not None:
                return size, Unmeasured("two places fit, and see the stations from opposite sides")
            return size, measure_mechanism(first_pulses(recorded, size.corner_hz, rock))
        except Exception as error:
            log.exception("The event at %s could not be measured.", format_time(origin.time_ns))
            failed = Unmeasured(f"measuring failed: {error!r}")
            return failed, failed
