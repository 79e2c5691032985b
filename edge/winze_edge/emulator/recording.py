"""Reading miniSEED files into runs of samples, past whatever damage they hold."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pymseed
from numpy.typing import NDArray

from winze_shared.errors import WinzeError
from winze_shared.times import SECOND
from winze_shared.trace import Trace

_RECORD_START = re.compile(rb"MS\x03|[0-9 \x00]{6}[DRQM][ \x00]")

log = logging.getLogger(__name__)


def read_recording(paths: Sequence[Path]) -> list[Trace]:
    """Return every channel's unbroken runs. Of two records for one time, the first is kept."""
    channels: dict[tuple[str, str], list[Trace]] = defaultdict(list)
    for path in paths:
        records = list(_records(path))
        if not records:
            raise WinzeError(f"{path} holds no miniSEED samples; give a miniSEED recording.")
        for record in records:
            channels[record.station, record.channel] += record.finite_runs()
    return [run for _, records in sorted(channels.items()) for run in _join(records)]


def choose_station(traces: Sequence[Trace], station: str | None) -> list[Trace]:
    stations = sorted({trace.station for trace in traces})
    listed = ", ".join(stations)
    if not stations:
        raise WinzeError("None of the recording's samples is a number; give another recording.")
    if station is None and len(stations) > 1:
        raise WinzeError(f"The recording holds several stations; choose with --station: {listed}.")
    if station is not None and station not in stations:
        raise WinzeError(f"The recording has no station {station}; --station may be: {listed}.")
    return [trace for trace in traces if station in (None, trace.station)]


def _records(path: Path) -> Iterator[Trace]:
    data = path.read_bytes()
    offset = sound_bytes = 0
    while match := _RECORD_START.search(data, offset):
        offset = match.start()
        try:
            record = pymseed.MS3Record.parse(memoryview(data)[offset:], unpack_data=True)
            # libmseed only warns when Steim differences do not add up to the last sample.
            sound = not any("integrity" in text for text in pymseed.get_error_messages())
            trace = _trace(record) if sound else None
        except (pymseed.PymseedError, ValueError):
            sound = False
        if not sound:
            offset += 1
            continue
        offset += record.reclen
        sound_bytes += record.reclen
        if trace:
            yield trace
    if 0 < sound_bytes < len(data):
        log.warning("%s: %d damaged bytes are left out.", path, len(data) - sound_bytes)


def _trace(record: pymseed.MS3Record) -> Trace | None:
    if record.sampletype not in ("i", "f", "d") or not 0 < record.samprate < np.inf:
        return None
    try:
        _, station, location, channel = pymseed.sourceid2nslc(record.sourceid)
    except ValueError:
        station, location, channel = record.sourceid, "", record.sourceid
    samples = record.np_datasamples.astype(np.int32 if record.sampletype == "i" else np.float64)
    # A name of fewer than three characters comes back padded, like Z__.
    channel = channel.replace("_", "")
    name = f"{location}.{channel}" if location else channel
    return Trace(station, name, record.starttime, record.samprate, samples)


def _join(records: list[Trace]) -> Iterator[Trace]:
    run: list[Trace] = []
    count = 0
    for record in sorted(records, key=lambda record: record.start_ns):
        if run:
            end_ns, slack_ns = run[0].time_of(count), round(SECOND / 2 / record.rate_hz)
            record = record.between(end_ns - slack_ns, record.end_ns)
            if not len(record.samples):
                continue
            if record.rate_hz != run[0].rate_hz or record.start_ns > end_ns + slack_ns:
                yield _whole(run)
                run, count = [], 0
        run.append(record)
        count += len(record.samples)
    if run:
        yield _whole(run)


def _whole(run: list[Trace]) -> Trace:
    parts: list[NDArray[Any]] = [record.samples for record in run]
    return replace(run[0], samples=np.concatenate(parts))
