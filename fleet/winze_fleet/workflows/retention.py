"""The part of `serve` that lets old waveforms go."""

import threading
from pathlib import Path


def keep_pruning(folder: Path, stop: threading.Event) -> None:
    stop.wait()
