"""The secured broker."""

import ipaddress
from typing import Annotated

from msgspec import Meta

from winze_shared.address import parse_address
from winze_shared.errors import WinzeError
from winze_shared.names import Name
from winze_shared.settings import Section, bounded


class Mqtt(Section, frozen=True, kw_only=True):
    """The Mosquitto of a site with enrolled nodes."""

    listen: (
        Annotated[str, Meta(description="IP address that Mosquitto listens on; unset, all")] | None
    ) = None
    port: Annotated[int, bounded(1, 65535, "Mosquitto's port for TLS")] = 8883
    address: (
        Annotated[str, Meta(description="HOST or HOST:PORT for new bundles; unset, this machine")]
        | None
    ) = None
    open_nodes: Annotated[
        tuple[Name, ...],
        Meta(description="Nodes let in without TLS or password, until they are enrolled"),
    ] = ()
    open_port: Annotated[int, bounded(1, 65535, "Mosquitto's port for `open_nodes`")] = 1883

    def __post_init__(self) -> None:
        try:
            if self.listen is not None:
                ipaddress.ip_address(self.listen)
        except ValueError:
            raise ValueError("mqtt.listen must be an IP address, like 10.0.0.2") from None
        try:
            if self.address is not None:
                parse_address(self.address)
        except WinzeError:
            raise ValueError("mqtt.address must be HOST or HOST:PORT") from None
