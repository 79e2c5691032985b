"""`winze-node doctor`."""

import logging
from typing import Annotated, Literal

import typer

from winze_edge.commands import options
from winze_shared.errors import WinzeError

# The host's clock counts as unknown a minute after chrony was asked.
_LEAST_LISTEN_S, _MOST_LISTEN_S = 1, 50


def doctor(
    context: typer.Context,
    config: options.Config = None,
    bundle: options.Bundle = None,
    station: options.Station = None,
    port: options.Port = None,
    protocol: options.Protocol = None,
    baud: options.Baud = None,
    rate: options.Rate = None,
    stream: options.Stream = None,
    clock: options.Clock = None,
    latency: options.Latency = None,
    name: options.Name = None,
    broker: options.Broker = None,
    data: options.Data = None,
    trust_clock: options.TrustClock = None,
    ring_mb: options.RingMb = None,
    outbox_mb: options.OutboxMb = None,
    listen: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to listen to each digitizer.")
    ] = 12,
    form: Annotated[
        Literal["table", "json"], typer.Option("--format", help="How to print the findings.")
    ] = "table",
) -> None:
    """Check port, digitizer, geophones, clock, disk and broker, and say what to mend."""
    if not _LEAST_LISTEN_S <= listen <= _MOST_LISTEN_S:
        raise WinzeError(
            f"--listen cannot be {listen:g}; give {_LEAST_LISTEN_S} to {_MOST_LISTEN_S} seconds."
        )
    from winze_edge.doctor.examination import examine
    from winze_edge.doctor.finding import as_json, as_table
    from winze_edge.installation import resolve

    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    setup = resolve(options.described(context.params))
    findings = examine(setup, listen)
    print(as_json(findings) if form == "json" else as_table(findings))
    if any(finding.level == "problem" for finding in findings):
        raise typer.Exit(1)
