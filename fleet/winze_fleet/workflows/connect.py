"""The part of `serve` that keeps a broker and the connection to it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from winze_fleet.link.broker import EmbeddedBroker
from winze_fleet.workflows.site import Site
from winze_shared import topics
from winze_shared.mqtt import Connection, parse_address

log = logging.getLogger(__name__)


@dataclass
class Link:
    connection: Connection
    embedded: EmbeddedBroker | None

    def turn(self) -> None:
        if self.embedded and self.embedded.revive():
            log.warning("The embedded broker had stopped, and was started again.")

    def bars(self, node: str) -> str | None:
        """Return why a node's messages must be refused, if they must."""
        return None


@contextmanager
def linked(site: Site, *, broker: str | None, port: int) -> Iterator[Link]:
    """Connect through the broker given, else the site's own, else an embedded one."""
    with ExitStack() as stack:
        embedded = None
        if named := broker or site.settings.broker:
            address = parse_address(named)
        else:
            embedded = stack.enter_context(EmbeddedBroker(port).running())
            address = embedded.address
            log.info("The embedded broker listens on %s, for nodes on this machine.", address)
        connection = stack.enter_context(Connection(address, "collector", topics.ALL_UP))
        yield Link(connection, embedded)
