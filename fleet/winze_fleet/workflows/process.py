"""From stored reports and picks to the catalogue.

Time is cut into fixed tiles. A tile's events depend only on what is stored in and around it,
so the catalogue is the same whether reports came live, late, out of order or from files.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version

import msgspec

from winze_fleet.records.results import Origin, Rejection, Source, Unmeasured
from winze_fleet.seismology.associate import history_s
from winze_fleet.seismology.detect import detect
from winze_fleet.seismology.identity import shared_arrivals
from winze_fleet.seismology.locate import locate
from winze_fleet.store import events, origins, pending, picks, reports, sensors
from winze_fleet.store.database import StoreError, transaction
from winze_fleet.workflows import measure
from winze_fleet.workflows.blasts import match_blasts
from winze_fleet.workflows.progress import Progress, unwatched
from winze_fleet.workflows.site import Site, held
from winze_shared.times import LATEST_NS, format_time, to_ns

_TILE_SPANS = 8
_LEAST_SPAN_S = 0.05

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    changed: set[int] = field(default_factory=set)
    """Events that are new, or were located or measured anew."""
    withdrawn: set[int] = field(default_factory=set)
    rejections: list[Rejection] = field(default_factory=list)


def process(site: Site, *, again: bool = False, progress: Progress = unwatched) -> Outcome:
    """Work off what is pending, or with `again` everything. Stopped midway, it resumes."""
    with held(site.folder, "process", wait=True):
        if again:
            with transaction(site.db):
                pending.add_everything(site.db)
        # Read first: work that arrives later may concern sensors that this run has not seen.
        waiting = pending.waiting(site.db)
        run = _Run(site, again=again)
        steps = list(run.steps(waiting))
        for done, (step, finished) in enumerate(steps):
            progress(done, len(steps))
            step()
            if finished:
                with transaction(site.db):
                    pending.finish(site.db, finished)
        if again:
            with transaction(site.db):
                match_blasts(site, 0, LATEST_NS)
        progress(len(steps), len(steps))
        return run.outcome


class _Run:
    def __init__(self, site: Site, *, again: bool) -> None:
        self.site, self.db, self.outcome = site, site.db, Outcome()
        self.stations, self.network = sensors.by_station(site.db), site.network()
        self.span_ns = to_ns(max(self.network.span_s, _LEAST_SPAN_S))
        self.history_ns = to_ns(history_s(self.network))
        self.tile_ns = _TILE_SPANS * self.span_ns
        self._again, self._measured = again, set[int]()
        method = {
            "winze": version("winze"),
            "rock": msgspec.structs.asdict(site.settings.rock),
            "search": msgspec.structs.asdict(site.settings.search),
            "sensors": measure.basis(self.stations),
        }
        with transaction(site.db):
            self.method = origins.method_id(site.db, msgspec.json.encode(method).decode())

    def steps(self, waiting: list[pending.Work]) -> Iterator[tuple[Callable[[], None], list[int]]]:
        """Yield each piece of work, with the pending rows that it finishes."""
        groups: dict[int, list[int]] = {}
        tiles: dict[tuple[Source, int], list[int]] = {}
        for work in waiting:
            if work.group_id is not None:
                groups.setdefault(work.group_id, []).append(work.id)
                continue
            first = (work.start_ns - 2 * self.span_ns) // self.tile_ns
            last = (work.end_ns + 2 * self.span_ns + self.history_ns) // self.tile_ns
            for tile in range(first, last):
                tiles.setdefault((work.source, tile), [])
            tiles.setdefault((work.source, last), []).append(work.id)
        for group_id, ids in groups.items():
            yield partial(self._group, group_id), ids
        for (source, tile), ids in sorted(tiles.items()):
            yield partial(self._tile, source, tile * self.tile_ns), ids

    def _group(self, group_id: int) -> None:
        given = picks.of_group(self.db, group_id)
        first_ns = min(pick.time_ns for pick in given)
        known = [pick for pick in given if pick.station in self.stations]
        (result,) = _guarded(lambda: [locate(known, self.network)], first_ns)
        if isinstance(result, Rejection):
            result = msgspec.structs.replace(result, time_ns=first_ns)
        with transaction(self.db):
            before = origins.of_group(self.db, group_id)
            if isinstance(result, Origin):
                event_id = before.event_id if before else self._identify([result], "grouped")[0]
                origins.put(self.db, event_id, "grouped", group_id, result, self.method)
            elif before and not before.withdrawn:
                self._withdraw(before)
            self._reject("grouped", group_id, (0, LATEST_NS), [result])
        for time_ns in {result.time_ns, before.origin.time_ns if before else result.time_ns}:
            self._follow_up(time_ns, time_ns)

    def _tile(self, source: Source, start_ns: int) -> None:
        end_ns, since_ns = start_ns + self.tile_ns, start_ns - 5 * self.span_ns // 4
        read = reports.onsets_between if source == "waveforms" else picks.loose_between
        loose = read(self.db, since_ns - self.history_ns, end_ns + 3 * self.span_ns // 2)
        known = [pick for pick in loose if pick.station in self.stations]
        results = _guarded(lambda: detect(known, self.network, since_ns), start_ns)
        # Tiles overlap a little, or an event on the border could be left by each to the other.
        early_ns = start_ns - self.span_ns // 8
        found = [r for r in results if isinstance(r, Origin) and early_ns <= r.first_ns < end_ns]
        found.sort(key=lambda origin: origin.time_ns)
        with transaction(self.db):
            before = origins.first_picked_between(self.db, start_ns, end_ns - 1)
            kept = {
                origins.put(self.db, event_id, source, None, origin, self.method)
                for origin, event_id in zip(found, self._identify(found, source), strict=True)
            }
            for stored in before:
                if stored.source == source and not stored.withdrawn and stored.event_id not in kept:
                    self._withdraw(stored)
            self._reject(source, None, (start_ns, end_ns), results)
        self._follow_up(start_ns, end_ns)

    def _identify(self, found: list[Origin], source: Source) -> list[int | None]:
        """Return the event that each origin is of, or None for a new one."""
        pairs = []
        for index, origin in enumerate(found):
            span = origin.first_ns - self.span_ns, origin.first_ns + self.span_ns
            nearby = origins.first_picked_between(self.db, *span)
            # A person's two groups are two events, however alike.
            taken = {one.event_id for one in nearby if one.source == source == "grouped"}
            for stored in nearby:
                shared = shared_arrivals(origin, stored.origin, self.network)
                if shared and stored.event_id not in taken:
                    rank = stored.source != source, stored.withdrawn, -shared
                    pairs.append((rank, stored.event_id, index))
        ids: list[int | None] = [None] * len(found)
        for _, event_id, index in sorted(pairs):
            if ids[index] is None and event_id not in ids:
                ids[index] = event_id
        return ids

    def _withdraw(self, stored: origins.Stored) -> None:
        origins.withdraw(self.db, stored.event_id, stored.source)
        if events.by_id(self.db, stored.event_id) is None:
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
        origins.put_rejections(self.db, source, group_id, span, own)
        self.outcome.rejections += own

    def _follow_up(self, start_ns: int, end_ns: int) -> None:
        """Measure the events around a span whose inputs have changed, and match its blasts."""
        # An origin lies before its first pick by up to the time that S takes from afar.
        start_ns -= 2 * self.span_ns + to_ns(self.network.farthest_m / self.network.rock.vs)
        for event in events.between(self.db, start_ns, end_ns):
            ids = measure.report_ids(self.db, event.origin, self.network)
            basis = measure.basis(event.origin, ids, self.method)
            redo = self._again and event.id not in self._measured
            if redo or basis != events.basis(self.db, event.id):
                self._measure(event.id, event.origin, ids, basis)
        with transaction(self.db):
            match_blasts(self.site, start_ns, end_ns)

    def _measure(
        self, event_id: int, origin: Origin, ids: dict[str, list[int]], basis: str
    ) -> None:
        try:
            recorded = measure.recordings(self.db, origin, ids, self.stations, self.network)
            size, mechanism = measure.measure(recorded, origin, self.network)
        except StoreError:
            raise
        except Exception as error:
            log.exception("Event %d could not be measured.", event_id)
            size = mechanism = Unmeasured(f"measuring failed: {error!r}")
        with transaction(self.db):
            events.put_measurement(
                self.db, event_id, size, mechanism, basis=basis, method=self.method
            )
        self._measured.add(event_id)
        self.outcome.changed.add(event_id)
        self.outcome.withdrawn.discard(event_id)


def _guarded(job: Callable[[], list[Origin | Rejection]], time_ns: int) -> list[Origin | Rejection]:
    """Run a job; a fault in it is recorded as a rejection, and stops no other event."""
    try:
        return job()
    except Exception as error:
        log.exception("The picks at %s could not be located.", format_time(max(time_ns, 0)))
        return [Rejection(time_ns=time_ns, stations=0, reason=f"locating failed: {error!r}")]
