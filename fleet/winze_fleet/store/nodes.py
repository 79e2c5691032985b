"""What the nodes last said, the settings meant for them, and messages that were refused."""

import time
from typing import NamedTuple

import msgspec

from winze_fleet.store.database import Database
from winze_shared.messages import Rollout, Status
from winze_shared.settings import NodeSettings

REFUSED_KEPT = 1000
REFUSED_BYTES = 65_536


class Heard(NamedTuple):
    heard_ns: int
    status: Status


def put_status(db: Database, node: str, status: Status) -> None:
    """Record a heartbeat. A last will knows nothing, so it only marks the node offline."""
    heard_ns = time.time_ns()
    if not status.online and (last := statuses(db, node).get(node)):
        heard_ns, status = last.heard_ns, msgspec.structs.replace(last.status, online=False)
    db.execute(
        "INSERT OR REPLACE INTO nodes (name, heard_ns, status) VALUES (?, ?, ?)",
        (node, heard_ns, msgspec.json.encode(status).decode()),
    )


def statuses(db: Database, only: str | None = None) -> dict[str, Heard]:
    rows = db.execute(
        "SELECT name, heard_ns, status FROM nodes WHERE ?1 IS NULL OR name = ?1 ORDER BY name",
        [only],
    )
    return {name: Heard(at, msgspec.json.decode(text, type=Status)) for name, at, text in rows}


def latest_rollout(db: Database) -> Rollout | None:
    row = db.execute("SELECT version, settings FROM rollouts ORDER BY 1 DESC LIMIT 1").fetchone()
    if row is None:
        return None
    return Rollout(version=row[0], settings=msgspec.json.decode(row[1], type=NodeSettings))


def add_rollout(db: Database, settings: NodeSettings) -> Rollout:
    (version,) = db.execute(
        "INSERT INTO rollouts (created_ns, settings) VALUES (?, ?) RETURNING version",
        (time.time_ns(), msgspec.json.encode(settings).decode()),
    ).fetchone()
    return Rollout(version=version, settings=settings)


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
