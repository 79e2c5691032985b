"""Other programs to measure against, each in a virtual environment of its own under build/."""

import subprocess
import sys
from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "build" / "peers"


class NoPeerError(Exception):
    """A peer could not be installed. The message says why."""


def peer_python(name: str, *pins: str) -> Path:
    """Return a Python that has the pinned packages, installing them the first time."""
    folder = _FOLDER / name
    python, stamp, wanted = folder / "bin" / "python", folder / "installed", " ".join(pins)
    if python.exists() and stamp.is_file() and stamp.read_text() == wanted:
        return python
    print(f"Installing {wanted} in {folder}", file=sys.stderr)
    for command in (
        [sys.executable, "-m", "venv", "--clear", folder],
        [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *pins],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            said = (done.stderr or done.stdout).strip().splitlines() or ["no reason given"]
            raise NoPeerError(f"{name} could not be installed in {folder}: {said[-1]}")
    stamp.write_text(wanted)
    return python
