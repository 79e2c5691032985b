"""The part of `serve` that raises and sends alerts."""

import threading
from pathlib import Path


def keep_alerting(folder: Path, stop: threading.Event) -> None:
    stop.wait()
