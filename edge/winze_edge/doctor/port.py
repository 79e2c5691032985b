"""Whether a digitizer's port can be had, and whether its adapter is set up well."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from winze_edge.doctor.finding import Finding, from_error
from winze_edge.lines import LineAbsentError
from winze_shared.errors import WinzeError

_PATTERNS = ("serial/by-id/*", "serial[0-9]", "ttyUSB*", "ttyACM*", "ttyAMA*", "cu.usb*")
_MOST_HOLD_S = 0.002


@dataclass(frozen=True, kw_only=True)
class Access:
    exists: bool
    permitted: bool
    others: Sequence[str] = ()


def serial_ports(devices: Path = Path("/dev")) -> list[str]:
    """Return each port once, by its most lasting name."""
    ports: dict[Path, str] = {}
    for pattern in _PATTERNS:
        for path in sorted(devices.glob(pattern)):
            ports.setdefault(path.resolve(), str(path))
    return list(ports.values())


def measure_access(port: str) -> Access:
    return Access(
        exists=os.access(port, os.F_OK),
        permitted=os.access(port, os.R_OK | os.W_OK),
        others=serial_ports(),
    )


def judge_refusal(station: str, port: str, error: WinzeError, access: Access | None) -> Finding:
    """Explain a port that did not open. A UDP port has no `access`."""
    if access and not access.exists:
        found = f"{port} does not exist, and no serial adapter is plugged in."
        mend = "Plug it in, or try another cable or socket."
        if access.others:
            found = f"{port} does not exist; there is {', '.join(access.others)}."
            mend = "Check the cable, or set port to the right one."
    elif access and not access.permitted:
        found = f"This user may not open {port}."
        mend = "Run as the node's user (sudo -u winze), who must be in the group dialout."
    elif not isinstance(error, LineAbsentError) and "Another program" in str(error):
        found = f"{port} is held, probably by the running node, so its digitizer was not checked."
        mend = "Run sudo systemctl stop winze-node, check again, and then start it."
    else:
        return from_error("problem", "port", station, str(error))
    return Finding("problem", "port", station, found, mend)


def judge_port(station: str, port: str, hold_s: float) -> list[Finding]:
    """Judge a port that opened."""
    warnings = []
    if hold_s > _MOST_HOLD_S:
        found = f"The adapter's latency timer holds bytes for {hold_s * 1000:.0f} ms."
        mend = "Run the installer, whose udev rule sets 1 ms, and plug the adapter in again."
        warnings.append(Finding("warning", "port", station, found, mend))
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", port):
        found = f"{port} may get another number when it is plugged in again."
        mend = "Set port to its name in /dev/serial/by-id."
        warnings.append(Finding("warning", "port", station, found, mend))
    return warnings or [Finding("ok", "port", station, f"{port} is open.")]
