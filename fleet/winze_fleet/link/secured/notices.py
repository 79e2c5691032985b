"""The refusals that Mosquitto's log tells of."""

import re
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from winze_fleet.link.secured.files import MAX_PACKET_BYTES

REPEAT_S = 60.0
"""A refusal that names no node is recorded once in this time: a revoked one never gives up."""
_TAKEOVERS = 4
"""Within `REPEAT_S`. One is usual after a cut, which the broker notices after the node."""

_CLIENT = re.compile(r"Client (\S+) (.*)\.")
_TAKEOVER = "already connected, closing old connection"
_REASONS = {
    "disconnected, not authorised": "a login was refused: revoked, unknown or anonymous",
    "disconnected due to oversize packet": f"a packet over {MAX_PACKET_BYTES} bytes; cut off",
    "disconnected due to malformed packet": "a malformed MQTT packet; cut off",
    "disconnected due to protocol error": "a breach of MQTT; cut off",
}
_TLS_REASONS = {
    "unknown ca": "a client does not trust this broker: its bundle is another site's",
    "wrong version number": "a client without TLS: it has no bundle",
}


class Notice(NamedTuple):
    node: str
    """Empty if the client had not logged in."""
    reason: str


class Notices:
    def __init__(self) -> None:
        self._told_s: dict[Notice, float] = {}
        self._takeovers_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TAKEOVERS))

    def read(self, line: str, nodes: Mapping[str, str]) -> Notice | None:
        """Return what a line says that should be recorded. `nodes` are by identity."""
        if line.startswith(("OpenSSL Error", "Client connection from")):
            reasons = (reason for words, reason in _TLS_REASONS.items() if words in line)
            return self._unless_repeated(Notice("", next(reasons, "TLS with a client failed")))
        if not (found := _CLIENT.fullmatch(line)):
            return None
        node = nodes.get(found[1], "")
        if reason := _REASONS.get(found[2]):
            return Notice(node, reason) if node else self._unless_repeated(Notice("", reason))
        if node and found[2] == _TAKEOVER:
            times_s = self._takeovers_s[node]
            times_s.append(time.monotonic())
            if len(times_s) == _TAKEOVERS and times_s[-1] - times_s[0] < REPEAT_S:
                reason = "its login keeps displacing itself; do two machines share its bundle?"
                return self._unless_repeated(Notice(node, reason))
        return None

    def _unless_repeated(self, notice: Notice) -> Notice | None:
        if time.monotonic() < self._told_s.get(notice, -REPEAT_S) + REPEAT_S:
            return None
        self._told_s[notice] = time.monotonic()
        return notice
