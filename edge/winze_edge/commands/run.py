"""`winze-node run`."""

import typer

from winze_edge.commands import options
from winze_edge.log_limit import limit_log
from winze_shared import commandline


def run(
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
) -> None:
    """Record digitizers and report to the fleet, until stopped."""
    stop = commandline.stop_on_signals()
    from winze_edge.installation import resolve

    commandline.log_to_stderr()
    setup = resolve(options.described(context.params))

    from winze_edge.node import run_node

    limit_log()
    if not run_node(setup, stop):
        raise typer.Exit(1)
