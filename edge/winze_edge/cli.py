"""The `winze-node` command. Each subcommand imports what it needs, so that help is quick."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from winze_shared import commandline
from winze_shared.errors import WinzeError

app = typer.Typer(
    help="A Winze node: it reads a digitizer, finds ground motion and reports it to the fleet.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _setting(name: str, metavar: str, meaning: str) -> Any:
    variable = f"WINZE_NODE_{name.upper()}"
    return typer.Option(f"--{name}", metavar=metavar, envvar=variable, help=meaning)


@app.command()
def run(
    station: Annotated[str, _setting("station", "NAME", "The station, as in the sensor table.")],
    port: Annotated[str, _setting("port", "DEVICE", "The digitizer's serial port.")],
    baud: Annotated[int, _setting("baud", "N", "The port's speed.")] = 115200,
    broker: Annotated[str, _setting("broker", "HOST:PORT", "The MQTT broker.")] = "127.0.0.1:1883",
    data: Annotated[
        Path | None,
        _setting("data", "DIR", "The outbox's folder; unset, $XDG_STATE_HOME/winze/node-NODE."),
    ] = None,
    name: Annotated[
        str | None, _setting("name", "NODE", "The node's name; unset, the station's.")
    ] = None,
    stream: Annotated[
        list[str] | None,
        _setting("stream", "ID=STATION.CHANNEL", "Where a stream belongs. May be repeated."),
    ] = None,
    protocol: Annotated[str, _setting("protocol", "NAME", "The digitizer's protocol.")] = "gcf",
) -> None:
    """Record a digitizer and report to the fleet, until stopped."""
    stop = commandline.stop_on_signals()
    from winze_edge.digitizers import find_protocol
    from winze_edge.folder import default_folder
    from winze_edge.wiring import parse_wiring
    from winze_shared.mqtt import parse_address
    from winze_shared.names import check_name

    _check_range("--baud", baud, 50, 20_000_000)
    wire = find_protocol(protocol)
    wiring = parse_wiring(station, stream or [], wire)
    node = check_name(station if name is None else name, "node")
    address = parse_address(broker)

    from winze_edge.node import Installation, run_node

    commandline.log_to_stderr()
    setup = Installation(
        name=node,
        device=port,
        baud=baud,
        protocol=wire,
        wiring=wiring,
        broker=address,
        folder=data or default_folder(node),
    )
    if not run_node(setup, stop):
        raise typer.Exit(1)


@app.command()
def emulate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="miniSEED files.")],
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time; 0 is as fast as acknowledged.")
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
) -> None:
    """Play a recording as a digitizer on a pseudo-terminal, whose path is printed first."""
    stop = commandline.stop_on_signals()
    from winze_edge.digitizers import find_protocol
    from winze_edge.emulator.playback import Playback
    from winze_edge.emulator.programme import prepare
    from winze_edge.emulator.terminal import Terminal

    _check_range("--speed", speed, 0, 1e9)
    _check_range("--duration", duration, 1e-3, 1e9)
    _check_range("--scale", scale, 1e-300, 1e300)
    wire = find_protocol(protocol)
    commandline.log_to_stderr()
    with Terminal() as terminal:
        traces = prepare(files, wire, station=station, duration_s=duration, scale=scale, now=now)
        with terminal.linked(link) if link else contextlib.nullcontext():
            print(terminal.path, flush=True)
            Playback(wire.sender(traces), terminal, speed=speed, answer_s=wire.answer_s).play(stop)


def _check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise WinzeError(f"{option} cannot be {value}; give a number from {low:g} to {high:g}.")


def main() -> None:
    commandline.run(app, "winze-node")
