"""What was stored against what was made, and what it cost in memory."""

import contextlib
import sqlite3
import statistics
import threading
from collections import Counter

import numpy as np
import psutil

from soak import ground
from soak.nodes import fingerprint
from tests.system.fleet import query
from winze_shared.messages import Report, decode

_FLAT_MB, _FLAT_SHARE = 15, 0.1


def settle_reports(rig, seconds, say):
    made = Counter((name, one) for name, own in rig.ask("made").items() for one in own)
    stored, size_bytes = Counter(), 0
    with contextlib.closing(sqlite3.connect(rig.site / "winze.db")) as db:
        for node, payload in db.execute("SELECT node, payload FROM reports WHERE node LIKE 'G%'"):
            stored[node, fingerprint(decode(payload, Report).trigger)] += 1
            size_bytes += len(payload)
        (verdict,) = db.execute("PRAGMA quick_check").fetchone()
    lost, extra = (made - stored).total(), (stored - made).total()
    say(
        f"{made.total()} reports of {size_bytes / stored.total() / 1000:.1f} kB, "
        f"{made.total() / seconds:.0f} a second: {lost} lost, {extra} doubled or changed",
        made.total() > 0 and lost == extra == 0 and verdict == "ok",
    )


def settle_events(rig, start_ns, steps, say):
    """Processing shares two cores with the whole fleet, so it need not have finished."""
    true_ns = np.array(
        [
            source.time_ns + ground.shift_ns(rig.mine, start_ns, step)
            for step in range(0, steps, ground.STEPS)
            for source in rig.mine.sources
        ]
    )
    sql = "SELECT time_ns FROM events JOIN origins ON origins.id = origin_id"
    found = Counter()
    for (time_ns,) in query(rig.site / "winze.db", sql):
        nearest = int(np.abs(true_ns - time_ns).argmin())
        found[nearest if abs(true_ns[nearest] - time_ns) < 30e6 else None] += 1
    false = found.pop(None, 0)
    doubled = found.total() - len(found)
    say(
        f"{len(found)} of {len(true_ns)} events located so far: {doubled} doubled, {false} false",
        found and not doubled,
    )


class Memory(threading.Thread):
    """Samples the resident size of each part of `serve`."""

    def __init__(self, rig):
        super().__init__(daemon=True)
        self._rig, self._samples, self._ended = rig, {}, threading.Event()

    def run(self):
        while not self._ended.wait(0.5):
            for name, process in self._rig.parts().items():
                with contextlib.suppress(psutil.Error):
                    self._samples.setdefault(name, []).append(process.memory_info().rss / 2**20)

    def settle(self, say, *, judged):
        self._ended.set()
        self.join()
        for name, sizes in self._samples.items():
            quarter = len(sizes) // 4
            early, late = map(statistics.median, (sizes[quarter : 2 * quarter], sizes[-quarter:]))
            say(
                f"Memory of the {name}: {early:.0f} MB in the second quarter, {late:.0f} MB in the "
                f"last, {max(sizes):.0f} MB at most",
                late - early < max(_FLAT_MB, _FLAT_SHARE * early) or not judged,
            )
