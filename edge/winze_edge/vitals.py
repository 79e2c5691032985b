"""The state of the computer that the node runs on."""

import contextlib
import shutil
from pathlib import Path

_THERMAL = Path("/sys/class/thermal")


def temperature_c(thermal: Path = _THERMAL) -> float | None:
    """Return that of the hottest zone; None if the computer shows none."""
    readings = []
    for path in thermal.glob("thermal_zone*/temp"):
        with contextlib.suppress(OSError, ValueError):
            readings.append(int(path.read_bytes()) / 1000)
    # A zone without a sensor reads absolute zero or the like.
    return max((reading for reading in readings if -100 < reading < 200), default=None)


def disk_free_bytes(folder: Path) -> int | None:
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return None
