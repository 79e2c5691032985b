"""What is on its way into the outbox, held in memory while the disk refuses it."""

import logging
import time
from collections import deque
from collections.abc import Iterable

from winze_edge.health import Health
from winze_edge.outbox import Finding, Outbox, OutboxError
from winze_shared.messages import Report, Rollout, Trigger, encode

MAX_HELD = 1000
_MAX_HELD_BYTES = 16 * 2**20
_RETRY_S = 1.0

log = logging.getLogger(__name__)


class Spool:
    def __init__(self, outbox: Outbox, health: Health) -> None:
        self._outbox = outbox
        self._health = health
        self._held: deque[tuple[Finding, int]] = deque()
        self._held_bytes = 0
        self._rollout: Rollout | None = None
        self._retry_s = 0.0
        self._complained = False
        self.shed = 0
        """Triggers given up since the disk last took a write."""

    def __len__(self) -> int:
        return len(self._held)

    def add(self, triggers: Iterable[Trigger], settings_version: int) -> None:
        for trigger in triggers:
            try:
                size = len(
                    encode(Report(epoch="", sequence=0, settings_version=0, trigger=trigger))
                )
            except (TypeError, ValueError, OverflowError):
                if not self._complained:
                    self._complained = True
                    log.exception("A trigger of %s cannot be encoded.", trigger.station)
                continue
            self._held.append((Finding(trigger, settings_version), size))
            self._held_bytes += size

    def add_rollout(self, rollout: Rollout) -> None:
        self._rollout = rollout

    def store(self, *, insist: bool = False) -> None:
        """Write what is held. After a refusal the disk gets a rest, unless told to `insist`."""
        if (self._held or self._rollout) and (insist or time.monotonic() >= self._retry_s):
            try:
                self._write()
            except OutboxError as error:
                self._retry_s = time.monotonic() + _RETRY_S
                self._health.report_fault("outbox", str(error))
        while len(self._held) > MAX_HELD or self._held_bytes > _MAX_HELD_BYTES:
            self._held_bytes -= self._held.popleft()[1]
            self.shed += 1
            self._health.report_fault("memory", "Memory is full too; the oldest triggers are lost.")
        self._health.unstored = len(self._held)

    def _write(self) -> None:
        if self._rollout:
            self._outbox.keep_rollout(self._rollout)
            self._rollout = None
        # In small commits, so that a disk with a little room takes what it can.
        while self._held:
            batch = [self._held[index][0] for index in range(min(8, len(self._held)))]
            self._outbox.add(batch)
            self._held_bytes -= sum(self._held.popleft()[1] for _ in batch)
        self._health.report_fault("outbox", None)
        if self.shed:
            log.error("%d triggers were lost while the outbox could not be written.", self.shed)
            self._health.set_fault("memory", None)
            self.shed = 0
