"""From the inlet to the outbox: the signal chains, and the settings that they run under."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping

import msgspec

from winze_edge.health import Health
from winze_edge.inlet import Arrival, Inlet, PortState
from winze_edge.outbox.store import Outbox
from winze_edge.ring.keeper import Ring
from winze_edge.spool import Spool
from winze_edge.stations import Stations
from winze_edge.wiring import Wiring
from winze_shared.errors import MessageError, WinzeError
from winze_shared.messages import Count, Rollout, decode
from winze_shared.settings import NodeSettings

SETTINGS_WAIT_S = 8.0
BATCH_S = 1.0
"""How long samples wait for company. A report is this much later at most."""

log = logging.getLogger(__name__)


class Recorder:
    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        inlet: Inlet,
        outbox: Outbox,
        ring: Ring,
        health: Health,
    ) -> None:
        self._time_is_known = dict.fromkeys(wirings, True)
        self._inlet = inlet
        self._health = health
        self._spool = Spool(outbox, health)
        self._offers: deque[bytes] = deque(maxlen=16)
        self._rollout: Rollout | None = None
        try:
            self._rollout = outbox.rollout()
        except MessageError as error:
            log.error("The stored settings are unreadable (%s); asking the fleet again.", error)
        health.settings_version = self._rollout.version if self._rollout else 0
        settings = self._rollout.settings if self._rollout else NodeSettings()
        self._stations = Stations(wirings, settings, health, ring.add)

    def offer(self, payload: bytes) -> None:
        """Take a rollout from any thread. It is applied between two batches of samples."""
        self._offers.append(payload)
        self._inlet.wake()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.step(BATCH_S)
        self.finish()

    def step(self, timeout_s: float) -> None:
        while self._offers:
            self._consider(self._offers.popleft())
        self._record(self._inlet.take(timeout_s, samples=not self._awaits_settings()))

    def finish(self) -> None:
        """Work off the inlet and keep the triggers still open."""
        while items := self._inlet.take(0):
            self._record(items)
        self._spool.add(self._stations.flush(), self._health.settings_version)
        self._store(insist=True)
        if lost := len(self._spool) + self._spool.lost:
            raise WinzeError(f"{lost} triggers are lost: the outbox's disk had no room for them.")

    def _awaits_settings(self) -> bool:
        """Say whether to hold samples back, so that none meets settings about to be replaced."""
        first_s = self._inlet.first_samples_s
        if self._rollout is not None:
            return False
        return first_s is None or time.monotonic() < first_s + SETTINGS_WAIT_S

    def _record(self, items: list[Arrival | PortState]) -> None:
        for item in items:
            if isinstance(item, Arrival):
                self._stations.add(item)
                continue
            self._stations.note_port(item.port, faulty=item.fault is not None)
            # Stored first: a status that shows this fault also counts the last triggers.
            self._work()
            self._health.set_fault(f"port {item.port}", item.fault)
        self._work()

    def _work(self) -> None:
        self._spool.add(self._stations.work(), self._health.settings_version)
        self._store()
        for port in self._time_is_known:
            self._judge_time(port)

    def _judge_time(self, port: str) -> None:
        clock = self._stations.unknown_clock(port)
        unknown = f"The time of the samples from {port} is unknown."
        fault = f"{unknown} {clock.note or ''}".strip() if clock else None
        self._health.set_fault(f"time of {port}", fault)
        # The note may hold a changing figure, so only the change of state is logged.
        if fault and self._time_is_known[port]:
            log.error("%s", fault)
        elif not fault and not self._time_is_known[port]:
            log.info("No more samples of unknown time come from %s.", port)
        self._time_is_known[port] = not fault

    def _store(self, *, insist: bool = False) -> None:
        self._spool.store(insist=insist)
        self._health.gaps = self._stations.gaps
        if not len(self._spool):
            self._health.channels = self._stations.channels()

    def _consider(self, payload: bytes) -> None:
        try:
            rollout = decode(payload, Rollout)
            if rollout != self._rollout:
                self._stations.retune(rollout.settings, self._inlet.peek())
                self._rollout = rollout
                self._spool.add_rollout(rollout)
                self._store(insist=True)
                log.info("Now running settings version %d.", rollout.version)
        except WinzeError as error:
            refusal = _stated_version(payload), str(error)
            if refusal != self._health.refusal:
                log.error("Settings were refused, and the old ones stay: %s", error)
            self._health.refusal = refusal
        else:
            self._health.refusal = None
            self._health.settings_version = rollout.version


class _Versioned(msgspec.Struct):
    version: Count


def _stated_version(payload: bytes) -> int | None:
    try:
        return msgspec.msgpack.decode(payload, type=_Versioned).version
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
