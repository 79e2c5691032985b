"""The fleet's end of a rig: settings, and fetching the ring."""

import itertools
from typing import NamedTuple

import numpy as np
import pymseed

from tests.edge.listener import Listener
from winze_shared.messages import Request, Rollout, encode
from winze_shared.packing import unpack
from winze_shared.settings import NodeSettings, PickerSettings, TriggerSettings
from winze_shared.times import LATEST_NS
from winze_shared.trace import Trace

# Short averages and windows, so that the first event after a fault is not missed. One wide
# band, which the noise does not trigger.
_SETTINGS = NodeSettings(
    trigger=TriggerSettings(bands=1, sta_s=0.08, lta_s=1.0), picker=PickerSettings(s_minus_p_s=0.3)
)
_TIME_IS_QUESTIONABLE = 0x02


class Record(NamedTuple):
    trace: Trace
    questionable: bool


class Fleet(Listener):
    def __init__(self, port):
        super().__init__(port)
        self._versions, self._requests = itertools.count(1), itertools.count()

    def roll_out(self):
        version = next(self._versions)
        self.send("settings", encode(Rollout(version=version, settings=_SETTINGS)), retain=True)
        return version

    def next_status(self, condition, what):
        """Wait for a status, newer than any so far, that meets the condition."""
        seen = len(self.statuses)
        return self.until(lambda: list(filter(condition, self.statuses[seen:])), what)[0]

    def ring(self):
        records, start_ns = {}, 0
        while start_ns < LATEST_NS:
            excerpt = self._ask(start_ns)
            assert excerpt.refusal is None, excerpt.refusal
            found = [
                *map(_record, pymseed.MS3Record.from_buffer(excerpt.records, unpack_data=True))
            ]
            # A record that spans the end of one excerpt opens the next too.
            records[start_ns] = [r for r in found if r.trace.start_ns >= start_ns]
            start_ns = excerpt.until_ns
        return [record for found in records.values() for record in found]

    def _ask(self, start_ns):
        name = f"r{next(self._requests)}"
        self.send("request", encode(Request(id=name, start_ns=start_ns, end_ns=LATEST_NS)))
        return self.until(lambda: [e for e in self.excerpts if e.id == name], "an excerpt")[0]


def windows(report):
    return [unpack(report.trigger.station, window) for window in report.trigger.windows]


def _record(record):
    _, station, _, *channel = record.sourceid.split("_")
    samples = np.array(record.np_datasamples)
    trace = Trace(station, "".join(channel), record.starttime, record.samprate, samples)
    return Record(trace, bool(record.flags & _TIME_IS_QUESTIONABLE))
