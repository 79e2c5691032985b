"""What is on its way into the outbox, held in memory while the disk refuses it."""

import logging
import time
from collections.abc import Iterable

from winze_edge.health import Health
from winze_edge.outbox.schema import OutboxError
from winze_edge.outbox.store import Finding, Outbox
from winze_edge.strength import has_waveforms, strength
from winze_shared.messages import Report, Trigger, encode
from winze_shared.packing import without_waveforms

MAX_HELD = 1000
_MAX_HELD_BYTES = 16 * 2**20
_RETRY_S = 1.0

log = logging.getLogger(__name__)


class Spool:
    def __init__(self, outbox: Outbox, health: Health) -> None:
        self._outbox = outbox
        self._health = health
        self._held: list[tuple[Finding, int]] = []
        self._held_bytes = 0
        self._retry_s = 0.0
        self._complained = False
        self.lost = 0
        """Triggers given up since the disk last took a write."""

    def __len__(self) -> int:
        return len(self._held)

    def add(self, triggers: Iterable[Trigger], settings_version: int) -> None:
        for trigger in triggers:
            try:
                size = _size(trigger)
            except (TypeError, ValueError, OverflowError):
                if not self._complained:
                    self._complained = True
                    log.exception("A trigger of %s cannot be encoded.", trigger.station)
                self.lost += 1
                continue
            self._held.append((Finding(trigger, settings_version), size))
            self._held_bytes += size

    def store(self, *, insist: bool = False) -> None:
        """Write what is held. After a refusal the disk gets a rest, unless told to `insist`."""
        waiting = self._held or self.lost
        if waiting and (insist or time.monotonic() >= self._retry_s):
            try:
                self._write()
            except OutboxError as error:
                self._retry_s = time.monotonic() + _RETRY_S
                self._health.report_fault("outbox", str(error))
        self._shed()
        self._health.unstored, self._health.uncounted_losses = len(self._held), self.lost
        full = "The outbox is full, and sheds its weakest triggers; restore the link to the fleet."
        self._health.report_fault("outbox's cap", full if self._outbox.cramped else None)

    def _shed(self) -> None:
        """Keep within the bounds by the outbox's rule: the weakest waveforms, then the weakest."""
        while len(self._held) > MAX_HELD or self._held_bytes > _MAX_HELD_BYTES:
            held = self._held
            heavy = [n for n, (finding, _) in enumerate(held) if has_waveforms(finding.trigger)]
            strip = bool(heavy) and len(held) <= MAX_HELD
            among = heavy if strip else range(len(held))
            index = min(among, key=lambda n: strength(self._held[n][0].trigger))
            finding, size = held.pop(index)
            self._held_bytes -= size
            if strip:
                trigger = without_waveforms(finding.trigger)
                held.insert(index, (Finding(trigger, finding.settings_version), _size(trigger)))
                self._held_bytes += held[index][1]
            else:
                self.lost += 1
                self._health.report_fault("memory", "Memory is full too; weak triggers are lost.")

    def _write(self) -> None:
        # In small commits, so that a disk with a little room takes what it can.
        while self._held or self.lost:
            batch = self._held[:8]
            self._outbox.add([finding for finding, _ in batch], lost=self.lost)
            del self._held[:8]
            self._held_bytes -= sum(size for _, size in batch)
            if self.lost:
                log.error("%d triggers were lost before they reached the outbox.", self.lost)
                self._health.set_fault("memory", None)
                self.lost = self._health.uncounted_losses = 0
        self._health.report_fault("outbox", None)


def _size(trigger: Trigger) -> int:
    return len(encode(Report(epoch="", sequence=0, settings_version=0, trigger=trigger)))
