"""`winze-node decode`."""

import logging
from pathlib import Path
from typing import Annotated

import typer


def decode(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="What a digitizer sent, or a .gcf file.")
    ],
    protocol: Annotated[str, typer.Option(metavar="NAME", help="The digitizer's protocol.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The miniSEED file to write.")],
    station: Annotated[
        str, typer.Option(metavar="NAME", help="Up to five letters or digits.")
    ] = "WINZE",
    rate: Annotated[
        float | None, typer.Option(metavar="SPS", help="For a protocol that states no rate.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Of the first sample, where the capture has no times."),
    ] = None,
) -> None:
    """Turn a capture of a digitizer's output into miniSEED."""
    from winze_edge.digitizers import find_protocol
    from winze_edge.digitizers.capture.convert import convert
    from winze_shared.times import parse_time

    wire = find_protocol(protocol, rate)
    start_ns = None if start is None else parse_time(start)
    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    convert(capture, wire, out, station=station, start_ns=start_ns)
