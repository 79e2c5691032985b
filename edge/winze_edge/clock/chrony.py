"""What chrony says of the host's clock."""

import math
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from winze_shared.errors import WinzeError
from winze_shared.times import to_ns


@dataclass(frozen=True, slots=True)
class Tracking:
    updated_ns: int
    """When it last heard from its source."""
    bound_s: float


def ask_chrony(command: Sequence[str] = ("chronyc",)) -> Tracking:
    """Return chrony's state, or raise WinzeError with why the time is unknown."""
    try:
        answer = subprocess.run(
            [*command, "-n", "-c", "tracking"], capture_output=True, timeout=10, check=False
        )
    except FileNotFoundError:
        raise WinzeError("chrony is not installed; install it, or give --trust-clock.") from None
    except (OSError, subprocess.TimeoutExpired):
        raise WinzeError("chrony does not answer; restart its service.") from None
    if answer.returncode:
        raise WinzeError("chrony is not running; start its service.")
    return parse_tracking(answer.stdout.decode(errors="replace"))


def parse_tracking(line: str) -> Tracking:
    """Read the line of `chronyc -c tracking`."""
    fields = line.strip().split(",")
    try:
        updated_s, correction_s, delay_s, dispersion_s = (float(fields[n]) for n in (3, 4, 10, 11))
        status = fields[13]
    except (ValueError, IndexError):
        raise WinzeError(f"chrony's answer is not understood: {line[:80]!r}.") from None
    bound_s = abs(correction_s) + abs(dispersion_s) + abs(delay_s) / 2
    if status == "Not synchronised" or not (0 < updated_s < 1e10 and math.isfinite(bound_s)):
        raise WinzeError(
            "chrony has not reached a time server; check its settings and the network."
        )
    return Tracking(to_ns(updated_s), bound_s)
