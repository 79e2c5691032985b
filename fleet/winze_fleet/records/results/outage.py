"""A time in which a node could not be relied on."""

from typing import Literal, NamedTuple

Kind = Literal["silent", "fault", "clock", "lost", "unwatched"]
"""With `unwatched` the fleet was not listening, so the node's state is not known."""


class Outage(NamedTuple):
    node: str
    kind: Kind
    start_ns: int
    end_ns: int | None
    """None while it lasts."""
    detail: str
    reports: int = 0
    """Those dated within it that came after it was noted: a sign that the node was recording."""
    undated: int = 0
    """Those of them whose clock was unknown."""
