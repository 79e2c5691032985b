"""Usage: python -m soak [--short]. The exit code is 1 if anything failed.

The short form judges neither times nor memory. Where the system allows, it runs on a small
file system of its own, which it really fills.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from soak import accounts, ground
from soak.guards import try_guards
from soak.pushes import try_pushes
from soak.rig import Rig
from tests.processes import wait_for


class Plan(NamedTuple):
    nodes: int
    loops: int
    down_s: float
    kills: int


FULL = Plan(nodes=200, loops=64, down_s=10, kills=2)
SHORT = Plan(nodes=24, loops=8, down_s=1, kills=1)
_PRIVATE_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def soak(rig, plan, say):
    rig.start()
    steps, start_ns = plan.loops * ground.STEPS, time.time_ns() // 10**6 * 10**6
    rig.ask("play", start_ns, steps)

    def flowing():
        return max(rig.ask("backlog").values()) <= 5

    def survive(fault):
        playing = all(rig.ask("playing").values())
        fault(plan.down_s)
        began_s = time.monotonic()
        wait_for(lambda: not flowing() or time.monotonic() > began_s + 2, "the fault to show")
        wait_for(flowing, f"the reports to flow again after {fault.__name__}", 120)
        what = fault.__name__.replace("_", " ").capitalize()
        took_s = time.monotonic() - began_s
        say(f"{what}: caught up {took_s:.0f} s after its end", playing or plan is SHORT)

    for _ in range(plan.kills):
        survive(rig.kill_collector)
    # From here `serve` runs unbroken, so that a leak would show.
    (memory := accounts.Memory(rig)).start()
    for fault in (rig.fill_disk, rig.cut_links, rig.stall_links, *[rig.kill_broker] * plan.kills):
        survive(fault)
    try_pushes(rig, say, timed=plan is FULL)
    try_guards(rig, say)
    wait_for(lambda: not any(rig.ask("playing").values()), "the end", 600)
    memory.settle(say, judged=plan is FULL)
    wait_for(lambda: not any(rig.ask("backlog").values()), "empty outboxes")
    time.sleep(3 * plan.down_s)
    say("`serve` ran on, with no traceback", rig.serve.poll() is None and not crashes(rig))
    rig.serve.terminate()
    rig.serve.wait(60)
    accounts.settle_reports(rig, steps * ground.STEP_NS / 1e9, say)
    accounts.settle_events(rig, start_ns, steps, say)


def crashes(rig):
    return [line for line in rig.log if line.startswith("Traceback")]


def main(arguments):
    short, own_disk = "--short" in arguments, "--own-disk" in arguments
    if short and not own_disk and can_mount():
        return subprocess.call(
            [*_PRIVATE_MOUNTS, sys.executable, "-m", "soak", *arguments, "--own-disk"]
        )
    plan, verdicts, began_s = SHORT if short else FULL, [], time.monotonic()

    def say(text, passed):
        verdicts.append(bool(passed))
        print(
            f"{time.monotonic() - began_s:4.0f} s  {'ok  ' if passed else 'FAIL'}  {text}",
            flush=True,
        )

    # Each real node syncs to a disk of its own. Here they would share one, so they use memory.
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with (
        tempfile.TemporaryDirectory(prefix="winze-soak-") as disk,
        tempfile.TemporaryDirectory(prefix="winze-soak-", dir=memory) as scratch,
        Rig(Path(disk) / "site", Path(scratch), plan.nodes, own_disk=own_disk) as rig,
    ):
        if own_disk:
            subprocess.check_call(["mount", "-t", "tmpfs", "-o", "size=200m", "soak", disk])
            rig.callback(subprocess.call, ["umount", "--lazy", disk])
        print(f"{plan.nodes} simulated nodes, on Mosquitto with TLS on loopback.", flush=True)
        try:
            soak(rig, plan, say)
        except BaseException:
            print(
                "".join([line for line in rig.log if " INFO Node" not in line][-40:]),
                file=sys.stderr,
            )
            raise
        if crashes(rig):
            print("".join(rig.log[rig.log.index(crashes(rig)[0]) :][:60]), file=sys.stderr)
    print(f"{sum(verdicts)} passed, {verdicts.count(False)} failed")
    return int(not all(verdicts))


def can_mount():
    trial = [*_PRIVATE_MOUNTS, "mount", "-t", "tmpfs", "soak", tempfile.gettempdir()]
    try:
        return subprocess.run(trial, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
