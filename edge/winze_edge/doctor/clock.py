"""Whether samples will have the right time."""

from winze_edge.clock.host import HostTime
from winze_edge.digitizers import winze
from winze_edge.doctor.finding import Finding, Level, from_error
from winze_edge.doctor.listening import Heard
from winze_edge.installation import Digitizer

_VP_M_S = 5500
_GOOD_S, _USABLE_S = 0.002, 0.02
_MOST_AHEAD_S, _MOST_BEHIND_S = 0.05, 2.0
"""A block may wait behind others on the line, but cannot arrive before it was sampled."""
_USE_HOST = 'Give it a time signal, or set clock = "host".'


def dates_itself(digitizer: Digitizer, heard: Heard) -> bool:
    return digitizer.clock == "digitizer" and heard.behind_s is not None


def judge_host(host: HostTime, *, trusted: bool, needed: bool) -> Finding:
    """The clock is not `needed` if every digitizer is known to date its own samples."""
    worst: Level = "problem" if needed else "warning"
    if host.bound_s is None:
        return from_error(worst, "clock", "host", host.note or "The time is unknown.")
    bound = f"{host.bound_s * 1000:.2f} ms, or {host.bound_s * _VP_M_S:.1f} m of rock"
    found = f"chrony has the time to {bound}."
    mend = "Check that the time server is reached, by cable; see chronyc sources."
    if trusted:
        found = f"The clock is trusted to {bound}; chrony was not asked."
        mend = "Leave out trust_clock_s, and let chrony keep the time."
    if host.bound_s <= _GOOD_S:
        return Finding("ok", "clock", "host", found)
    return Finding("warning" if host.bound_s <= _USABLE_S else worst, "clock", "host", found, mend)


def judge_timing(digitizer: Digitizer, heard: Heard, host: HostTime) -> list[Finding]:
    station = digitizer.wiring.station
    if dates_itself(digitizer, heard):
        return [_own_clock(station, heard, host)]
    findings = [_dating(station, heard, host)]
    if digitizer.protocol is winze.PROTOCOL:
        findings.append(_pulse(station, heard))
    return findings


def _own_clock(station: str, heard: Heard, host: HostTime) -> Finding:
    if heard.locked is False:
        return Finding("problem", "clock", station, "Its clock is not locked.", _USE_HOST)
    if host.bound_s is not None and (behind_s := heard.behind_s) is not None:
        off = None
        if behind_s < -_MOST_AHEAD_S - host.bound_s:
            off = f"Its clock is {-behind_s:.2f} s ahead of the host's."
        elif behind_s > _MOST_BEHIND_S + host.bound_s:
            off = f"Its clock is {behind_s:.1f} s behind the host's, or it is sending a backlog."
        if off:
            mend = "It says that it is locked; check its time source and the host's server."
            return Finding("problem", "clock", station, off, mend if heard.locked else _USE_HOST)
    if heard.locked:
        return Finding("ok", "clock", station, "Its clock is locked.")
    found = "It dates its samples, and did not say whether its clock is locked."
    return Finding("warning", "clock", station, found, 'If it has no GNSS, set clock = "host".')


def _dating(station: str, heard: Heard, host: HostTime) -> Finding:
    if heard.clock and (bound_s := heard.clock.bound_s) is not None:
        found = (
            f"The node dates its samples, to {bound_s * 1000:.2f} ms after {heard.seconds:.0f} s."
        )
        return Finding("ok", "clock", station, found)
    if host.bound_s is None:
        found = "Its samples have no time while the host has none."
        return Finding("problem", "clock", station, found, "Mend the host's clock.")
    found = "Its samples have not come steadily enough to be dated."
    return Finding("warning", "clock", station, found, "Check again with a longer --listen.")


def _pulse(station: str, heard: Heard) -> Finding:
    clock = heard.clock
    if not heard.pulses:
        found = "No pulse per second came, so times rest on the host's clock."
        mend = "If a pulse is wired, check its source and its wire."
    elif clock and clock.source != "unknown" and clock.note:
        mend = "Check that its source is locked, and that it rises on the second."
        return Finding("problem", "pulse", station, clock.note, mend)
    elif clock and clock.source == "pulse":
        return Finding("ok", "pulse", station, "The pulse per second is in use.")
    else:
        found = f"Pulses in {heard.seconds:.0f} s: {heard.pulses}; they are not in use."
        mend = "It takes four in a row and the host's time; listen longer, and check the wire."
    return Finding("warning", "pulse", station, found, mend)
