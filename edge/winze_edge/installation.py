"""A node's configuration with its names looked up and its parts checked against each other."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from winze_edge.config import DigitizerConfig, NodeConfig
from winze_edge.digitizers import find_protocol
from winze_edge.digitizers.interface import WireProtocol
from winze_edge.folder import default_folder
from winze_edge.lines.datagram import parse_udp
from winze_edge.wiring import Wiring, parse_wiring
from winze_shared.address import Address, parse_address
from winze_shared.bundle import Bundle, read_bundle
from winze_shared.errors import WinzeError
from winze_shared.names import check_name

MB = 2**20


@dataclass(frozen=True, kw_only=True)
class Digitizer:
    port: str
    baud: int
    protocol: WireProtocol
    wiring: Wiring
    clock: Literal["digitizer", "host"]
    latency_s: float | None


@dataclass(frozen=True, kw_only=True)
class Installation:
    """What was decided when the node was put in place; the fleet sends the rest."""

    name: str
    digitizers: tuple[Digitizer, ...]
    broker: Address
    folder: Path
    ring_bytes: int
    outbox_bytes: int
    trusted_s: float | None


def resolve(config: NodeConfig) -> Installation:
    """Return the installation, or raise WinzeError. No port is opened."""
    bundle = read_bundle(Path(config.bundle)) if config.bundle else None
    enrolled = bundle.node if bundle else None
    if enrolled and config.name not in (None, enrolled):
        raise WinzeError(
            f"{config.bundle} is for node {enrolled}, not {config.name}; leave the name out, "
            "or use this node's own bundle."
        )
    digitizers = tuple(resolve_digitizer(digitizer, enrolled) for digitizer in config.digitizer)
    ports = Counter(
        d.port if d.protocol.datagrams else os.path.realpath(d.port) for d in digitizers
    )
    for port, count in ports.items():
        if count > 1:
            raise WinzeError(f"{count} digitizers are on {port}; give each its own port.")
    places = Counter(place for d in digitizers for place in d.wiring.mapped.values())
    for place, count in places.items():
        if count > 1:
            raise WinzeError(
                f"{count} streams are named {'.'.join(place)}; give each its own name."
            )
    name = check_name(enrolled or config.name or digitizers[0].wiring.station, "node")
    return Installation(
        name=name,
        digitizers=digitizers,
        broker=_broker(config.broker, bundle),
        folder=Path(config.data) if config.data else default_folder(name),
        ring_bytes=round(config.ring_mb * MB),
        outbox_bytes=round(config.outbox_mb * MB),
        trusted_s=config.trust_clock_s,
    )


def _broker(given: str | None, bundle: Bundle | None) -> Address:
    if bundle is None:
        return parse_address(given or "127.0.0.1")
    if given is None:
        return bundle.address
    return replace(parse_address(given, bundle.port), login=bundle.address.login)


def resolve_digitizer(config: DigitizerConfig, enrolled: str | None = None) -> Digitizer:
    station = config.station or enrolled
    if station is None:
        raise WinzeError(f"For the digitizer on {config.port}, station is missing; add it.")
    protocol = find_protocol(config.protocol, config.rate)
    if protocol.datagrams:
        parse_udp(config.port)
    elif "://" in config.port:
        raise WinzeError(
            f"{protocol.name} comes on a serial line, not from {config.port!r}; "
            "change the port or the protocol."
        )
    return Digitizer(
        port=config.port,
        baud=config.baud or protocol.baud,
        protocol=protocol,
        wiring=parse_wiring(station, config.streams, protocol),
        clock=config.clock,
        latency_s=config.latency_s,
    )
