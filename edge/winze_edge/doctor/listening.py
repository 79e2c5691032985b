"""Listening to a digitizer for a while, through the node's own decoder and dating."""

import math
from dataclasses import dataclass, field

from winze_edge.clock.dating import USB_LATENCY_S, Dater
from winze_edge.clock.host import HostClock, HostTime
from winze_edge.digitizers.interface import Decoded
from winze_edge.installation import Digitizer
from winze_edge.lines import Line
from winze_shared.arrays import Samples
from winze_shared.messages import Clock
from winze_shared.times import SECOND

_CONSOLE = 0x13
"""In an answer to a Güralp digitizer, this byte can open its console and stop its data."""
_LEAST_SAMPLES = 3
_MOST_STREAMS = 64
_MOST_KEPT_SAMPLES = 2**18


def is_understood(samples: int, bad_frames: int) -> bool:
    """Tell a digitizer from noise, which makes a line of digits now and then."""
    return samples >= _LEAST_SAMPLES and samples > bad_frames


@dataclass(kw_only=True)
class Stream:
    rate_hz: float
    chunks: list[Samples] = field(default_factory=list)
    count: int = 0
    first_count: int = 0
    """How many samples the first read brought. They were taken before `first_s`."""
    first_s: float = 0.0
    last_s: float = 0.0


@dataclass(kw_only=True)
class Heard:
    """Times are from the start of listening."""

    seconds: float = 0.0
    baud: int | None = None
    """None if the line has no speed of its own."""
    byte_count: int = 0
    longest_pause_s: float = 0.0
    hung_up: bool = False
    bad_frames: int = 0
    lost_blocks: int = 0
    streams: dict[str, Stream] = field(default_factory=dict)
    understood: bool = False
    locked: bool | None = None
    behind_s: float | None = None
    """The least by which dated samples were older than their arrival; None if none was dated."""
    pulses: int = 0
    clock: Clock | None = None
    """What the node would say of the newest samples' time."""


def listen(line: Line, digitizer: Digitizer, clock: HostClock, seconds: float) -> Heard:
    """Answers go out only once baud rate and protocol have proved right."""
    heard, decoder = Heard(baud=line.baud), digitizer.protocol.decoder()
    dater = Dater(
        trust=digitizer.clock,
        baud=line.baud,
        latency_s=USB_LATENCY_S if digitizer.latency_s is None else digitizer.latency_s,
        hold_s=line.hold_s,
    )
    start_ns, busy_s = clock.now().steady_ns, 0.0
    # The port was opened in the middle of a frame, and that is no fault of the line.
    excused: int | None = None
    while heard.seconds < seconds:
        try:
            data = line.read()
            now = clock.now()
            heard.seconds = (now.steady_ns - start_ns) / SECOND
            heard.byte_count += len(data)
            heard.longest_pause_s = max(heard.longest_pause_s, heard.seconds - busy_s)
            busy_s = heard.seconds if data else busy_s
            decoded = decoder.feed(data) if data else decoder.idle()
            _note(heard, decoded, dater, now)
            if excused is None and heard.streams:
                excused = min(decoder.bad_frames, 1)
            samples = sum(stream.count for stream in heard.streams.values())
            heard.understood = is_understood(samples, decoder.bad_frames)
            if heard.understood and decoded.reply and _CONSOLE not in decoded.reply:
                line.write(decoded.reply)
        except OSError:
            heard.hung_up = True
            break
    heard.bad_frames, heard.lost_blocks = decoder.bad_frames - (excused or 0), decoder.lost_blocks
    return heard


def _note(heard: Heard, decoded: Decoded, dater: Dater, now: HostTime) -> None:
    if decoded.locked is not None:
        heard.locked = decoded.locked
    heard.pulses += sum(counted.pulse is not None for counted in decoded.counted)
    for trace in decoded.traces:
        least_s = math.inf if heard.behind_s is None else heard.behind_s
        heard.behind_s = min(least_s, (now.utc_ns - trace.time_of(len(trace.samples) - 1)) / SECOND)
    for dated in dater.date(decoded, now):
        heard.clock = dated.clock
        for trace in dated.traces:
            if trace.channel not in heard.streams and len(heard.streams) >= _MOST_STREAMS:
                continue
            stream = heard.streams.setdefault(
                trace.channel, Stream(rate_hz=trace.rate_hz, first_s=heard.seconds)
            )
            if stream.count < _MOST_KEPT_SAMPLES:
                stream.chunks.append(trace.samples)
            stream.count += len(trace.samples)
            stream.last_s = heard.seconds
            if stream.first_s == heard.seconds:
                stream.first_count = stream.count
