"""A small, valid report."""

import numpy as np

from winze_shared.messages import Onset, Report, Trigger
from winze_shared.packing import pack
from winze_shared.trace import Trace

START_NS = 1_800_000_000 * 10**9


def report(sequence=1, station="G1"):
    start_ns = START_NS + sequence * 10**9
    trace = Trace(station, "Z", start_ns, 1000.0, np.arange(40, dtype=np.int32))
    at_ns = trace.time_of(20)
    onset = Onset(
        time_ns=at_ns, error_s=0.001, phase="P", snr=9.0, amplitude=40.0, channel="Z", polarity=1
    )
    trigger = Trigger(
        station=station, on_ns=at_ns, off_ns=trace.end_ns, onsets=(onset,), windows=(pack(trace),)
    )
    return Report(epoch="first", sequence=sequence, settings_version=1, trigger=trigger)
