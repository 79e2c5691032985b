"""Keeps the log small when a fault comes and goes for months."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable

PERIOD_S = 3600.0
MOST_ALIKE = 3
MOST_FROM_ONE_PLACE = 60


class LogLimit(logging.Filter):
    """Passes a few of each line an hour, and a few dozen from each place in the code."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._began_s = clock()
        self._passed: Counter[object] = Counter()
        self._left_out = 0
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        text, place = record.getMessage(), (record.pathname, record.lineno)
        with self._lock:
            if self._clock() >= self._began_s + PERIOD_S:
                if self._left_out:
                    record.msg = f"{text} ({self._left_out} repeated lines were left out.)"
                    record.args = None
                self._began_s, self._left_out = self._clock(), 0
                self._passed.clear()
            if record.levelno < logging.CRITICAL and (
                self._passed[text] >= MOST_ALIKE or self._passed[place] >= MOST_FROM_ONE_PLACE
            ):
                self._left_out += 1
                return False
            self._passed.update((text, place))
        return True


def limit_log() -> None:
    for handler in logging.getLogger().handlers:
        handler.addFilter(LogLimit())
