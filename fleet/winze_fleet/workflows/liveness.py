"""Whether a node is there."""

import time

from winze_fleet.store import nodes
from winze_shared.times import to_ns

_MISSED_BEATS = 5


def state(heard: nodes.Heard) -> str:
    """Return online, offline (it said so, or its broker did) or silent."""
    if not heard.status.online:
        return "offline"
    patience_ns = to_ns(_MISSED_BEATS * min(max(heard.status.interval_s, 2), 3600))
    return "silent" if time.time_ns() > heard.heard_ns + patience_ns else "online"
