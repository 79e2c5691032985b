"""Collect, process and push, until stopped."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from winze_fleet.workflows.alerts.watch import keep_alerting
from winze_fleet.workflows.collect import Collector
from winze_fleet.workflows.connect import linked
from winze_fleet.workflows.dispatch import Dispatcher
from winze_fleet.workflows.fetch.relay import Relay
from winze_fleet.workflows.retention import keep_pruning
from winze_fleet.workflows.site import held, open_site
from winze_shared.errors import WinzeError

_TICK_S = 0.1
_GATHER_S = 0.025
"""The least time between commits: reports share a sync, and other writers get their turn."""


def serve(folder: Path, stop: threading.Event, *, broker: str | None, port: int) -> None:
    """Serve a site through the broker given, else the site's own, else an embedded one."""
    with ExitStack() as stack:
        site = stack.enter_context(open_site(folder))
        stack.enter_context(held(folder, "serve", wait=False))
        link = stack.enter_context(linked(site, broker=broker, port=port))
        processing = stack.enter_context(_processing(folder))
        collector = Collector(site.db, link.connection, link.bars)
        dispatcher, relay = Dispatcher(site, link.connection), Relay(site.db, link.connection)
        pool = stack.enter_context(ThreadPoolExecutor(2))
        duties = [pool.submit(duty, folder, stop) for duty in (keep_alerting, keep_pruning)]
        stack.callback(stop.set)
        while not stop.is_set() and not any(duty.done() for duty in duties):
            began_s = time.monotonic()
            collector.turn(_TICK_S)
            dispatcher.turn(collector.statuses)
            relay.turn(collector.statuses)
            if processing.poll() is not None and not stop.wait(1):
                raise WinzeError(
                    f"Processing ended with code {processing.returncode}, so `serve` stops; "
                    "start it again. The nodes keep their reports meanwhile."
                )
            if not stop.is_set():
                link.turn()
            stop.wait(began_s + _GATHER_S - time.monotonic())
    for duty in duties:
        duty.result()


@contextmanager
def _processing(folder: Path) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-P", "-m", "winze_fleet.workflows.worker", str(folder.resolve())]
    # In a group of its own, so that Ctrl-C reaches `serve` alone, which then ends it.
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0) as process:
        try:
            yield process
        finally:
            process.kill()
