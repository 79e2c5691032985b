"""The queue between the serial port and the signal chain."""

import threading
import time
from collections import deque
from dataclasses import dataclass

from winze_shared.trace import Trace

_CAPACITY_SAMPLES = 4_000_000  # 16 MB: over five minutes of six channels at 2000 sps.
_OVERHEAD_SAMPLES = 100
_BATCH = 64


@dataclass(frozen=True, slots=True)
class PortState:
    """A change at the port, which takes its turn among the samples."""

    fault: str | None


class Inlet:
    def __init__(self, capacity_samples: int = _CAPACITY_SAMPLES) -> None:
        self.first_samples_s: float | None = None
        """When the first samples came, on the monotonic clock."""
        self._room = capacity_samples
        self._items: deque[Trace | PortState] = deque()
        self._changed = threading.Condition()

    @property
    def full(self) -> bool:
        return self._room <= 0

    def put(self, *items: Trace | PortState) -> None:
        """Never waits or refuses: the writer stops reading its port while the inlet is `full`."""
        with self._changed:
            for item in items:
                self._items.append(item)
                self._room -= _size(item)
                if self.first_samples_s is None and isinstance(item, Trace):
                    self.first_samples_s = time.monotonic()
            self._changed.notify()

    def take(self, timeout_s: float, *, samples: bool = True) -> list[Trace | PortState]:
        """Return the oldest items; without `samples`, only those ahead of the first trace."""

        def ready() -> bool:
            return bool(self._items) and (samples or isinstance(self._items[0], PortState))

        items: list[Trace | PortState] = []
        with self._changed:
            self._changed.wait_for(ready, timeout_s)
            while len(items) < _BATCH and ready():
                items.append(self._items.popleft())
                self._room += _size(items[-1])
        return items

    def peek(self) -> list[Trace]:
        with self._changed:
            return [item for item in self._items if isinstance(item, Trace)]


def _size(item: Trace | PortState) -> int:
    return _OVERHEAD_SAMPLES + (len(item.samples) if isinstance(item, Trace) else 0)
