"""Collect, process and push, until stopped."""

import logging
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from winze_fleet.formats.site_file import read_settings
from winze_fleet.records.results.event import Event
from winze_fleet.records.results.origin import Rejection
from winze_fleet.records.results.size import Size
from winze_fleet.store import events, pending
from winze_fleet.store.database import StoreError
from winze_fleet.workflows.alerts.watch import keep_alerting
from winze_fleet.workflows.collect import Collector
from winze_fleet.workflows.connect import linked
from winze_fleet.workflows.dispatch import Dispatcher
from winze_fleet.workflows.process import process
from winze_fleet.workflows.progress import Progress
from winze_fleet.workflows.retention import keep_pruning
from winze_fleet.workflows.site import Site, held, open_site, settings_path
from winze_shared.errors import WinzeError
from winze_shared.times import format_time

_TICK_S = 0.2
_MOST_TICKS = 8
"""Processing waits for a lull in the reports, so that an event is whole, but only this long."""

log = logging.getLogger(__name__)


class _StoppedError(Exception):
    pass


def serve(folder: Path, stop: threading.Event, *, broker: str | None, port: int) -> None:
    """Serve a site through the broker given, else the site's own, else an embedded one."""
    with ExitStack() as stack:
        site = stack.enter_context(open_site(folder))
        stack.enter_context(held(folder, "serve", wait=False))
        link = stack.enter_context(linked(site, broker=broker, port=port))
        collector = Collector(site.db, link.connection, link.bars)
        dispatcher = Dispatcher(site, link.connection)
        pool = stack.enter_context(ThreadPoolExecutor(3))
        duties = _keep_processing, keep_alerting, keep_pruning
        workers = [pool.submit(duty, folder, stop) for duty in duties]
        stack.callback(stop.set)
        while not stop.is_set() and not any(worker.done() for worker in workers):
            collector.turn(_TICK_S)
            dispatcher.turn(collector.statuses)
            if not stop.is_set():
                link.turn()
    for worker in workers:
        worker.result()


def _keep_processing(folder: Path, stop: threading.Event) -> None:
    def check_stop(done: float, total: float) -> None:
        if stop.is_set():
            raise _StoppedError

    with open_site(folder) as site, suppress(_StoppedError):
        newest, ticks, complaint = None, 0, ""
        told: deque[Rejection] = deque(maxlen=200)
        while not stop.wait(_TICK_S):
            before, newest = newest, pending.newest(site.db)
            ticks = 0 if newest is None else ticks + 1
            if newest is None or (newest != before and ticks < _MOST_TICKS):
                continue
            ticks, trouble = 0, ""
            try:
                site = replace(site, settings=read_settings(settings_path(folder)))
            except (WinzeError, OSError) as error:
                trouble = f"{error} The last good settings stay in use."
            try:
                _process_aloud(site, check_stop, told)
            except StoreError as error:
                trouble = f"{error} Processing will be tried again."
            if trouble not in ("", complaint):
                log.error("%s", trouble)
            complaint = trouble


def _process_aloud(site: Site, progress: Progress, told: deque[Rejection]) -> None:
    outcome = process(site, progress=progress)
    for event_id in sorted(outcome.changed):
        if event := events.by_id(site.db, event_id):
            log.info("%s", _headline(event))
    for event_id in sorted(outcome.withdrawn):
        log.info("Event %d is withdrawn: later reports do not bear it out.", event_id)
    # A tile is worked again and again while it fills, and gives the same rejections each time.
    for rejection in outcome.rejections:
        if rejection not in told:
            told.append(rejection)
            when, stations = format_time(max(rejection.time_ns, 0)), rejection.stations
            log.info("No event from %d stations at %s: %s", stations, when, rejection.reason)


def _headline(event: Event) -> str:
    origin = event.origin
    place = "E {:.0f} N {:.0f} Z {:.0f}".format(*origin.position)
    size = f"Mw {event.size.mw:.1f}" if isinstance(event.size, Size) else "not sized"
    blast = f", blast {', '.join(event.blasts)}" if event.blasts else ""
    return (
        f"Event {event.id} at {format_time(origin.time_ns)}: {place} "
        f"within {origin.error_m:.0f} m, {len(origin.arrivals)} phases, {size}{blast}."
    )
