"""A good push and a bad one, by the real command, while the fleet is at work."""

import subprocess
import time

from soak.nodes import FLOODS_BELOW
from tests.processes import wait_for

TARGET_S = 5.0
_GOOD = 8.0
_BAD = FLOODS_BELOW - 0.5


def _push(rig, level):
    """Return the command's exit code, and how long after its start each node took the level."""
    rig.winze("config", "set", "trigger.on", level)
    began_s = time.time()
    code = subprocess.run(
        rig.command("config", "push", "--wait", 60), capture_output=True
    ).returncode
    return code, {
        name: at_s - began_s
        for name, levels in rig.ask("levels").items()
        for taken, at_s in levels
        if taken == level
    }


def try_pushes(rig, say, *, timed):
    count = len(rig.mine.stations)
    code, took_s = _push(rig, _GOOD)
    last_s = max(took_s.values(), default=float("inf"))
    say(
        f"A push reached {len(took_s)} nodes in {last_s:.1f} s from the command's start, canary "
        f"included (target {TARGET_S:g} s)",
        (code, len(took_s)) == (0, count) and (last_s < TARGET_S or not timed),
    )
    code, took_s = _push(rig, _BAD)
    wait_for(
        lambda: all(levels[-1][0] == _GOOD for levels in rig.ask("levels").values()),
        "the canary to be restored",
    )
    say(
        f"A push that floods reached {len(took_s)} of {count} nodes, and was taken back",
        code == 1 and len(took_s) == 1,
    )
