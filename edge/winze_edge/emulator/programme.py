"""What the emulator is to send: one station of a recording, as a digitizer's streams."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from winze_edge.digitizers.interface import WireProtocol
from winze_edge.emulator.conform import choose_scale, conform, to_counts
from winze_edge.emulator.recording import choose_station, read_recording
from winze_shared.errors import WinzeError
from winze_shared.times import SECOND, format_time, to_ns
from winze_shared.trace import Trace

log = logging.getLogger(__name__)


def prepare(
    paths: Sequence[Path],
    protocol: WireProtocol,
    *,
    station: str | None = None,
    duration_s: float | None = None,
    scale: float | None = None,
    now: bool = False,
) -> list[Trace]:
    """Return traces for the protocol's sender."""
    recording = read_recording(paths)
    traces = _within_inputs(choose_station(recording, station), protocol)
    if now:
        traces = _moved_to_now(traces)
    traces = _datable(traces, protocol)
    if duration_s is not None:
        start_ns = min(trace.start_ns for trace in traces)
        traces = [trace.between(start_ns, start_ns + to_ns(duration_s)) for trace in traces]
        traces = [trace for trace in traces if len(trace.samples)]

    # Chosen from all stations, so that emulators playing one file agree on it.
    float_scale = scale or choose_scale(recording)
    if scale or any(trace.samples.dtype.kind == "f" for trace in traces):
        log.warning("The samples are multiplied by %g to make counts.", float_scale)
    bits = protocol.sample_bits
    counts = [
        to_counts(trace, float_scale if trace.samples.dtype.kind == "f" else scale or 1, bits)
        for trace in traces
    ]
    least_hz = max((t.rate_hz for t in counts), default=0) if protocol.one_rate else 0
    traces = [fitted for trace in counts if (fitted := conform(trace, protocol, least_hz))]
    if not traces:
        raise WinzeError(f"Nothing is left that {protocol.name} can carry; play a longer stretch.")

    channels = sorted({trace.channel for trace in traces})
    streams = dict(zip(channels, protocol.name_streams(channels), strict=True))
    for channel, stream in streams.items():
        log.info("%s %s is stream %s.", traces[0].station, channel, stream)
    return [replace(trace, channel=streams[trace.channel]) for trace in traces]


def _within_inputs(traces: list[Trace], protocol: WireProtocol) -> list[Trace]:
    """Keep as many channels as the protocol has inputs, verticals first."""
    most = protocol.most_streams
    channels = sorted({t.channel for t in traces}, key=lambda name: (name[-1:] != "Z", name))
    if most is None or len(channels) <= most:
        return traces
    log.warning("Left out, as the digitizer has %d input(s): %s.", most, ", ".join(channels[most:]))
    return [trace for trace in traces if trace.channel in channels[:most]]


def _moved_to_now(traces: list[Trace]) -> list[Trace]:
    # Whole seconds keep the samples where they were on the protocol's grid.
    shift_s = time.time_ns() // SECOND - min(trace.start_ns for trace in traces) // SECOND
    log.info("All times are moved by %+d s.", shift_s)
    return [replace(trace, start_ns=trace.start_ns + shift_s * SECOND) for trace in traces]


def _datable(traces: list[Trace], protocol: WireProtocol) -> list[Trace]:
    times = protocol.times_ns
    kept = [trace for trace in traces if trace.start_ns in times and trace.end_ns in times]
    span = f"{format_time(times.start)[:10]} to {format_time(times.stop)[:10]}"
    if not kept:
        raise WinzeError(f"{protocol.name} carries dates from {span} only; add --now.")
    if len(kept) < len(traces):
        log.warning("Samples dated outside %s are left out.", span)
    return kept
