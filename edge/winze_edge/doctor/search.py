"""Finding the baud rate and protocol of a digitizer. Nothing is ever sent to it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from winze_edge.clock.host import HostClock
from winze_edge.digitizers import find_protocol, protocol_names
from winze_edge.doctor.listening import is_understood
from winze_edge.lines import Line
from winze_shared.errors import WinzeError
from winze_shared.times import to_ns

USUAL_BAUDS = (115200, 19200, 9600, 38400, 57600, 921600, 230400, 460800, 4800, 2400)


@dataclass(frozen=True)
class Match:
    protocol: str
    """As `--protocol` takes it."""
    baud: int


def search(
    open_at: Callable[[int], Line], first_baud: int, clock: HostClock, each_s: float
) -> Match | None:
    for baud in dict.fromkeys((first_baud, *USUAL_BAUDS)):
        # An adapter may refuse one speed and take the next.
        with contextlib.suppress(WinzeError, OSError), contextlib.closing(open_at(baud)) as line:
            if name := _recognise(line, clock, each_s):
                return Match(name, baud)
    return None


def _recognise(line: Line, clock: HostClock, seconds: float) -> str | None:
    protocols = {name: find_protocol(name) for name in protocol_names()}
    decoders = {name: wire.decoder() for name, wire in protocols.items() if not wire.datagrams}
    samples = dict.fromkeys(decoders, 0)
    end_ns = clock.now().steady_ns + to_ns(seconds)
    while clock.now().steady_ns < end_ns:
        data = line.read()
        for name, decoder in decoders.items():
            decoded = decoder.feed(data) if data else decoder.idle()
            samples[name] += sum(len(trace.samples) for trace in decoded.traces)
            samples[name] += sum(counted.samples.size for counted in decoded.counted)
            if is_understood(samples[name], decoder.bad_frames):
                return name
    return None
