"""Messages that were refused."""

import time

from winze_fleet.store.database import Database

REFUSED_KEPT = 1000
REFUSED_BYTES = 65_536


def add_refused(db: Database, node: str, topic: str, reason: str, payload: bytes) -> None:
    """Keep the head of a refused message for whoever must find out why. The oldest make room."""
    (newest,) = db.execute(
        """INSERT INTO refused_messages (received_ns, node, topic, reason, payload)
        VALUES (?, ?, ?, ?, ?) RETURNING id""",
        (time.time_ns(), node[:200], topic[:300], reason, payload[:REFUSED_BYTES]),
    ).fetchone()
    db.execute("DELETE FROM refused_messages WHERE id <= ?", [newest - REFUSED_KEPT])


def refused_by_node(db: Database) -> dict[str, int]:
    return dict(db.execute("SELECT node, count(*) FROM refused_messages GROUP BY node"))
