"""All checks of a node, in the order of the data."""

import contextlib
import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from winze_edge.clock.host import HostClock
from winze_edge.doctor.broker import examine_broker
from winze_edge.doctor.clock import dates_itself, judge_host, judge_timing
from winze_edge.doctor.finding import Finding, from_error
from winze_edge.doctor.folder import judge_room, measure_room
from winze_edge.doctor.geophone import judge_geophones, measure_channel
from winze_edge.doctor.link import judge_errors, judge_protocol, judge_speed
from winze_edge.doctor.listening import Heard, listen
from winze_edge.doctor.port import judge_port, judge_refusal, measure_access
from winze_edge.doctor.search import search
from winze_edge.installation import Digitizer, Installation
from winze_edge.lines import Line
from winze_edge.lines.datagram import DatagramLine
from winze_edge.lines.serial import SerialLine
from winze_shared.errors import WinzeError

_TWO_FRAMES_S = 2.2
"""A frame can take a whole second on the line, and listening may begin just inside one."""

log = logging.getLogger(__name__)


def examine(setup: Installation, listen_s: float) -> list[Finding]:
    clock = HostClock(trusted_s=setup.trusted_s)
    findings, host_needed = [], False
    for digitizer in setup.digitizers:
        clock.poll()
        found, heard = examine_digitizer(digitizer, partial(_open, digitizer), clock, listen_s)
        findings += found
        host_needed |= not dates_itself(digitizer, heard)
    clock.poll()
    room = measure_room(setup.folder)
    return [
        *findings,
        judge_host(clock.now(), trusted=setup.trusted_s is not None, needed=host_needed),
        judge_room(setup.folder, room, setup.ring_bytes + setup.outbox_bytes),
        examine_broker(setup.broker, setup.folder),
    ]


def examine_digitizer(
    digitizer: Digitizer, open_at: Callable[[int], Line], clock: HostClock, listen_s: float
) -> tuple[list[Finding], Heard]:
    station, port, serial = (
        digitizer.wiring.station,
        digitizer.port,
        not digitizer.protocol.datagrams,
    )
    try:
        line = open_at(digitizer.baud)
    except WinzeError as error:
        access = measure_access(port) if serial else None
        return [judge_refusal(station, port, error, access)], Heard()
    log.info("Listening to %s for %g s.", port, listen_s)
    with contextlib.closing(line):
        heard = listen(line, digitizer, clock, listen_s)
    match = None
    if serial and heard.byte_count and not (heard.understood or heard.hung_up):
        log.info("Trying other baud rates and protocols.")
        each_s = min(listen_s, _TWO_FRAMES_S + 2 * heard.longest_pause_s)
        match = search(open_at, digitizer.baud, clock, each_s)
    findings = [*judge_port(station, port, line.hold_s), judge_protocol(digitizer, heard, match)]
    if heard.understood:
        findings += [judge_errors(station, heard), judge_speed(digitizer, heard)]
        findings += _examine_streams(digitizer, heard)
        findings += judge_timing(digitizer, heard, clock.now())
    return findings, heard


def _open(digitizer: Digitizer, baud: int) -> Line:
    port = digitizer.port
    return DatagramLine(port) if digitizer.protocol.datagrams else SerialLine(port, baud)


def _examine_streams(digitizer: Digitizer, heard: Heard) -> list[Finding]:
    channels, findings = [], []
    for stream_id, stream in heard.streams.items():
        try:
            name = ".".join(digitizer.wiring.place(stream_id))
        except WinzeError as error:
            findings.append(from_error("problem", "geophone", digitizer.wiring.station, str(error)))
        else:
            channels.append(measure_channel(name, np.concatenate(stream.chunks), stream.rate_hz))
    for stream_id, place in digitizer.wiring.mapped.items():
        if stream_id not in heard.streams:
            found = f"Stream {stream_id} did not come; there is {', '.join(heard.streams)}."
            mend = "Correct streams, or switch that input on."
            findings.append(Finding("problem", "geophone", ".".join(place), found, mend))
    return judge_geophones(sorted(channels, key=lambda channel: channel.name)) + findings
