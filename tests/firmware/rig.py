"""Running the firmware on the simulated board, and reading what it sent."""

import json
import os
import shutil
import struct
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from winze_edge.digitizers.winze import PROTOCOL

FIRMWARE = Path(__file__).parents[2] / "edge" / "firmware"
SIMULATED = Path(__file__).parent / "simulated"


def micropython():
    program = shutil.which("micropython", path=Path(sys.executable).parent)
    if program is None:
        missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        missing("MicroPython is packaged only for x86-64 Linux with Python 3.11 to 3.13")
    return program


def command(folder, line, *, narrow=False, firmware=FIRMWARE, **scenario):
    (path := folder / "scenario.json").write_text(json.dumps(scenario))
    if narrow:
        return [sys.executable, "-B", SIMULATED / "narrow.py", firmware, path, line]
    return [micropython(), "-X", "heapsize=8M", SIMULATED / "board.py", firmware, path, line]


@dataclass
class Outcome:
    blocks: tuple
    data: bytes
    seen: dict

    def runs(self):
        """Return the numbers and the samples of each run."""
        runs = {}
        for block in self.blocks:
            runs.setdefault(block.run, []).append(block)
        return [
            (
                np.concatenate([b.first + np.arange(b.samples.shape[1]) for b in blocks]),
                np.hstack([b.samples for b in blocks]),
            )
            for blocks in runs.values()
        ]

    def counters(self):
        values = struct.unpack_from(">4H", self.data, self.data.rindex(b"WZ\x01") + 22)
        return dict(zip(("crc_errors", "missed", "dropped", "restarts"), values, strict=True))


def run(folder, duration_us=160_000, **scenario):
    line = folder / "line.bin"
    done = subprocess.run(
        command(folder, line, duration_us=duration_us, **scenario),
        capture_output=True,
        text=True,
        timeout=120,
    )
    if done.returncode or "Traceback" in done.stdout + done.stderr:
        raise RuntimeError(done.stdout + done.stderr)
    data = line.read_bytes()
    return Outcome(PROTOCOL.decoder().feed(data).counted, data, json.loads(done.stdout))
