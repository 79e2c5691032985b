"""`winze-node emulate`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from winze_shared import commandline
from winze_shared.errors import WinzeError


def emulate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="miniSEED files.")],
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time; 0 is as fast as it is read.")
    ] = 1,
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Keep a symbolic link to the port here.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="The station to play, if there are several.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Play only this much of the recording.")
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(metavar="X", help="Counts per unit; unset, 1 for integers, else what fits."),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Date the recording from now.")] = False,
    protocol: Annotated[str, typer.Option(metavar="NAME", help="The protocol to speak.")] = "gcf",
    rate: Annotated[
        float | None, typer.Option(metavar="SPS", help="For a protocol that states no rate.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where a UDP protocol is sent.")
    ] = None,
) -> None:
    """Play a recording as a digitizer: on a pseudo-terminal, whose path is printed, or by UDP."""
    stop = commandline.stop_on_signals()
    from winze_edge.digitizers import find_protocol
    from winze_edge.emulator.datagrams import Datagrams
    from winze_edge.emulator.playback import Playback
    from winze_edge.emulator.programme import prepare
    from winze_edge.emulator.streaming import Streaming
    from winze_edge.emulator.terminal import Terminal

    _check_range("--speed", speed, 0, 1e9)
    _check_range("--duration", duration, 1e-3, 1e9)
    _check_range("--scale", scale, 1e-300, 1e300)
    wire = find_protocol(protocol, rate)
    if wire.datagrams and (to is None or link is not None):
        raise WinzeError(f"{wire.name} is sent by UDP; give --to HOST:PORT, and no --link.")
    if to is not None and not wire.datagrams:
        raise WinzeError(f"--protocol {protocol} is sent on a serial line; leave out --to.")
    commandline.log_to_stderr()
    with Terminal() if to is None else Datagrams(to) as line:
        traces = prepare(files, wire, station=station, duration_s=duration, scale=scale, now=now)
        sender = wire.sender(traces)
        if not isinstance(line, Terminal):
            Streaming(sender, line, speed=speed).play(stop)
            return
        with line.linked(link) if link else contextlib.nullcontext():
            print(line.path, flush=True)
            if wire.answer_s:
                Playback(sender, line, speed=speed, answer_s=wire.answer_s).play(stop)
            else:
                line.await_listener(stop)
                Streaming(sender, line, speed=speed).play(stop)


def _check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise WinzeError(f"{option} cannot be {value}; give a number from {low:g} to {high:g}.")
