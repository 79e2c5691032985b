"""Whether the right bytes come from a digitizer: understood, whole, and in time."""

from statistics import median

from winze_edge.digitizers import find_protocol, gcf
from winze_edge.doctor.finding import Finding, Level
from winze_edge.doctor.listening import Heard
from winze_edge.doctor.search import USUAL_BAUDS, Match
from winze_edge.installation import Digitizer

_BYTE_BITS = 10
_BUSY, _FULL = 0.85, 0.97
_GCF_EVENT_BYTES = 780 / 250
"""For each sample of a block that strong motion leaves uncompressed, in the three-byte form."""
_MANY_ERRORS = 3
_LEAST_PACED_S = 3.0
_PACE_TOLERANCE = 0.2


def judge_protocol(digitizer: Digitizer, heard: Heard, match: Match | None) -> Finding:
    """`match` is the result of a search, which is made when bytes come and are not understood."""
    protocol, station = digitizer.protocol, digitizer.wiring.station
    setting = protocol.name + ("" if protocol.datagrams else f" at {digitizer.baud} baud")
    if heard.hung_up:
        found = f"The port was lost after {heard.seconds:.0f} s."
        mend = "Check the adapter's plug, cable and power."
    elif heard.understood:
        return Finding("ok", "protocol", station, f"The digitizer sends {setting}.")
    elif not heard.byte_count:
        found = f"Nothing came in {heard.seconds:.0f} s."
        mend = "Check the digitizer's power, and that its transmit wire meets our receive wire."
        if protocol.datagrams:
            mend = (
                f"Check the digitizer's power and network, and that it sends to {digitizer.port}."
            )
        elif protocol.name == "AnyShake":
            mend += " Switch its GNSS off: it sends nothing without a fix."
    elif match:
        spoken = find_protocol(match.protocol).name
        found = f"The digitizer sends {spoken} at {match.baud} baud, not {setting}."
        mend = f'Set protocol = "{match.protocol}" and baud = {match.baud}.'
        if (spoken, match.baud) == (protocol.name, digitizer.baud):
            found = f"The digitizer sends {setting}, but only now and then."
            mend = "Check again with a longer --listen."
    elif not heard.bad_frames:
        found = f"{heard.byte_count} bytes came, but no samples."
        mend = "Check that the digitizer is sampling, and that its console is closed."
    elif protocol.datagrams:
        found = f"Datagrams come, but they are not {setting} at the rate expected."
        mend = "Check what sends them, and set rate to the digitizer's."
    else:
        found = "Bytes come, but in no known protocol at any usual baud rate."
        mend = "Check the ground wire, swapped pairs, the signal levels, and that it sends 8N1."
    return Finding("problem", "protocol", station, found, mend)


def judge_errors(station: str, heard: Heard) -> Finding:
    if not (heard.bad_frames or heard.lost_blocks):
        return Finding("ok", "errors", station, f"No frame was damaged in {heard.seconds:.0f} s.")
    level: Level = "warning"
    if max(heard.bad_frames, heard.lost_blocks) >= _MANY_ERRORS:
        level = "problem"
    found = (
        f"In {heard.seconds:.0f} s, frames damaged: {heard.bad_frames}; lost: {heard.lost_blocks}."
    )
    mend = "Dry and tighten the connectors, ground the shield, and keep away from power cables."
    if not heard.bad_frames:
        mend = "The digitizer or the network drops them; lower the sample rate."
    return Finding(level, "errors", station, found, mend)


def judge_speed(digitizer: Digitizer, heard: Heard) -> Finding:
    station, baud = digitizer.wiring.station, heard.baud
    used_baud = heard.byte_count * _BYTE_BITS / heard.seconds
    needed_baud = used_baud
    if digitizer.protocol is gcf.PROTOCOL:
        total_hz = sum(stream.rate_hz for stream in heard.streams.values())
        needed_baud = max(used_baud, total_hz * _GCF_EVENT_BYTES * _BYTE_BITS)
    if baud and needed_baud > _BUSY * baud:
        faster = min((b for b in USUAL_BAUDS if needed_baud <= _BUSY * b), default=None)
        mend = "Lower the sample rate" + (
            f", or set both ends to {faster} baud." if faster else "."
        )
        if used_baud > _FULL * baud:
            found = f"The line is full at {baud} baud: it is too slow for the data."
            return Finding("problem", "speed", station, found, mend)
        found = f"In strong motion the data need {needed_baud / baud:.0%} of {baud} baud."
        return Finding(
            "problem" if needed_baud > baud else "warning", "speed", station, found, mend
        )
    pace = _pace(heard)
    # A digitizer that states its rate may run fast for a while, to clear a backlog.
    if pace and (
        pace < 1 - _PACE_TOLERANCE or (digitizer.protocol.at_rate and pace > 1 + _PACE_TOLERANCE)
    ):
        found = f"Samples come at {pace:.0%} of their rate."
        mend = "Raise the baud rate at both ends, or lower the sample rate."
        if digitizer.protocol.at_rate:
            rate_hz = pace * max(stream.rate_hz for stream in heard.streams.values())
            mend = f"Set rate to the digitizer's, which is about {rate_hz:.3g}."
        return Finding("problem", "speed", station, found, mend)
    share = f"{used_baud / baud:.0%} of {baud} baud" if baud else f"{used_baud / 1000:.1f} kbit/s"
    return Finding("ok", "speed", station, f"The data take {share}.")


def _pace(heard: Heard) -> float | None:
    """Return the seconds of samples that come in a second; None if too few came to tell."""
    paces = [
        (stream.count - stream.first_count) / stream.rate_hz / (stream.last_s - stream.first_s)
        for stream in heard.streams.values()
        if stream.last_s - stream.first_s >= _LEAST_PACED_S
    ]
    return median(paces) if paces else None
