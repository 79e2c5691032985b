"""What the node's threads know of its state, gathered for the heartbeat."""

import logging
import threading

from winze_shared.messages import Activity, ChannelStatus, Retreat, Status

_TEXT_CHARACTERS = 1000

log = logging.getLogger(__name__)


class Health:
    """Each attribute has one writer, which replaces its value whole."""

    def __init__(self) -> None:
        self.settings_version = 0
        self.refusal: tuple[int | None, str] | None = None
        self.went_back: Retreat | None = None
        self.linked = False
        """Whether the broker is connected."""
        self.heard_ports: frozenset[str] = frozenset()
        """Those whose samples are reaching a signal chain."""
        self.activity: Activity | None = None
        self.channels: tuple[ChannelStatus, ...] = ()
        self.unstored = 0
        self.uncounted_losses = 0
        """Triggers given up that the outbox could not yet be told of."""
        self.bad_frames: dict[str, int] = {}
        """By port."""
        self.ring_start_ns: int | None = None
        self.gaps = 0
        self._faults: dict[str, str] = {}
        self._lock = threading.Lock()

    def set_fault(self, part: str, fault: str | None) -> None:
        """Note what is wrong with a part of the node, or with None that nothing is."""
        with self._lock:
            if fault is None:
                self._faults.pop(part, None)
            else:
                self._faults[part] = fault

    def report_fault(self, part: str, fault: str | None) -> None:
        """Note it, and log it if it is news."""
        if fault != self._faults.get(part):
            if fault is None:
                log.info("The %s works again.", part)
            else:
                log.error("%s", fault)
            self.set_fault(part, fault)

    def status(self) -> Status:
        """Return the state, without what the outbox has to add to its counts."""
        with self._lock:
            fault = " ".join(self._faults.values())
        refused_version, refusal = self.refusal or (None, "")
        return Status(
            settings_version=self.settings_version,
            refused_version=refused_version,
            refusal=message_text(refusal) or None,
            fault=message_text(fault) or None,
            channels=self.channels,
            backlog=self.unstored,
            lost=self.uncounted_losses,
            ring_start_ns=self.ring_start_ns,
            bad_frames=sum(self.bad_frames.values()),
            gaps=self.gaps,
            went_back=self.went_back,
            activity=self.activity,
        )


def message_text(text: str) -> str:
    # A path may hold bytes that are not UTF-8, which no message can carry.
    return text.encode(errors="replace").decode()[:_TEXT_CHARACTERS]
