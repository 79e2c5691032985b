"""The queue between the ports and the signal chain."""

import threading
import time
from collections import deque
from typing import NamedTuple

from winze_shared.messages import Clock
from winze_shared.trace import Trace

_CAPACITY_SAMPLES = 4_000_000  # 16 MB: over five minutes of six channels at 2000 sps.
_OVERHEAD_SAMPLES = 100
_BATCH_SAMPLES = 50_000


class Arrival(NamedTuple):
    port: str
    traces: tuple[Trace, ...]
    """No station yet, and a stream ID for a channel."""
    clock: Clock


class PortState(NamedTuple):
    """A change at a port, which takes its turn among the samples."""

    port: str
    fault: str | None


class Inlet:
    """Samples gather until the reader's wait is over: work costs less in batches."""

    def __init__(self, capacity_samples: int = _CAPACITY_SAMPLES) -> None:
        self.first_samples_s: float | None = None
        """When the first samples came, on the monotonic clock."""
        self._capacity = capacity_samples
        self._held = 0
        self._items: deque[tuple[Arrival | PortState, int]] = deque()
        self._lock = threading.Lock()
        self._urgent = threading.Event()

    @property
    def full(self) -> bool:
        return self._held >= self._capacity

    def put(self, item: Arrival | PortState) -> None:
        """Never waits or refuses: a writer stops reading its port while the inlet is `full`."""
        size = 0
        if isinstance(item, Arrival):
            for trace in item.traces:
                size += _OVERHEAD_SAMPLES + len(trace.samples)
            if self.first_samples_s is None:
                self.first_samples_s = time.monotonic()
        with self._lock:
            self._items.append((item, size))
            self._held += size
            filled = self._held - size < _BATCH_SAMPLES <= self._held
        if filled or isinstance(item, PortState):
            self.wake()

    def wake(self) -> None:
        """End the reader's wait."""
        self._urgent.set()

    def take(self, timeout_s: float, *, samples: bool = True) -> list[Arrival | PortState]:
        """Return the oldest items; without `samples`, only those ahead of the first arrival."""
        if timeout_s and not (samples and self._held >= _BATCH_SAMPLES):
            self._urgent.wait(timeout_s)
        self._urgent.clear()
        items: list[Arrival | PortState] = []
        with self._lock:
            enough = self._held - _BATCH_SAMPLES
            while self._items and self._held > enough:
                if not samples and isinstance(self._items[0][0], Arrival):
                    break
                item, size = self._items.popleft()
                items.append(item)
                self._held -= size
        return items

    def peek(self) -> list[Trace]:
        with self._lock:
            items = list(self._items)
        return [trace for item, _ in items if isinstance(item, Arrival) for trace in item.traces]
