"""Settings on the wire."""

import time

from winze_shared import topics
from winze_shared.messages import Rollout, Status, encode
from winze_shared.mqtt import Connection

_REPEAT_S = 1.0


class SettingsSender:
    """Sends settings until a node confirms or refuses them, whatever the broker has forgotten."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sent: dict[str, tuple[tuple[int, int], float]] = {}

    def offer(self, node: str, status: Status, rollout: Rollout) -> None:
        """Send once on each connection, since another site's version may have the same number."""
        key = self._connection.session, rollout.version
        sent, sent_s = self._sent.get(node, (None, 0.0))
        answered = rollout.version in (status.settings_version, status.refused_version)
        due = sent != key or (not answered and time.monotonic() > sent_s + _REPEAT_S)
        topic = topics.down(node, "settings")
        if due and self._connection.publish(topic, encode(rollout), retain=True):
            self._sent[node] = key, time.monotonic()
