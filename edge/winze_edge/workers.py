"""The node's threads, each of which can be stopped and watched."""

import logging
import threading
from collections.abc import Callable

from winze_shared.errors import WinzeError

log = logging.getLogger(__name__)


class _Stop(threading.Event):
    """A worker asks whether to stop once in each round, so the asking shows that it goes round."""

    asked = False

    def is_set(self) -> bool:
        self.asked = True
        return super().is_set()

    def wait(self, timeout: float | None = None) -> bool:
        self.asked = True
        return super().wait(timeout)


class Worker(threading.Thread):
    """If it ends, for whatever reason, so does the node."""

    def __init__(
        self, name: str, work: Callable[[threading.Event], None], stop_node: threading.Event
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.stop = _Stop()
        self.failed = False
        self._work = work
        self._stop_node = stop_node
        self._starting = threading.Lock()

    def start_once(self) -> None:
        """Start, unless some thread has already seen to it."""
        if self._starting.acquire(blocking=False):
            self.start()

    def end(self) -> None:
        self.stop.set()
        if self.ident is not None:
            self.join()

    def run(self) -> None:
        self.failed = True
        try:
            self._work(self.stop)
            self.failed = False
        except WinzeError as error:
            log.critical("%s", error)
        except Exception:
            log.critical("The %s thread died, so the node stops.", self.name, exc_info=True)
        finally:
            self._stop_node.set()


def all_went_round(workers: list[Worker]) -> bool:
    """Say whether each that was started has done a round since the last time that all had."""
    started = [worker for worker in workers if worker.ident is not None]
    if not all(worker.stop.asked for worker in started):
        return False
    for worker in started:
        worker.stop.asked = False
    return True
