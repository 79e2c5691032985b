"""Bringing the catalogue up to date for one tile of time, or one group of picks.

The work is done first and written in one transaction, so a reader never sees a new place
beside an old size, and the collector is not kept waiting.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import msgspec

from winze_fleet.records.results.event import Source
from winze_fleet.records.results.origin import Origin, Rejection
from winze_fleet.seismology.identity import shared_arrivals
from winze_fleet.seismology.locate import locate
from winze_fleet.store import events, origins, pending, picks
from winze_fleet.store.database import transaction
from winze_fleet.workflows.blasts import match_blasts
from winze_fleet.workflows.detection import find_origins
from winze_fleet.workflows.epochs import Epoch, Epochs
from winze_fleet.workflows.measure import Measurer
from winze_fleet.workflows.methods import Methods
from winze_fleet.workflows.site import Site
from winze_fleet.workflows.tiles import span_ns
from winze_shared.times import LATEST_NS, format_time, to_ns

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    changed: set[int] = field(default_factory=set)
    """Events that are new, or were located or measured anew."""
    withdrawn: set[int] = field(default_factory=set)
    rejections: list[Rejection] = field(default_factory=list)


class Reviser:
    def __init__(self, site: Site, outcome: Outcome) -> None:
        self.outcome = outcome
        self._site, self._db, self._epochs = site, site.db, Epochs(site)
        self._network = self._epochs.at(LATEST_NS).network
        self._span_ns = span_ns(self._network)
        self._methods = Methods(site, self._epochs)
        self._measurer = Measurer(site, self._epochs, self._methods)

    def revise(self, work: pending.Work) -> bool:
        """Do a piece of pending work and strike it off. Say whether there was anything to it."""
        worked = True
        if work.group_id is not None:
            self._group(work.group_id)
        elif worked := not self._is_empty(work):
            for epoch in self._epochs.between(work.start_ns, work.end_ns):
                reach = max(work.start_ns, epoch.start_ns), min(work.end_ns, epoch.end_ns)
                self._stretch(work.source, epoch, *reach)
        with transaction(self._db):
            pending.finish(self._db, [work.id])
        return worked

    def _is_empty(self, work: pending.Work) -> bool:
        """Say whether a tile lies beyond the last report, as live data's next tiles do."""
        since_ns = work.start_ns - 2 * self._span_ns - pending.longest_report_ns(self._db)
        return (
            work.source == "waveforms"
            and pending.next_stored(self._db, "waveforms", since_ns) is None
        )

    def _group(self, group_id: int) -> None:
        given = picks.of_group(self._db, group_id)
        first_ns = min(pick.time_ns for pick in given)
        epoch = self._epochs.at(first_ns)
        known = [pick for pick in given if epoch.holds(pick.station, pick.time_ns)]
        (result,) = _guarded(lambda: [locate(known, epoch.network)], first_ns)
        if isinstance(result, Rejection):
            result = msgspec.structs.replace(result, time_ns=first_ns)
        before = origins.of_group(self._db, group_id)
        found = [result] if isinstance(result, Origin) else []
        if before and abs(before.origin.first_ns - first_ns) > self._span_ns:
            # The picks were moved to another time, where they are of another event.
            with self._writing([], before.origin.first_ns, before.origin.first_ns):
                self._withdraw(before)
                origins.release(self._db, group_id)
            before = None
        with self._writing(found, first_ns - self._span_ns, first_ns + self._span_ns):
            if found:
                event_id = before.event_id if before else self._identify(found, "grouped")[0]
                self._put(event_id, "grouped", group_id, found[0])
            elif before and not before.withdrawn:
                self._withdraw(before)
            self._reject("grouped", group_id, (0, LATEST_NS), [result])

    def _stretch(self, source: Source, epoch: Epoch, start_ns: int, end_ns: int) -> None:
        reach = start_ns - 5 * self._span_ns // 4, end_ns + 3 * self._span_ns // 2
        results = _guarded(lambda: find_origins(self._site, epoch, source, *reach), start_ns)
        # Tiles overlap a little, or an event on the border could be left by each to the other.
        early_ns = max(start_ns - self._span_ns // 8, epoch.start_ns)
        found = [r for r in results if isinstance(r, Origin) and early_ns <= r.first_ns < end_ns]
        found.sort(key=lambda origin: origin.time_ns)
        with self._writing(found, start_ns, end_ns):
            before = origins.first_picked_between(self._db, start_ns, end_ns - 1)
            kept = {
                self._put(event_id, source, None, origin)
                for origin, event_id in zip(found, self._identify(found, source), strict=True)
            }
            for stored in before:
                if stored.source == source and not stored.withdrawn and stored.event_id not in kept:
                    self._withdraw(stored)
            self._reject(source, None, (start_ns, end_ns), results)

    def _put(self, event_id: int | None, source: Source, group: int | None, origin: Origin) -> int:
        method = self._methods.id_at(origin.first_ns)
        return origins.put(self._db, event_id, source, group, origin, method)

    @contextmanager
    def _writing(self, found: list[Origin], start_ns: int, end_ns: int) -> Iterator[None]:
        """Wrap the writing of origins; sizes, mechanisms and blasts follow in the same commit."""
        # An origin lies before its first pick by up to the time that S takes from afar.
        start_ns -= self._span_ns + to_ns(self._network.farthest_m / self._network.rock.vs)
        self._measurer.prepare(found, events.between(self._db, start_ns, end_ns))
        with transaction(self._db):
            yield
            for event in events.between(self._db, start_ns, end_ns):
                if self._measurer.update(event):
                    self.outcome.changed.add(event.id)
                    self.outcome.withdrawn.discard(event.id)
            match_blasts(self._site, start_ns, end_ns)

    def _identify(self, found: list[Origin], source: Source) -> list[int | None]:
        """Return the event that each origin is of, or None for a new one."""
        pairs = []
        for index, origin in enumerate(found):
            span = origin.first_ns - self._span_ns, origin.first_ns + self._span_ns
            nearby = origins.first_picked_between(self._db, *span)
            # A person's two groups are two events, however alike.
            taken = {one.event_id for one in nearby if source == "grouped" and one.group_id}
            for stored in nearby:
                shared = shared_arrivals(origin, stored.origin, self._network)
                if shared and stored.event_id not in taken:
                    rank = stored.source != source, stored.withdrawn, -shared
                    pairs.append((rank, stored.event_id, index))
        ids: list[int | None] = [None] * len(found)
        for _, event_id, index in sorted(pairs):
            if ids[index] is None and event_id not in ids:
                ids[index] = event_id
        return ids

    def _withdraw(self, stored: origins.Stored) -> None:
        origins.withdraw(self._db, stored.event_id, stored.source)
        if events.by_id(self._db, stored.event_id) is None:
            self.outcome.changed.discard(stored.event_id)
            self.outcome.withdrawn.add(stored.event_id)

    def _reject(
        self,
        source: Source,
        group_id: int | None,
        span: tuple[int, int],
        results: list[Origin | Rejection],
    ) -> None:
        own = [r for r in results if isinstance(r, Rejection) and span[0] <= r.time_ns < span[1]]
        origins.put_rejections(self._db, source, group_id, span, own)
        self.outcome.rejections += own


def _guarded(job: Callable[[], list[Origin | Rejection]], time_ns: int) -> list[Origin | Rejection]:
    """Run a job; a fault in it is recorded as a rejection, and stops no other event."""
    try:
        return job()
    except Exception as error:
        log.exception("The picks at %s could not be located.", format_time(max(time_ns, 0)))
        return [Rejection(time_ns=time_ns, stations=0, reason=f"locating failed: {error!r}")]
