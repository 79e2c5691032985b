"""One node, from serial bytes to outbox: six channels at 2000 sps with an event each second.

Each measurement runs in a process of its own on one core, so that its peak memory is its own.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE_HZ = 2000
STREAMS = [f"600{sensor}{component}0" for sensor in "12" for component in "ZNE"]
START_NS = 1_704_067_200 * 10**9
QUIET_S = 3
READ_BYTES = 256
"""A USB adapter hands over what 16 ms brought, which at this load is about 400 bytes."""
TARGET_SPEED, TARGET_MB = 50, 150


def generate(folder: Path, seconds: int) -> dict[str, float]:
    """Write the samples, and the bytes that a digitizer would send for them."""
    import numpy as np

    from winze_edge.digitizers.gcf.sender import GcfSender
    from winze_shared.trace import Trace

    generator = np.random.default_rng(1)
    samples = generator.normal(0, 40, (len(STREAMS), seconds * RATE_HZ))
    time_s = np.arange(RATE_HZ // 4) / RATE_HZ
    for second in range(QUIET_S, seconds):
        size, corner_hz = 10 ** generator.uniform(3.3, 5), generator.uniform(100, 300)
        wave = size * np.sin(2 * np.pi * corner_hz * time_s) * np.exp(-time_s * corner_hz / 2)
        p = second * RATE_HZ + generator.integers(100)
        for first, weight in (p, 1), (p + generator.integers(40, 160), 3):
            directions = generator.normal(0, weight, (len(STREAMS), 1))
            samples[:, first : first + len(wave)] += directions * wave
    counts = samples.round().astype(np.int32)
    np.save(folder / "samples.npy", counts)
    sender = GcfSender(
        Trace("", stream, START_NS, RATE_HZ, row)
        for stream, row in zip(STREAMS, counts, strict=True)
    )
    with (folder / "line.bin").open("wb") as line:
        while sender.due_ns() is not None:
            line.write(sender.send())
    return {"events": seconds - QUIET_S}


def node(folder: Path, seconds: int) -> dict[str, float]:
    import winze_edge.cli
    import winze_edge.node  # noqa: F401  The memory must include all that `run` imports.
    from winze_edge.digitizers import find_protocol
    from winze_edge.health import Health
    from winze_edge.inlet import Inlet
    from winze_edge.outbox import Outbox
    from winze_edge.port import Port
    from winze_edge.recorder import Recorder
    from winze_edge.wiring import parse_wiring
    from winze_shared.messages import Report, Rollout, decode
    from winze_shared.settings import NodeSettings, PickerSettings

    gcf, inlet, health = find_protocol("gcf"), Inlet(), Health()
    with Outbox(folder) as outbox, (folder / "line.bin").open("rb") as line:
        # As a fleet would set it for a small mine. Unset, events this close make one report.
        settings = NodeSettings(picker=PickerSettings(s_minus_p_s=0.2))
        outbox.keep_rollout(Rollout(version=1, settings=settings))
        port = Port("", 460800, gcf, inlet, health)
        recorder = Recorder(parse_wiring("G07", [], gcf), inlet, outbox, health)
        cpu_s, wall_s = time.process_time(), time.perf_counter()
        while data := line.read(READ_BYTES):
            if port.receive(data):  # As on a live node, the recorder wakes for each block.
                recorder.step(0)
        recorder.finish()
        cpu_s, wall_s = time.process_time() - cpu_s, time.perf_counter() - wall_s
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        if [c.latest_ns for c in health.channels] != [START_NS + seconds * 10**9] * len(STREAMS):
            sys.exit("The node did not get through all of the samples.")
        entries = outbox.after(0, outbox.backlog)
        onsets = sum(len(decode(outbox.payload(e), Report).trigger.onsets) for e in entries)
    return {
        "cpu_s": cpu_s,
        "wall_s": wall_s,
        "mb": peak / 1e6 * (1 if sys.platform == "darwin" else 1024),
        "reports": len(entries),
        "onsets": onsets,
    }


def peer(folder: Path, seconds: int) -> dict[str, float]:
    """ObsPy's band-pass and trigger, on whole channels already in memory."""
    import numpy as np
    from obspy.signal.filter import bandpass
    from obspy.signal.trigger import recursive_sta_lta, trigger_onset

    counts = np.load(folder / "samples.npy")
    cpu_s = time.process_time()
    for row in counts:
        trigger_onset(recursive_sta_lta(bandpass(row, 10, 600, RATE_HZ, corners=2), 20, 4096), 6, 2)
    return {"cpu_s": time.process_time() - cpu_s}


PARTS = {"generate": generate, "node": node, "peer": peer}


def measure(part: str, folder: str, seconds: int) -> dict[str, float]:
    command = [sys.executable, __file__, "--seconds", str(seconds), "--part", part, folder]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout
    figures: dict[str, float] = json.loads(output)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300, help="length of the recording")
    parser.add_argument("--part", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    seconds = options.seconds
    if options.part:
        print(json.dumps(PARTS[options.part[0]](Path(options.part[1]), seconds)))
        return
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    # Not in /tmp, which may be memory, where a commit costs nothing.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=Path(__file__).parent) as folder:
        made, ours, theirs = (measure(part, folder, seconds) for part in PARTS)
    speed = seconds / ours["cpu_s"]
    print(f"{len(STREAMS)} channels at {RATE_HZ} sps for {seconds} s, {made['events']} events")
    print(f"found   {ours['reports']} reports with {ours['onsets']} onsets")
    print(f"speed   {speed:.0f} times real time by CPU time (target: at least {TARGET_SPEED})")
    print(f"        {seconds / ours['wall_s']:.0f} times by the clock, with waits for the disk")
    print(f"memory  {ours['mb']:.0f} MB at the peak (target: under {TARGET_MB})")
    print(
        f"ObsPy   {seconds / theirs['cpu_s']:.0f} times real time for one filter and recursive "
        f"STA/LTA alone; the whole node takes {ours['cpu_s'] / theirs['cpu_s']:.1f} times as long"
    )
    if speed < TARGET_SPEED or ours["mb"] >= TARGET_MB or ours["reports"] < 0.9 * made["events"]:
        sys.exit("A target is missed.")


if __name__ == "__main__":
    main()
